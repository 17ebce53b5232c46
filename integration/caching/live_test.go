package caching

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

func expectNext(t *testing.T, body io.Reader, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(body, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the next %d bytes are wrong: %v", len(want), err)
	}
}

// trickle sends the start of data at once, and the rest when more is closed.
func trickle(data []byte, more <-chan struct{}, left *atomic.Bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		set(w, "Content-Type: video/mp2t")
		_, _ = w.Write(data[:1000])
		_ = http.NewResponseController(w).Flush()
		select {
		case <-more:
			_, _ = w.Write(data[1000:])
		case <-r.Context().Done():
			left.Store(true)
		}
	}
}

func TestAFileOfUnknownLengthPlaysAsItArrivesAndCrossesOnce(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	film, more := testenv.Bytes(1, mib+17), make(chan struct{})
	s.serve("a.ts", func(w http.ResponseWriter, r *http.Request) {
		set(w, `ETag: "1"`)
		trickle(film, more, new(atomic.Bool))(w, r)
	})
	bodies := []io.Reader{rig.Open(t, s.one+"a.ts"), rig.Open(t, s.two+"a.ts")}
	for _, body := range bodies {
		expectNext(t, body, film[:1000])
	}
	close(more)
	for _, body := range bodies {
		if rest, err := io.ReadAll(body); err != nil || !bytes.Equal(rest, film[1000:]) {
			t.Fatalf("%d more bytes: %v", len(rest), err)
		}
	}
	if got := s.expectStatus(http.StatusPartialContent, s.two+"a.ts", "Range", "bytes=500000-"); !bytes.Equal(got.Body, film[500000:]) {
		t.Error("a later viewer gets other bytes")
	}
	s.expectRequests("a.ts", 1)
}

func TestEndlessResponsesHoldUpNothingAndStopWithTheirViewers(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	start, left := testenv.Bytes(1, 1000), make([]atomic.Bool, 80)
	var bodies []io.ReadCloser
	for i := range left {
		s.serve(fmt.Sprint(i), trickle(start, nil, &left[i]))
		bodies = append(bodies, rig.Open(t, s.one+fmt.Sprint(i)))
		expectNext(t, bodies[i], start)
	}
	s.serve("a.mp4", file(start))
	rig.Expect(t, s.one+"a.mp4", start)
	for i, body := range bodies {
		body.Close()
		testenv.Eventually(t, "the origin stops sending", left[i].Load)
	}
}

func TestARecordingPlaysToTheLengthThatItHadWhenItWasOpened(t *testing.T) {
	t.Parallel()
	library, recording := rig.NewLibrary(t), testenv.Bytes(1, 25*mib)
	s := rig.NewSwarm(t)
	hub := s.Proxy(proxy.Config{Libraries: append(library.Config(), proxy.Library{Name: "dir", Location: library.Dir}), CacheBytes: mib})
	for _, name := range []string{"films", "dir"} {
		library.Put(name+".ts", recording[:24*mib])
		body := rig.Open(t, hub.Now().URL()+"/v/"+name+"/"+name+".ts")
		expectNext(t, body, recording[:1000])
		// An append sets the file's time first and its size afterwards.
		f, err := os.OpenFile(filepath.Join(library.Dir, name+".ts"), os.O_APPEND|os.O_WRONLY, 0)
		if err != nil || os.Chtimes(f.Name(), time.Time{}, time.Now().Add(time.Second)) != nil {
			t.Fatal("cannot begin to append:", err)
		}
		var recorder sync.WaitGroup
		recorder.Go(func() {
			time.Sleep(150 * time.Millisecond)
			if _, err := f.Write(recording[24*mib:]); errors.Join(err, f.Close()) != nil {
				t.Error("cannot append")
			}
		})
		if rest, err := io.ReadAll(body); err != nil || !bytes.Equal(rest, recording[1000:24*mib]) {
			t.Errorf("%s gives %d more bytes: %v", name, len(rest), err)
		}
		recorder.Wait()
	}
}

func TestRangesOfAGrowingFileCrossOnce(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	const part = 60_000
	all := testenv.Bytes(1, 4*part)
	for path, rule := range map[string]string{"a": "", "b": "Cache-Control: no-cache"} {
		var lines []string
		before := s.origin.Bytes()
		for i := range 4 {
			lines = append(lines, fmt.Sprintf("#EXT-X-BYTERANGE:%d@%d", part, i*part), path+".ts")
			s.serve(path+".ts", file(all[:(i+1)*part], rule))
			s.serve(path+".m3u8", says(http.StatusOK, hls(lines...)))
			for _, gateway := range []string{s.one, s.two, s.one} {
				rig.Read(t, gateway+path+".m3u8")
				if got := rig.Get(t, gateway+path+".ts", "Range", fmt.Sprintf("bytes=%d-%d", i*part, (i+1)*part-1)); !bytes.Equal(got.Body, all[i*part:][:part]) {
					t.Fatalf("part %d gives %d %.80q", i, got.Status, got.Body)
				}
			}
		}
		if copies := float64(s.origin.Bytes()-before) / float64(len(all)); copies > 1.05 {
			t.Errorf("with %q it took %.2f copies", rule, copies)
		}
	}
}

