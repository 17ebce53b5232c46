// Package caching holds COPACC to HTTP: what plays straight from an origin plays
// through a peer, and no viewer gets what the origin would not have given it.
package caching

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

const mib = 1 << 20

var longAgo = time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC)

// site is a proxy with two peers, in front of an origin whose answers a test sets by path.
type site struct {
	rig.Swarm
	t      *testing.T
	origin *swarm.Origin
	hub    *swarm.Proxy
	// one and two are the library's address at each peer.
	one, two string

	mu       sync.Mutex
	handlers map[string]http.HandlerFunc
	asked    map[string][]*http.Request
}

func newSite(t *testing.T, revalidate time.Duration, library proxy.Library) *site {
	t.Parallel()
	s := &site{t: t, handlers: map[string]http.HandlerFunc{}, asked: map[string][]*http.Request{}}
	var err error
	if s.origin, err = swarm.StartOrigin(s); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.origin.Close() })
	s.Swarm = rig.NewSwarm(t)
	library.Name, library.Location = rig.LibraryName, s.origin.URL
	s.hub = s.Proxy(proxy.Config{Libraries: []proxy.Library{library}, CacheBytes: 64 * mib, Revalidate: revalidate})
	s.one, s.two = s.viewer(s.hub), s.viewer(s.hub)
	return s
}

func (s *site) viewer(home *swarm.Proxy) string {
	return rig.Video(s.Peer(home, peer.Config{CacheBytes: 64 * mib, UploadRate: peer.Unlimited}).Now().URL(), "")
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path, _, _ := strings.Cut(r.RequestURI[1:], "?")
	s.mu.Lock()
	handler := s.handlers[path]
	s.asked[path] = append(s.asked[path], r)
	s.mu.Unlock()
	if handler == nil {
		handler = http.NotFound
	}
	handler(w, r)
}

// serve sets what the origin does for a path, spelt as in a request.
func (s *site) serve(path string, handler http.HandlerFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handlers[path] = handler
}

func (s *site) requests(path string) []*http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.asked[path]
}

func (s *site) expectRequests(path string, want int) {
	s.t.Helper()
	if got := len(s.requests(path)); got != want {
		s.t.Errorf("the origin was asked for %s %d times, not %d", path, got, want)
	}
}

func (s *site) expectStatus(want int, url string, headers ...string) rig.Response {
	s.t.Helper()
	got := rig.Get(s.t, url, headers...)
	if got.Status != want {
		s.t.Errorf("%s gives %d, not %d: %.100q", url, got.Status, want, got.Body)
	}
	return got
}

// expectOnNoDisk looks through every node's data directory.
func (s *site) expectOnNoDisk(data []byte) {
	s.t.Helper()
	err := filepath.WalkDir(s.Dir, func(path string, _ fs.DirEntry, _ error) error {
		if stored, _ := os.ReadFile(path); bytes.Contains(stored, data) { // a folder, or a file that has gone, has nothing
			return fmt.Errorf("%s has %.16q", path, data)
		}
		return nil
	})
	if err != nil {
		s.t.Error(err)
	}
}

// set adds fields that are written "Name: value".
func set(w http.ResponseWriter, fields ...string) {
	for _, field := range fields {
		if key, value, found := strings.Cut(field, ": "); found {
			w.Header().Add(key, value)
		}
	}
}

// file serves data with ranges and an ETag, as a good server does.
func file(data []byte, fields ...string) http.HandlerFunc {
	tag := fmt.Sprintf(`ETag: "%x"`, crc32.ChecksumIEEE(data))
	return func(w http.ResponseWriter, r *http.Request) {
		set(w, append(fields[:len(fields):len(fields)], tag)...)
		http.ServeContent(w, r, "a.mp4", longAgo, bytes.NewReader(data))
	}
}

// says answers every request in the same way.
func says(status int, body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		set(w, fields...)
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

// hls returns a media playlist of two-second segments. A line with a # stands as it is.
func hls(lines ...string) string {
	text := "#EXTM3U\n#EXT-X-TARGETDURATION:2\n"
	for _, line := range lines {
		if !strings.HasPrefix(line, "#") {
			text += "#EXTINF:2,\n"
		}
		text += line + "\n"
	}
	return text
}

const end = "#EXT-X-ENDLIST"
