package origin

import (
	"context"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/testenv"
)

// A browser often drops its first request and asks again. Only a real socket has a
// receive buffer, so this runs on loopback.
func TestBytesThatArrivedBeforeTheViewerLeftAreNotAskedForAgain(t *testing.T) {
	const beyond = 32 << 10 // one write, which fits in any receive buffer
	sent, dropped := make(chan struct{}), make(chan struct{})
	var lastFrom atomic.Int64
	server := httptest.NewServer(paced(plain, func(r *http.Request, written int) {
		if from, _ := asked(r); written == 0 {
			lastFrom.Store(int64(from))
		} else if from == chunkSize && written == chunkSize+beyond {
			close(sent)
			<-r.Context().Done()
			close(dropped)
		}
	}))
	defer server.Close()
	l := library(t, Config{Location: server.URL})
	defer l.Close()
	f, k := start(t, l, film)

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
	testenv.Eventually(t, "the start of the next chunk is kept", func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.partials[2].missing(0) == beyond
	})
	if wantChunk(t, f, original, 2, Want{}); lastFrom.Load() != 2*chunkSize+beyond {
		t.Errorf("the origin is asked from byte %d, and had sent up to %d", lastFrom.Load(), 2*chunkSize+beyond)
	}
}