func TestAnEncoderRestartsUnderTheSameNames(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	for run, c := range []struct{ text, segment string }{
		{hls("#EXT-X-MEDIA-SEQUENCE:0", "0.ts", "1.ts"), "1.ts"}, {hls("0.ts"), "0.ts"}, {"", ""}, {"#EXTM3U\n", ""},
		{hls("0.ts", "1.ts"), "1.ts"}, {hls("0.ts", "1.ts", end), ""}, {hls("0.ts"), "0.ts"},
	} {
		segment := testenv.Bytes(byte(run), 5000+run)
		s.serve(c.segment, file(segment, "Cache-Control: max-age=600"))
		s.serve("live.m3u8", says(http.StatusOK, c.text, "Cache-Control: max-age=600"))
		if got := strings.ReplaceAll(string(rig.Read(t, s.one+"live.m3u8")), "/v/films/", ""); got != c.text {
			t.Fatalf("step %d gives %q", run, got)
		}
		if c.segment != "" {
			rig.Expect(t, s.two+c.segment, segment)
		}
	}
}

func TestViewersWhoWaitForTheNextPlaylistShareOneRequest(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	next := make(chan struct{})
	s.serve("live.m3u8", func(w http.ResponseWriter, r *http.Request) {
		<-next
		says(http.StatusOK, hls("7.ts"), "Cache-Control: no-cache")(w, r)
	})
	var viewers sync.WaitGroup
	for range 40 {
		viewers.Go(func() {
			if got, err := rig.Try(http.MethodGet, s.one+"live.m3u8?_HLS_msn=7"); err != nil || !bytes.Contains(got.Body, []byte("/v/films/7.ts\n")) {
				t.Errorf("%d %q: %v", got.Status, got.Body, err)
			}
		})
	}
	for i := range 20 {
		s.serve(fmt.Sprint(i), file([]byte("a film")))
		rig.Read(t, s.one+fmt.Sprint(i))
	}
	close(next)
	if viewers.Wait(); len(s.requests("live.m3u8")) > 4 || s.requests("live.m3u8")[0].URL.RawQuery != "_HLS_msn=7" {
		t.Errorf("40 viewers cost %d requests", len(s.requests("live.m3u8")))
	}
}

func TestACachedStreamPlaysWhileItIsRevalidatedAsOne(t *testing.T) {
	const period = 500 * time.Millisecond
	s := newSite(t, period, proxy.Library{})
	names, files := []string{"0.ts", "1.ts", "2.ts", "3.ts", "4.ts", "5.ts"}, map[string][]byte{}
	files["show.m3u8"] = []byte(hls(append(names, end)...))
	for i, name := range names {
		files[name] = testenv.Bytes(byte(i), 5000)
	}
	play := func(gateway string) {
		rig.Read(t, gateway+"show.m3u8")
		for _, name := range names {
			rig.Expect(t, gateway+name, files[name])
		}
	}
	for name, data := range files {
		s.serve(name, file(data))
	}
	play(s.one)
	for name := range files {
		s.serve(name, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	}
	time.Sleep(period) // until all of it is due
	began, before := time.Now(), s.origin.Requests()
	play(s.two)
	if requests, periods := s.origin.Requests()-before, int64(time.Since(began)/period)+1; requests > 1+periods {
		t.Errorf("%d requests in %d periods, where the playlist and one segment in each would do", requests, periods)
	}
}

func TestAPlaylistsLinksStartWhereItsRedirectEnded(t *testing.T) {
	s := newSite(t, time.Hour, proxy.Library{})
	store := rig.NewLibrary(t)
	segment := store.Put("all/m/0.ts", testenv.Bytes(1, 5000))
	store.Put("all/m/show.m3u8", []byte(hls("0.ts", end)))
	store.Put("one/show.m3u8", []byte(hls("0.ts", end)))
	s.serve("show.m3u8", says(http.StatusFound, "", "Location: "+store.URL+"one/show.m3u8"))
	if got := rig.Read(t, s.one+"show.m3u8"); !bytes.Contains(got, []byte(store.URL+"one/0.ts")) {
		t.Errorf("a playlist that has moved alone reads %q", got)
	}
	for _, name := range []string{"m/show.m3u8", "m/0.ts"} {
		s.serve(name, says(http.StatusFound, "", "Location: "+store.URL+"all/"+name))
	}
	testenv.Eventually(t, "links to a mirror stay in the library", func() bool { return bytes.Contains(rig.Read(t, s.one+"m/show.m3u8"), []byte("\n/v/films/m/0.ts")) })
	rig.Expect(t, s.one+"m/0.ts", segment)

	for i, text := range []string{hls("{$dir}/0.ts", end), "<MPD><Period></MPD>"} {
		s.serve(fmt.Sprint("old", i), says(http.StatusFound, "", fmt.Sprint("Location: /new/", i)))
		s.serve(fmt.Sprint("new/", i), says(http.StatusOK, text))
		if got := s.expectStatus(http.StatusFound, s.one+fmt.Sprint("old", i)).Header.Get("Location"); got != fmt.Sprint("/v/films/new/", i) {
			t.Errorf("a playlist whose links cannot be rewritten leads to %q", got)
		}
		rig.Expect(t, s.one+fmt.Sprint("new/", i), []byte(text))
	}
}
