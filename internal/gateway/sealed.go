package gateway

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/wire"
)

const (
	// leastRenewal is the least time between two renewals of a grant.
	leastRenewal = time.Second
	// A response that has stood still for stillLimit is not renewed, or a paused
	// player would keep its viewer's session at the site alive for ever.
	stillLimit = 5 * time.Minute
)

var (
	errLapsed  = wire.Fail(wire.Cause_CAUSE_REFUSED, "the site has not confirmed that this viewer may go on watching")
	errNoGrant = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the site decides who may watch this, and no proxy can ask it now")
)

// content is a title's bytes as its player gets them.
type content interface {
	io.ReadSeeker
	CopyTo(w io.Writer, n int64) (int64, error)
}

// open returns a title's content, the reader under it, and what ends both. The
// file was asked for at a given time.
func (p *playing) open(file File, asked time.Time) (_ content, _ *fetch.Reader, done func(), _ error) {
	viewer := p.viewer()
	if !file.Title.Sealed {
		reader := p.Fetcher.Open(p.r.Context(), file.Title, viewer)
		return reader, reader, func() { _ = reader.Close() }, nil
	}
	key, err := seal.NewKey(file.Grant.GetSecret())
	if err != nil {
		return nil, nil, nil, errNoGrant
	}
	ctx, cancel := context.WithCancelCause(p.r.Context())
	source := &lease{Reader: p.Fetcher.Open(ctx, file.Title, viewer), ctx: ctx}
	// The proxy counts from its answer, which is the later by a journey.
	until := validUntil(file.Grant, time.Now().Add(-min(time.Since(asked), leastRenewal)))
	lapse := time.AfterFunc(time.Until(until), func() { cancel(errLapsed) })
	var renewing sync.WaitGroup
	renewing.Go(func() { p.renew(file.Title.ID(), source, until, lapse) })
	return seal.NewReader(key, source, file.Title.Size), source.Reader, func() {
		cancel(nil)
		renewing.Wait()
		lapse.Stop()
		_ = source.Close()
	}, nil
}

func validUntil(grant *wire.Grant, from time.Time) time.Time {
	return from.Add(time.Duration(grant.ValidMs) * time.Millisecond)
}

// renew puts off the end of a response for as long as its viewer is admitted.
func (p *playing) renew(title wire.TitleID, l *lease, until time.Time, lapse *time.Timer) {
	for moved := time.Now(); ; {
		select {
		case <-l.ctx.Done():
			return
		case <-time.After(max(time.Until(until)/2, leastRenewal)):
		}
		asked := time.Now()
		if l.moved.Swap(false) {
			moved = asked
		} else if asked.Sub(moved) > stillLimit {
			continue
		}
		file, err := p.Library.Resolve(l.ctx, p.name.String(), p.request)
		if file.Body != nil {
			_ = file.Body.Close()
		}
		if err == nil && file.Grant != nil && file.Title != nil && file.Title.ID() == title {
			until = validUntil(file.Grant, asked)
			lapse.Reset(time.Until(until))
		}
	}
}

// lease is a sealed title that gives no byte once its context has ended, even from memory.
type lease struct {
	*fetch.Reader
	ctx   context.Context
	moved atomic.Bool
}

func (l *lease) CopyTo(w io.Writer, n int64) (int64, error) {
	written, err := l.Reader.CopyTo(leasedWriter{l, w}, n)
	if err != nil && l.ctx.Err() != nil {
		err = context.Cause(l.ctx)
	}
	return written, err
}

type leasedWriter struct {
	*lease
	w io.Writer
}

func (l leasedWriter) Write(p []byte) (int, error) {
	if err := l.ctx.Err(); err != nil {
		return 0, err
	}
	l.moved.Store(true)
	return l.w.Write(p)
}
