package origin

import (
	"bytes"
	"context"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

// startOnLoopback starts the film behind a real socket, since only that has a receive buffer.
func startOnLoopback(t *testing.T, h http.Handler) (*File, *ledger) {
	t.Helper()
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return start(t, library(t, Config{Location: server.URL}), film)
}

// awaitState waits for a condition that is checked under the file's lock.
func awaitState(t *testing.T, f *File, what string, holds func() bool) {
	t.Helper()
	testenv.Eventually(t, what, func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		return holds()
	})
}

// A browser often drops its first request and asks again.
func TestBytesThatArrivedBeforeTheViewerLeftAreNotAskedForAgain(t *testing.T) {
	const beyond = 32 << 10 // one write, which fits in any receive buffer
	sent, dropped := make(chan struct{}), make(chan struct{})
	var lastFrom atomic.Int64
	f, k := startOnLoopback(t, paced(plain, func(r *http.Request, written int) {
		if from, _ := asked(r); written == 0 {
			lastFrom.Store(int64(from))
		} else if from == chunkSize && written == chunkSize+beyond {
			close(sent)
			<-r.Context().Done()
			close(dropped)
		}
	}))

	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	k.onKeep = func(context.Context) error { // the holders are slow
		if ctx.Err() == nil {
			<-sent
			leave()
			time.Sleep(3 * grace)
		}
		return nil
	}
	c, _ := f.Chunk(ctx, 1, readAhead)
	c.Release()
	<-dropped
	awaitState(t, f, "the start of the next chunk is kept", func() bool { return f.partials[2].missing(0) == beyond })
	if wantChunk(t, f, original, 2, Want{}); lastFrom.Load() != 2*chunkSize+beyond {
		t.Errorf("the origin is asked from byte %d, and had sent up to %d", lastFrom.Load(), 2*chunkSize+beyond)
	}
}

// A server that is slow to answer is asked for long ranges, and on a fast link it
// fills the receive buffer again as soon as the proxy has read from it.
func TestAFastLinkIsNotChasedAfterTheViewerLeft(t *testing.T) {
	f, k := startOnLoopback(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(250 * time.Millisecond)
		http.ServeContent(w, r, "a.mp4", longAgo, bytes.NewReader(make([]byte, 4*uplink.MostOnItsWay)))
	}))

	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	var kept atomic.Int64
	k.onKeep = func(context.Context) error {
		if kept.Add(chunkSize) == chunkSize {
			leave()
			awaitState(t, f, "the viewer has left", func() bool { return len(f.waiters) == 0 })
		}
		time.Sleep(2 * time.Millisecond)
		return nil
	}
	c, _ := f.Chunk(ctx, 1, readAhead)
	c.Release()
	awaitState(t, f, "the response is dropped", func() bool { return len(f.runs) == 0 })
	if kept.Load() > chunkSize+uplink.MostOnItsWay {
		t.Errorf("%d bytes were read for a viewer who left during the first %d", kept.Load(), chunkSize)
	}
}
