package supply

import (
	"bytes"
	"context"
	"io"
	"maps"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/fanout"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

const (
	// Any file of the size of an AES key, or a small one named *.key, is taken for
	// a key, so that it need not be known from which playlist.
	shortKey, longKey = 16, 32
	maxKeyFile        = 64 << 10
	// A file that may not be stored, or that grows, is not opened again for so long.
	unstoredFor = 10 * time.Minute
	growingFor  = 30 * time.Second
	// rangeLife is how long a range of a live stream waits in memory for other viewers.
	rangeLife = 30 * time.Second
	// refusalLife bounds the reuse of an error that states a lifetime, since a
	// live segment may be there a moment later.
	refusalLife = 5 * time.Second
	// joinWithin is how late a viewer may join a response that may be endless,
	// since it starts at that response's start. A later one asks for itself.
	joinWithin = 2 * time.Second
	// tailSize is how much of a shared range is compared to revalidate it.
	tailSize = 256
)

// sharedHead is the head of a response that several viewers may read.
type sharedHead struct {
	httpcache.Response
	variant string
	refusal *wire.Failure
	filling bool
}

func passing(q request) origin.Want {
	return origin.Want{Purpose: uplink.Passing, Member: q.from.String()}
}

func lookup(q request) origin.Want {
	return origin.Want{Purpose: uplink.Lookup, Member: q.from.String()}
}

// passed gives a viewer a response as it is.
func passed(res *origin.Response) Resolution {
	return Resolution{Body: res.Body, Status: res.Status, Header: passedHeader(res.Answer, "fwd=bypass")}
}

// forward puts the viewer's own request to the origin.
func (s *Supply) forward(ctx context.Context, q request) (Resolution, error) {
	res, err := q.library.Forward(ctx, q.viewer, passing(q))
	if err != nil {
		return Resolution{}, err
	}
	r, err := s.take(q, res)
	return r.until(q.ctx), err
}

// isPage reports whether a body is a web page or a message, where the name promises something else.
func isPage(q request, a origin.Answer, head []byte) bool {
	if !q.library.Remote() || origin.IsPageName(q.identity) {
		return false
	}
	promised := name.ContentType(q.identity, "")
	media := strings.HasPrefix(promised, "video/") || strings.HasPrefix(promised, "audio/") || isPlaylistName(q.identity) || q.identity.IsFolder()
	stated := a.Header.Get("Content-Type")
	return origin.LooksLikeHTML(head) || strings.HasPrefix(http.DetectContentType(head), "text/") && len(head) > 0 &&
		(media && origin.IsText(stated) || strings.HasPrefix(stated, "text/html"))
}

func isKey(q request, size int64) bool {
	return size == shortKey || size == longKey || strings.EqualFold(path.Ext(q.identity.Path), ".key") && size <= maxKeyFile
}

// storable reports whether a response may be kept for other viewers.
func storable(q request, a origin.Answer, head []byte) bool {
	return !q.library.Guarded() && q.library.Rules(0).Storable(q.viewer.Header, a.Response) && !q.listed.GetUncached() && !isKey(q, sizeOf(a)) && !isPage(q, a, head)
}

// take hands a response to its viewer. Where the origin allows it, others may
// read along, and a whole file becomes a title as it passes.
func (s *Supply) take(q request, res *origin.Response) (Resolution, error) {
	whole := isWhole(res.Answer)
	switch {
	case whole && playlist.Resembles(res.Head):
		return s.readPlaylist(q, res, nil)
	case !whole && res.Status != http.StatusPartialContent:
		return passed(res), nil
	case isPage(q, res.Answer, res.Head) && q.player == nil && !q.identity.IsFolder():
		_ = res.Body.Close()
		return Resolution{}, origin.ErrPage(q.identity)
	case !storable(q, res.Answer, res.Head):
		if !q.library.Rules(0).Storable(nil, res.Response) && !isPage(q, res.Answer, res.Head) {
			s.bypass.note(q.identity, unstoredFor, false)
		}
		return passed(res), nil
	}
	if _, growing := s.bypass.has(q.identity); growing {
		return passed(res), nil
	}
	s.bypass.forget(q.identity)
	cached := s.named(q.identity)
	if cached != nil && cached.Stored().GetNoStore() {
		s.Titles.Retire(cached.ID)
		cached = nil
	}
	entry := &fanout.Entry[sharedHead]{Length: res.Length(), Head: sharedHead{Response: res.Response, variant: q.variant(res.Response)}}
	entry.Head.Header = q.sharedHeader(res.Header)
	for _, field := range []string{"Content-Length", "Content-Range"} {
		if values := res.Header[field]; values != nil {
			entry.Head.Header[field] = values
		}
	}
	r, running := passed(res), s.shared.Find(sharedKey(q, res.Status))
	switch span, single := q.viewer.Span(); {
	case q.growing() && single && res.Length() <= fanout.Window:
		// Only a closed range stays the same while its file grows.
		if span.To >= 0 && res.Status == http.StatusPartialContent && res.Length() == span.To-span.From {
			entry.Keep = rangeLife
		}
	case running != nil && res.Length() < 0 && q.player != nil && running.Head.variant == entry.Head.variant:
		r.Body = running.Follow(r.Body)
		return r, nil
	case whole && cached == nil && !q.growing():
		f := s.fill(q, res)
		r.Body, r.filling, entry.Head.filling, entry.Recall = f, true, true, f.recall
		if length := res.Length(); length >= 0 && length <= wire.DefaultChunkSize {
			return s.drain(q, r)
		}
	default:
		return r, nil
	}
	r.Body = s.shared.Share(sharedKey(q, res.Status), entry, r.Body)
	return r, nil
}

// sharedKey names the requests that a response with a status can answer.
func sharedKey(q request, status int) string {
	switch status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo:
		return q.identity.String()
	case http.StatusPartialContent:
		return q.identity.String() + " " + q.viewer.Selection.Get("Range")
	}
	return q.asked.Address() + " refused " + q.viewer.Credentials
}

