package swarm

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/copacc/copacc/internal/units"
)

// thinPiece is how many bytes of a response cross a thin link at a time.
const thinPiece = 4 << 10

// thinLink stands between an origin and its readers, who share its rate. It is
// wide open until it is narrowed.
type thinLink struct {
	origin  http.Handler
	delay   time.Duration
	limiter atomic.Pointer[rate.Limiter]
}

func (l *thinLink) narrow(to units.Rate) { l.limiter.Store(rate.NewLimiter(rate.Limit(to), thinPiece)) }

func (l *thinLink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if limiter := l.limiter.Load(); limiter != nil {
		time.Sleep(l.delay)
		w = thinWriter{w, r.Context(), limiter}
	}
	l.origin.ServeHTTP(w, r)
}

type thinWriter struct {
	http.ResponseWriter
	ctx     context.Context
	limiter *rate.Limiter
}

func (w thinWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		n := min(len(p)-written, thinPiece)
		if err = w.limiter.WaitN(w.ctx, n); err == nil {
			n, err = w.ResponseWriter.Write(p[written : written+n])
			written += n
		}
	}
	return written, err
}
