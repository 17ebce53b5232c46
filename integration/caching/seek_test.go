package caching

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

// FFmpeg closes its last response, and so frees the uplink, only once the seek's has a head.
func TestASeekGetsItsHeadBeforeTheOriginAnswers(t *testing.T) {
	s := newSite(t, time.Minute, proxy.Library{})
	const target = 15*mib + 12345
	film, headed := testenv.Bytes(1, 16*mib), make(chan struct{})
	s.serve("film.bin", func(w http.ResponseWriter, r *http.Request) {
		var from int
		_, _ = fmt.Sscan(strings.NewReplacer("bytes=", "", "-", " ").Replace(r.Header.Get("Range")), &from) // none means 0
		if from >= 15*mib {
			select {
			case <-headed:
			case <-r.Context().Done():
			}
		}
		http.ServeContent(w, r, "", longAgo, bytes.NewReader(film))
	})
	playing := rig.Open(t, s.one+"film.bin")
	defer playing.Close()
	if _, err := io.CopyN(io.Discard, playing, 1000); err != nil {
		t.Fatal(err)
	}

	seek, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, s.one+"film.bin", nil) // it is well formed
	seek.Header.Set("Range", fmt.Sprintf("bytes=%d-", target))
	response, err := http.DefaultClient.Do(seek)
	close(headed)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	got, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusPartialContent || !bytes.Equal(got, film[target:]) {
		t.Errorf("the seek got status %d and %d bytes: %v", response.StatusCode, len(got), err)
	}
}
