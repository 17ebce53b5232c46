package origin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

// Forward puts a viewer's own request to the origin, with its Range and its
// conditions, and returns the response as it comes. It waits for no other
// request. A status from 400 up is a Refusal, as it is from Open.
func (l *Library) Forward(ctx context.Context, v *Viewer, want Want) (*Response, error) {
	if err := l.checkName(v.Name); err != nil {
		return nil, err
	}
	transfer := l.path.Begin()
	transfer.Claim(uplink.Claim{Purpose: want.Purpose, Member: want.Member, File: l.Identity(v.Name).Display()})
	r, err := l.source.get(ctx, request{name: v.Name, viewer: v, verbatim: true, awaited: true, transfer: transfer})
	release := func() {
		r.close()
		transfer.Rest()
	}
	if err != nil {
		release()
		return nil, err
	}
	head, n := make([]byte, headSize), 0
	for n < len(head) && (r.answer.Length() >= 0 || !tellsEnough(head[:n])) && err == nil {
		var got int
		got, err = r.read(ctx, head[n:])
		n += got
	}
	if ctx.Err() != nil {
		release()
		return nil, interrupted(ctx)
	}
	r.unread(head[:n]) // an error of the body's comes again in its place
	version := versionOf(r)
	version.NoRanges = r.whole && r.answer.Header.Get("Accept-Ranges") != "bytes"
	return &Response{r.answer, head[:n], version, l.newPassing(v, r.read, release)}, nil
}

// Answer returns the head of the response that Open got.
func (f *File) Answer() Answer { return f.answer }

// Pass gives the viewer of a file that has just been opened the bytes that it
// asked for, starting with the response of Open. It takes the place of Start and
// Close. It returns nil, and does nothing, if the viewer has to be forwarded instead.
func (f *File) Pass(viewer *Viewer) *Response {
	run, size, a := f.opening, f.size(), f.answer
	span, single := viewer.Span()
	ranged, whole := viewer.Selection.Get("Range") != "", f.Version().NoRanges
	for field := range viewer.Selection {
		// A condition that would only spare the body may be left unanswered.
		if field != "Range" && field != "If-None-Match" && field != "If-Modified-Since" {
			return nil
		}
	}
	headEnd := int64(len(f.head))
	reach := headEnd
	if r := run.cursor.reply; r != nil {
		reach = max(reach, r.end)
	}
	a.Header = a.Header.Clone()
	a.Header.Del("Content-Range")
	switch {
	case whole || !ranged || size < 0 && span == httpcache.Span{To: -1}:
		if span = (httpcache.Span{To: size}); a.Status == http.StatusPartialContent || size == 0 {
			a.Status = http.StatusOK
		}
	case !single || span.From >= reach || span.From > chunkSize || size < 0 && (span.To < 0 || span.To > reach):
		return nil
	default:
		if span.To < 0 || size >= 0 && span.To > size {
			span.To = size
		}
		a.Status = http.StatusPartialContent
		a.Header.Set("Content-Range", span.ContentRange(size))
	}
	limit := span.To
	if a.Header.Del("Content-Length"); limit >= 0 {
		a.Header.Set("Content-Length", strconv.FormatInt(span.To-span.From, 10))
	} else {
		limit = maxSize
	}
	claim := run.claim()
	claim.Purpose = uplink.Passing
	run.transfer.Claim(claim)
	at := span.From
	return &Response{a, f.head, f.Version(), f.library.newPassing(viewer, func(ctx context.Context, p []byte) (n int, err error) {
		for err = errRestarted; errors.Is(err, errRestarted) && at < limit; {
			if r := run.cursor.reply; r != nil && r.whole && r.end < 0 && at >= headEnd {
				// It may be endless, and would then start elsewhere if it were asked for again.
				n, err = r.read(ctx, p)
			} else {
				n, err = run.cursor.read(ctx, p[:min(int64(len(p)), limit-at)], at, limit)
			}
		}
		if errors.Is(err, errRestarted) {
			err = io.EOF
		}
		at += int64(n)
		return n, err
	}, f.Close)}
}

// passing is a body on its way to a viewer.
type passing struct {
	viewer  *Viewer
	ctx     context.Context
	cancel  context.CancelFunc
	mu      sync.Mutex
	read    func(context.Context, []byte) (int, error)
	release func()
}

func (l *Library) newPassing(v *Viewer, read func(context.Context, []byte) (int, error), release func()) *passing {
	ctx, cancel := context.WithCancel(l.ctx)
	l.readers.Add(1)
	context.AfterFunc(ctx, func() { l.readers.Add(-1) })
	return &passing{viewer: v, ctx: ctx, cancel: cancel, read: read, release: sync.OnceFunc(release)}
}

func (b *passing) Read(p []byte) (n int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err = b.ctx.Err(); err == nil && len(p) > 0 {
		n, err = b.read(b.ctx, p)
	}
	if err != nil && err != io.EOF { //nolint:errorlint // readers compare it so
		err = bodyFailure(b.ctx, b.viewer.Name, err)
	}
	return n, err
}

func (b *passing) Close() error {
	b.cancel()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.release()
	return nil
}
