package backbone

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

// untilReplaced is a response that breaks off when its file has been replaced.
type untilReplaced struct {
	http.ResponseWriter
	replacements *atomic.Int64
	atStart      int64
}

func (w untilReplaced) Write(p []byte) (int, error) {
	if w.replacements.Load() != w.atStart {
		panic(http.ErrAbortHandler)
	}
	return w.ResponseWriter.Write(p)
}

func TestVersionsAreNeverMixed(t *testing.T) {
	// A long response would serve the old file to its end, and the proxy would learn of the
	// new one only when it revalidates. This origin cuts it, so the proxy has to ask again.
	var replacements atomic.Int64
	cutting := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			next.ServeHTTP(untilReplaced{w, &replacements, replacements.Load()}, r)
		})
	}
	eachGateway(t, proxy.Config{CacheBytes: mib}, func(t *testing.T, library *rig.Library, gateway string) {
		old, video := library.Put("film.bin", testenv.Bytes(6, 48*mib)), rig.Video(gateway, "film.bin")
		body := rig.Open(t, video)
		start := make([]byte, 1000)
		if _, err := io.ReadFull(body, start); err != nil {
			t.Fatal(err)
		}
		replacement := library.Put("film.bin", testenv.Bytes(7, 48*mib))
		replacements.Add(1)
		rest, err := io.ReadAll(body)
		if got := append(start, rest...); err == nil || !bytes.HasPrefix(old, got) {
			t.Errorf("the running response gave %d bytes and %v; it should be a part of the old version, then an error", len(got), err)
		}
		if got := rig.Get(t, video, "Range", "bytes=0-999999"); !bytes.Equal(got.Body, replacement[:1000000]) {
			t.Errorf("a new viewer gets %d %.80q", got.Status, got.Body)
		}
		if err := os.Remove(filepath.Join(library.Dir, "film.bin")); err != nil {
			t.Fatal(err)
		}
		testenv.Eventually(t, "the file is gone", func() bool { return rig.Get(t, video, "Range", "bytes=0-0").Status == 404 })
	}, cutting)
}
