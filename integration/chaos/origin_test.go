//go:build linux

package chaos

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/internal/testenv"
)

const (
	// The library is half as large again as all caches together.
	titles    = 24
	titleSize = 3*mib + 12345
	// Each version of each title is a stretch of one random block.
	stride = 4099
)

var block = testenv.Bytes(1, 2*titleSize)

func content(title, version int) []byte {
	return block[(version*titles+title)*stride%titleSize:][:titleSize]
}

// origin is an HTTP server that can flap, and change its files.
type origin struct {
	url      string
	busy     sync.Mutex
	down     atomic.Bool
	absent   outages
	versions [titles]atomic.Int64
}

func startOrigin(t *testing.T, lan *netns.Bridge) *origin {
	host := lan.Add()
	o, listener := &origin{url: "http://" + host.Addr + ":8000/"}, host.Listen(host.Addr+":8000")
	server := &http.Server{ReadHeaderTimeout: time.Minute, Handler: o}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	t.Cleanup(func() {
		server.Close()
		serving.Wait()
	})
	return o
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	title, err := strconv.Atoi(r.URL.Path[1:])
	if err != nil || title < 0 || title >= titles {
		http.NotFound(w, r)
		return
	}
	version := int(o.versions[title].Load())
	w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version))
	http.ServeContent(flapping{w, o}, r, "film.bin", time.Time{}, bytes.NewReader(content(title, version)))
}

// flapping cuts a response off when the origin goes down.
type flapping struct {
	http.ResponseWriter
	origin *origin
}

func (f flapping) WriteHeader(status int) {
	if f.origin.down.Load() {
		panic(http.ErrAbortHandler)
	}
	f.ResponseWriter.WriteHeader(status)
}

func (f flapping) Write(p []byte) (int, error) {
	if f.origin.down.Load() {
		panic(http.ErrAbortHandler)
	}
	return f.ResponseWriter.Write(p)
}
