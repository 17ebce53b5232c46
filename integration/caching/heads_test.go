package caching

import (
	"compress/zlib"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

func TestAFileKeepsItsStatusAndOnlyAHitGetsOlder(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	film := string(testenv.Bytes(1, 5000))
	s.serve("a.mp4", says(http.StatusNonAuthoritativeInfo, film, "Content-Length: 5000", "Cache-Control: max-age=999999", "Age: 25",
		"Date: "+time.Now().Add(-time.Hour).UTC().Format(http.TimeFormat)))
	miss, hit := s.expectStatus(http.StatusNonAuthoritativeInfo, s.one+"a.mp4"), s.expectStatus(http.StatusNonAuthoritativeInfo, s.two+"a.mp4")
	if miss.Header.Get("Age") != "25" || len(hit.Header.Get("Age")) != len("3600") || string(hit.Body) != film {
		t.Errorf("the miss has %v, and the hit %v", miss.Header, hit.Header)
	}
	s.expectStatus(http.StatusPartialContent, s.two+"a.mp4", "Range", "bytes=5-9")
	s.expectRequests("a.mp4", 1)
}

func TestRangesThatCannotBePlacedPassThrough(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	for path, field := range map[string]string{"a.mp4": "Content-Range: bytes 5-9/10", "b.mp4": "Content-Range: frames 1-2"} {
		s.serve(path, says(http.StatusPartialContent, "56789", field))
		if got := s.expectStatus(http.StatusPartialContent, s.one+path, "Range", "bytes=-5"); string(got.Body) != "56789" {
			t.Errorf("%s gives %q", path, got.Body)
		}
	}
}

func TestAnEndlessResponseStartsWhateverItsNameStatusOrRange(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	start := testenv.Bytes(1, 1000)
	for _, c := range []struct {
		path, span string
		status     int
	}{{"a.ts", "bytes=500-", http.StatusOK}, {"b.m3u8", "bytes=0-", http.StatusOK}, {"c.ts", "bytes=0-", http.StatusAccepted}} {
		s.serve(c.path, func(w http.ResponseWriter, r *http.Request) {
			w.WriteHeader(c.status)
			trickle(start, nil, new(atomic.Bool))(w, r)
		})
		t.Run(c.path, func(t *testing.T) {
			t.Parallel()
			request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, s.one+c.path, nil)
			request.Header.Set("Range", c.span)
			got, err := rig.Client.Do(request)
			if err != nil {
				t.Fatal(err)
			}
			defer got.Body.Close()
			if expectNext(t, got.Body, start); got.StatusCode != c.status {
				t.Errorf("the status is %d", got.StatusCode)
			}
		})
	}
}

func TestAPlaylistIsReadInEitherFormOfDeflate(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	var packed strings.Builder
	w := zlib.NewWriter(&packed)
	fmt.Fprint(w, hls("0.ts", end))
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	for path, body := range map[string]string{"zlib.m3u8": packed.String(), "bare.m3u8": packed.String()[2 : packed.Len()-4]} {
		s.serve(path, says(http.StatusOK, body, "Content-Encoding: deflate"))
		rig.Expect(t, s.one+path, []byte(hls("/v/films/0.ts", end)))
	}
}
