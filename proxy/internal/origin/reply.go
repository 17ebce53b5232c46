package origin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/url"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

// stallLimit is how long an origin may send nothing. No limit applies to a
// transfer that makes progress.
const stallLimit = 20 * time.Second

// request asks a source for a file.
type request struct {
	name name.Name
	// viewer, if set, is whom the request is made for, under its own name.
	viewer *Viewer
	// awaited is set if the viewer gets whatever the origin answers. A failure is
	// then a Refusal, and is not tried again for long.
	awaited bool
	// known is set for a file that the origin has had.
	known bool
	// verbatim sends the viewer's own Range and conditions, and takes the reply as it is.
	verbatim bool
	// from and to are a range of bytes, without to. Both are 0 for the whole
	// file.
	from, to int64
	head     bool
	// loose says how far the range has been loosened for an origin that refuses it.
	loose looseness
	// respelt is set once the name has been put in the other Unicode form.
	respelt bool
	// at, if set, is asked for in place of the name's own address.
	at *url.URL
	// listing marks a request for what a folder holds.
	listing bool
	// comparing marks a request for bytes that are already known.
	comparing bool
	// ifMatch and ifNoneMatch are ETags. A reply to which they apply is bare.
	ifMatch, ifNoneMatch string
	// hangUp closes the connection afterwards, so that a load balancer may
	// choose another server for the next request.
	hangUp bool
	// transfer is the request's claim on the uplink. Without one it is a lookup.
	transfer *uplink.Transfer
	// stretch lengthens the range to what suits the origin's distance.
	stretch bool
}

// looseness is how a range is asked for: exactly, to the file's end as players
// do, or not at all as curl does.
type looseness int

const (
	exact looseness = iota
	openEnded
	unranged
)

func (q request) ranged() bool { return q.from != 0 || q.to != 0 }

// reply is a source's answer. What it covers is up to the source.
type reply struct {
	// at is the offset of the next byte, and end of the one after the last.
	// end and size are -1 where unknown.
	at, end, size int64
	// whole means that the body is the whole file, whatever was asked.
	whole bool
	// bare means that a condition held the body back; nothing else is set.
	bare bool
	// pastEnd means that the file ends before the range starts.
	pastEnd     bool
	compressed  bool
	answer      Answer
	validator   validator
	date        time.Time // by the origin's clock, where it tells
	contentType string

	body io.Reader
	err  error // the body's
	// abort makes a blocked read return; it is nil where none can be made to.
	abort   context.CancelCauseFunc
	release func()
}

// read returns some bytes, or else an error: io.EOF if the body has ended as
// announced. After an error the reply is spent.
func (r *reply) read(ctx context.Context, p []byte) (n int, err error) {
	if r.end >= 0 {
		p = p[:min(int64(len(p)), max(r.end-r.at, 0))]
	}
	if len(p) == 0 {
		return 0, io.EOF
	}
	if r.abort != nil {
		defer context.AfterFunc(ctx, func() { r.abort(context.Canceled) })()
	}
	for n == 0 && r.err == nil {
		if r.err = ctx.Err(); r.err == nil {
			n, r.err = r.body.Read(p)
		}
	}
	switch r.at += int64(n); {
	case n > 0:
		return n, nil
	case errors.Is(r.err, io.EOF) && r.at < r.end:
		return 0, io.ErrUnexpectedEOF
	}
	return 0, r.err
}

// unread puts back what has just been read.
func (r *reply) unread(p []byte) {
	r.body, r.at, r.err = io.MultiReader(bytes.NewReader(p), r.body), r.at-int64(len(p)), nil
}

// fill reads until p is full or there is an error.
func (r *reply) fill(ctx context.Context, p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		var got int
		got, err = r.read(ctx, p[n:])
		n += got
	}
	return n, err
}

// skipTo discards the bytes before offset.
func (r *reply) skipTo(ctx context.Context, offset int64) error {
	if r.at >= offset {
		return nil
	}
	scratch := make([]byte, min(offset-r.at, 64<<10))
	for r.at < offset {
		if _, err := r.fill(ctx, scratch[:min(offset-r.at, int64(len(scratch)))]); err != nil {
			return err
		}
	}
	return nil
}

// readUpTo returns the body, or its first limit bytes.
func (r *reply) readUpTo(ctx context.Context, limit int) (body []byte, err error) {
	scratch := make([]byte, 16<<10)
	for len(body) < limit && err == nil {
		var n int
		n, err = r.fill(ctx, scratch[:min(len(scratch), limit-len(body))])
		body = append(body, scratch[:n]...)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return body, err
}

func (r *reply) close() {
	if r != nil && r.release != nil {
		r.release()
		r.release = nil
	}
}
