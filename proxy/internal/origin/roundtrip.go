package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

// An origin that has not answered after busyAfter and some round trips may serve
// only one connection at a time.
const busyAfter = 2 * time.Second

// usage says how a request uses the uplink.
type usage struct {
	// transfer has the claim. Without one, the request is a lookup of file.
	transfer *uplink.Transfer
	file     name.Name
	// length is the most that the body may have, or -1.
	length int64
	// pause is how long the body may bring nothing, if not stallLimit.
	pause time.Duration
	// patient sets no limit on the wait for the response, which an upload may precede.
	patient bool
	// page is set for a listing or a site's own page, whose bytes OnRead is not told of.
	page bool
	// connected, if set, is called just before the request is written.
	connected func()
}

// response is an HTTP response, to be read through body.
type response struct {
	*http.Response
	body  *uplink.Body
	abort context.CancelCauseFunc
	// lookup is the transfer that was made for this response alone, if any.
	lookup     *uplink.Transfer
	redirected bool
	// guarded is set if a redirect on the way may not be reused, so that each viewer has to ask.
	guarded bool
	// requested is when the first request went out, and cookies what the origin has set since.
	requested time.Time
	cookies   []string
}

// roundTrip is the one way from a library onto the uplink. The response's body
// outlives ctx.
func (s *server) roundTrip(ctx context.Context, req *http.Request, use usage) (*response, error) {
	r := &response{}
	if use.transfer == nil {
		use.file.Query = "" // it may hold a token
		r.lookup = s.path.Begin()
		if err := claimLookup(ctx, r.lookup, use.file.Display()); err != nil {
			return nil, err
		}
		use.transfer = r.lookup
	}
	lifetime, abort := context.WithCancelCause(s.ctx)
	defer context.AfterFunc(ctx, func() { abort(context.Canceled) })()
	err := use.transfer.Ask(lifetime, use.length)
	if err == nil {
		r.Response, err = s.await(lifetime, abort, req, use) //nolint:bodyclose // response.close does
	}
	if err != nil {
		use.transfer.Failed()
		r.lookup.Rest()
		abort(err)
		return nil, err
	}
	r.abort = abort
	count := func(bytes int) {
		if s.received.Add(int64(bytes)); !use.page && r.StatusCode < http.StatusMultipleChoices {
			s.onRead(bytes)
		}
	}
	r.body = use.transfer.Body(lifetime, &watchedBody{ctx: lifetime, abort: abort, from: r.Body, onRead: count, limit: cmp.Or(use.pause, stallLimit)}, r.ContentLength)
	return r, nil
}

// await sends a request, and waits for the head of its response.
func (s *server) await(ctx context.Context, abort context.CancelCauseFunc, req *http.Request, use usage) (*http.Response, error) {
	if !use.patient {
		defer time.AfterFunc(stallLimit, func() { abort(errStalled) }).Stop()
	}
	defer time.AfterFunc(busyAfter+4*s.path.Delay(), s.onBusy).Stop()
	var sent time.Time
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		if use.transfer.Connected(got.Conn); use.connected != nil {
			use.connected()
		}
		sent = time.Now()
	}}
	var unshaken atomic.Bool
	trace.TLSHandshakeDone = func(_ tls.ConnectionState, err error) { unshaken.Store(err != nil) }
	res, err := s.exchange(req.WithContext(httptrace.WithClientTrace(ctx, trace)))
	switch {
	case err != nil && errors.Is(context.Cause(ctx), errStalled):
		return nil, errStalled
	case err != nil && unshaken.Load():
		return nil, handshakeError{err}
	case err == nil && res.StatusCode == http.StatusPartialContent:
		// Other responses, such as a live playlist, may be held back on purpose.
		s.path.Answered(time.Since(sent))
	}
	return res, err
}

// close saves the connection if what is left of the body is small and at hand.
func (r *response) close() {
	timer := time.AfterFunc(50*time.Millisecond, func() { r.abort(errStalled) })
	if r.ContentLength <= 4<<10 {
		_, _ = io.CopyN(io.Discard, r.Body, 4<<10)
	}
	timer.Stop()
	_ = r.Body.Close()
	r.abort(context.Canceled)
	r.body.Close()
	r.lookup.Rest()
}

// watchedBody counts a body's bytes, and ends a read that brings none for too long.
type watchedBody struct {
	ctx    context.Context
	abort  context.CancelCauseFunc
	from   io.Reader
	onRead func(int)
	limit  time.Duration
	stall  *time.Timer
}

func (b *watchedBody) Read(p []byte) (int, error) {
	if b.stall == nil {
		b.stall = time.AfterFunc(b.limit, func() { b.abort(errStalled) })
	} else {
		b.stall.Reset(b.limit)
	}
	n, err := b.from.Read(p)
	b.stall.Stop()
	if n > 0 {
		b.onRead(n)
	}
	if cause := context.Cause(b.ctx); err != nil && cause != nil {
		err = cause
	}
	return n, err
}