// join lets a viewer read a response that was asked for by another.
func (s *Supply) join(ctx context.Context, q request) (r Resolution, joined bool) {
	if q.viewer.Selection["If-Range"] != nil || q.viewer.Selection["If-Match"] != nil {
		return r, false
	}
	for _, status := range []int{http.StatusPartialContent, http.StatusOK, http.StatusNotFound} {
		entry := s.shared.Find(sharedKey(q, status))
		if entry == nil || !s.mayJoin(ctx, q, entry) {
			continue
		}
		if body := entry.Join(); body != nil {
			head := entry.Head
			r = Resolution{Body: body, Status: head.Status, Header: passedHeader(origin.Answer{Response: head.Response}, "hit"), Refusal: head.refusal, filling: head.filling}
			r.Header.Set("Age", ageOf(head.Response))
			return r.until(q.ctx), true
		}
	}
	return r, false
}

func (s *Supply) mayJoin(ctx context.Context, q request, entry *fanout.Entry[sharedHead]) bool {
	head := entry.Head
	if head.variant != q.variant(head.Response) || q.predates(&wire.Stored{ReceivedUnixMs: head.Received.UnixMilli()}) && head.Status != http.StatusOK {
		return false
	}
	fresh := q.library.Rules(s.heuristic(q, head.Response, -1)).Use(q.viewer.Header, head.Response, time.Now()) == httpcache.Fresh
	body, complete := entry.Whole()
	switch {
	case head.refusal != nil:
		return fresh
	case complete:
		return fresh || s.sameTail(ctx, q, body)
	case !hasValidator(head.Header) && q.player != nil && q.listed == nil && time.Since(head.Received) > joinWithin:
		return false
	}
	// Media that is still arriving is as new as any. A viewer with credentials
	// may be the reason why the origin wants to be asked.
	return fresh || !q.viewer.Personal() && !origin.IsText(head.Header.Get("Content-Type"))
}

// sameTail revalidates a range of a growing file, whose validators change all the time.
func (s *Supply) sameTail(ctx context.Context, q request, body []byte) bool {
	span, _ := q.viewer.Span()
	tail := body[max(0, len(body)-tailSize):]
	span.From = span.To - int64(len(tail))
	res, err := q.library.Forward(ctx, q.viewer.Selecting(http.Header{"Range": {span.Range()}}), lookup(q))
	if err != nil {
		return false
	}
	defer res.Body.Close()
	return res.Status == http.StatusPartialContent && bytes.Equal(res.Head, tail)
}

// refused gives a viewer the origin's own refusal.
func (s *Supply) refused(q request, refusal *origin.Refusal) Resolution {
	res := refusal.Response()
	r, rules := passed(res), q.library.Rules(0)
	r.Refusal = refusal.Failure
	if res.Status == http.StatusRequestedRangeNotSatisfiable || res.Status == http.StatusPreconditionFailed || len(res.Cookies) > 0 || q.listed != nil || q.library.Guarded() {
		return r
	}
	if left := rules.FreshFor(res.Response, time.Now()); left > 0 && rules.Storable(q.viewer.Header, res.Response) {
		head := sharedHead{Response: res.Response, variant: q.variant(res.Response), refusal: refusal.Failure}
		body := s.shared.Share(sharedKey(q, http.StatusNotFound), &fanout.Entry[sharedHead]{Head: head, Keep: min(left, refusalLife)}, refusal.Response().Body)
		_, _ = io.Copy(io.Discard, body) // it is in memory
		_ = body.Close()
	}
	return r
}

// asDocument reads a response for an asker that cannot take one as it comes.
func asDocument(q request, r Resolution) (Resolution, error) {
	defer r.close()
	if r.Refusal != nil {
		return Resolution{}, r.Refusal
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, playlist.MaxSize+1))
	if err == nil && len(body) > playlist.MaxSize {
		err = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "%s cannot be cached, and is too large to pass whole; open it in a player, through a peer of this release", q.identity.Display())
	}
	if err != nil {
		return Resolution{}, err
	}
	return Resolution{Document: &wire.Document{Name: q.identity.String(), Body: body, ContentType: strings.ToValidUTF8(r.Header.Get("Content-Type"), "")}}, nil
}

// bypass remembers the files for which a viewer's own request should go straight
// to the origin, so that it neither waits for another's nor is made twice.
type bypass struct {
	mu    sync.Mutex
	files map[name.Name]bypassed
}

type bypassed struct {
	until   time.Time
	growing bool
}

func (b *bypass) note(n name.Name, life time.Duration, growing bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.files) >= titles.MaxPlaylists {
		maps.DeleteFunc(b.files, func(_ name.Name, file bypassed) bool { return time.Now().After(file.until) })
	}
	if b.files == nil || len(b.files) >= titles.MaxPlaylists {
		b.files = map[name.Name]bypassed{}
	}
	b.files[n] = bypassed{time.Now().Add(life), growing}
}

func (b *bypass) has(n name.Name) (noted, growing bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	noted = time.Now().Before(b.files[n].until)
	return noted, noted && b.files[n].growing
}

func (b *bypass) forget(n name.Name) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.files, n)
}
