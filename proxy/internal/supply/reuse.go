package supply

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// Where the origin states no lifetime, a viewer waits for a revalidation only so
	// long before getting the cached version. A stream has many files, so it waits
	// less for each, and not at all for an origin that is known to be slower.
	filePatience   = time.Second
	streamPatience = 200 * time.Millisecond
	// downTrust is how long a cached version is served without asking again
	// after its origin has failed to answer.
	downTrust = 2 * time.Second
	// A tinyFile costs no more to fetch again than to ask about.
	tinyFile = 4 << 10
	// liveLifetime is the least that a live segment counts as unchanged, unless
	// its origin says otherwise.
	liveLifetime = 6 * time.Second
)

// errImpatient says that a revalidation goes on without its viewer.
var errImpatient = wire.Fail(wire.Cause_CAUSE_TIMEOUT, "the origin has not answered yet")

// heuristic returns the lifetime of a response that states none.
func (s *Supply) heuristic(q request, r httpcache.Response, size int64) time.Duration {
	switch {
	case q.library.Rules(0).Ignore && !q.listed.GetLive():
		return s.Revalidate()
	case size == 0, q.library.Remote() && !hasValidator(r.Header) && origin.IsText(r.Header.Get("Content-Type")) && size <= tinyFile:
		return 0 // it is about to be written, or a script has made it
	case q.listed.GetLive():
		return min(s.Revalidate(), max(liveLifetime, 3*time.Duration(q.listed.DurationMs)*time.Millisecond))
	}
	return s.Revalidate()
}

// predates reports whether a copy was last confirmed before its playlist came to list it.
func (q request) predates(stored *wire.Stored) bool {
	return q.listed.GetSinceMs() > 0 && stored.GetReceivedUnixMs() < q.began.UnixMilli()-q.listed.SinceMs
}

// beyond reports whether the viewer knows of bytes that a title lacks, as when a file has grown.
func (q request) beyond(t *titles.Title) bool {
	span, _ := q.viewer.Span()
	return max(span.From+1, span.To) > t.Record().Manifest.Size && q.viewer.Selection["Range"] != nil
}

// useOf says how a stored response may answer a request, and for how long it stays fresh.
func (s *Supply) useOf(q request, stored *wire.Stored, size int64) (httpcache.Use, time.Duration) {
	r, now := titles.ResponseOf(stored), time.Now()
	rules := q.library.Rules(s.heuristic(q, r, size))
	use, left := rules.Use(q.viewer.Header, r, now), rules.FreshFor(r, now)
	// What was confirmed while the request waited is as good as its own revalidation.
	confirmed := stored.GetReceivedUnixMs() >= q.began.UnixMilli() && q.round > 0
	switch {
	case stored.GetDenied() || stored.GetNoStore() || q.predates(stored):
		return httpcache.Stale, 0
	case confirmed && hasValidator(r.Header) && (use == httpcache.Due || !q.viewer.Personal()):
		return httpcache.Fresh, left
	case use == httpcache.Due && stored != nil && (q.listed.GetLive() || rules.Heuristic < s.Revalidate()):
		return httpcache.Stale, 0
	case use < httpcache.Due && stored.GetRedirected() && now.Sub(r.Received) > s.Revalidate():
		return httpcache.Due, 0 // the lifetime is the target's, and not the redirect's
	case use == httpcache.Due && q.listed.GetVouched():
		return httpcache.Fresh, 0
	}
	return use, left
}

// reuse answers from a title, after asking its origin where that is needed.
func (s *Supply) reuse(ctx context.Context, q request, t *titles.Title) (Resolution, error) {
	stored := t.Stored()
	switch {
	case stored.GetNoStore() && q.player != nil:
		return s.forward(ctx, q)
	case stored != nil && !slices.Contains(stored.Variants, q.variant(titles.ResponseOf(stored))):
		return s.otherVariant(ctx, q, t)
	}
	use, left := s.useOf(q, stored, t.Record().Manifest.Size)
	if use != httpcache.Stale && q.beyond(t) && stored.GetReceivedUnixMs() < q.began.UnixMilli() {
		span, _ := q.viewer.Span()
		if modified := t.Record().Manifest.ModifiedUnix; span.From >= t.Record().Manifest.Size || time.Since(time.Unix(modified, 0)) < time.Hour {
			use = httpcache.Stale
		}
	}
	if use == httpcache.Fresh || t.Unanswered() && titles.Usable(stored) {
		r := hit(t)
		r.freshFor = left
		return r, nil
	}
	r, own, err := s.revalidate(ctx, q, use, q.listed != nil, "check "+t.ID.String(), func(ctx context.Context, q request) (Resolution, error) {
		return s.check(ctx, q, t)
	})
	switch {
	case ctx.Err() != nil:
		return Resolution{}, ctx.Err()
	case errors.Is(err, errImpatient):
		return hit(t), nil
	case s.standsIn(q, t.Stored(), err):
		s.Log.Debug("cannot revalidate", "title", t.Name.Display(), "cause", err)
		t.NoteUnanswered(min(downTrust, s.Revalidate()))
		return hit(t), nil
	case own:
		return r, err
	}
	return Resolution{}, errAgain
}

// standsIn reports whether a copy is served in place of an origin's failure.
func (s *Supply) standsIn(q request, stored *wire.Stored, err error) bool {
	_, stated := q.library.Rules(0).Lifetime(titles.ResponseOf(stored))
	limited := statusOf(err) == http.StatusTooManyRequests && !stated
	return (isOutage(err) && !errors.Is(err, errAgain) || limited) && titles.Usable(stored)
}

// revalidate starts or joins a revalidation, and waits for as long as use says.
// After that it returns errImpatient.
func (s *Supply) revalidate(ctx context.Context, q request, use httpcache.Use, stream bool, key string,
	work func(context.Context, request) (Resolution, error),
) (r Resolution, own bool, err error) {
	var patience time.Duration
	switch {
	case use == httpcache.Stale:
		return s.collapse(ctx, q, key+" for "+q.viewer.Credentials, work)
	case use == httpcache.Refresh:
	case !stream || s.Revalidate() == 0:
		patience = filePatience
	case q.library.TimeFor(0) < streamPatience/2:
		patience = streamPatience
	}
	waiting, cancel := context.WithTimeoutCause(ctx, patience, errImpatient)
	defer cancel()
	return s.collapse(waiting, q, key, work)
}

// check asks the origin whether a title is still its file.
func (s *Supply) check(ctx context.Context, q request, t *titles.Title) (r Resolution, err error) {
	size, before := t.Record().Manifest.Size, titles.ResponseOf(t.Stored())
	var a origin.Answer
	if q.library.Remote() && t.Stored() != nil && (size <= tinyFile || size <= wire.DefaultChunkSize && !hasValidator(before.Header)) {
		var res *origin.Response
		if a, res, err = s.refetch(ctx, q, t); res != nil {
			s.retireChanged(t)
			return s.take(q, res)
		}
	} else {
		var file *origin.File
		if file, err = t.Source(keeping{s, t}); err == nil {
			a, err = file.Check(ctx, q.viewer)
		}
	}
	switch {
	case err == nil:
		return s.confirm(q, t, a)
	case wire.CauseOf(err) == wire.Cause_CAUSE_CHANGED || s.Titles.Get(t.ID) == nil:
		s.retireChanged(t)
		return r, errAgain
	case isDenial(err):
		s.deny(t, q.viewer, err)
	}
	return r, err
}

// refetch revalidates a small title by asking for all of it. It returns the
// response if that is another file.
func (s *Supply) refetch(ctx context.Context, q request, t *titles.Title) (origin.Answer, *origin.Response, error) {
	before := titles.ResponseOf(t.Stored())
	conditions := before.Conditions()
	if _, stated := q.library.Rules(0).Lifetime(before); !stated {
		conditions.Del("If-Modified-Since") // it would hide a file that was replaced by an older one
	}
	res, err := q.library.Forward(ctx, q.viewer.Selecting(conditions), lookup(q))
	if err != nil {
		return origin.Answer{}, nil, err
	}
	body, err := io.ReadAll(io.LimitReader(res.Body, t.Record().Manifest.Size+1))
	switch same := int64(len(body)) == t.Record().Manifest.Size && (len(body) == 0 || t.CIDs.Get(0).Known() && t.CIDs.Get(0).Matches(body)); {
	case err != nil, res.Status == http.StatusNotModified, same && isWhole(res.Answer):
	case isPage(q, res.Answer, res.Head) && !origin.IsText(before.Header.Get("Content-Type")):
		err = origin.ErrPage(q.identity)
	default:
		res.Body = prepend(body, res.Body)
		return res.Answer, res, nil
	}
	_ = res.Body.Close()
	return res.Answer, nil, err
}

// prepend puts back what has been read of a body.
func prepend(read []byte, rest io.ReadCloser) io.ReadCloser {
	return struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(read), rest), rest}
}

// confirm notes that the origin has answered a viewer with a title's own version.
func (s *Supply) confirm(q request, t *titles.Title, a origin.Answer) (Resolution, error) {
	stored := s.storedOf(q, a, t.Stored())
	r := served(t, stored, "fwd=stale", a.Cookies)
	switch {
	case stored.NoStore == t.Stored().GetNoStore():
		s.Titles.Confirm(t, stored)
		t.Trust(0)
		_, r.freshFor = s.useOf(q, stored, t.Record().Manifest.Size)
	case stored.NoStore && (q.viewer.Personal() || q.library.Rules(0).Storable(nil, titles.ResponseOf(stored))):
		// This answer is not for others, so they ask for themselves.
	default:
		s.Titles.Retire(t.ID)
		return Resolution{}, errAgain
	}
	return r, nil
}

// otherVariant answers a request of a kind that the origin has not yet answered
// with this title. One request shows whether it does, and else brings the other file.
func (s *Supply) otherVariant(ctx context.Context, q request, t *titles.Title) (Resolution, error) {
	before, selection := titles.ResponseOf(t.Stored()), q.viewer.Selection.Clone()
	tag, varies := before.Header.Get("ETag"), before.Header["Vary"] != nil
	if varies && strings.HasPrefix(tag, "W/") {
		tag = ""
	}
	selection.Del("If-Modified-Since")
	if selection.Del("If-None-Match"); tag != "" {
		selection.Set("If-None-Match", tag)
	}
	res, err := q.library.Forward(ctx, q.viewer.Selecting(selection), passing(q))
	if err != nil {
		// A field that only names the browser is not worth an outage.
		if !q.viewer.Personal() && !t.Stored().Personal && s.standsIn(q, t.Stored(), err) {
			return hit(t), nil
		}
		return Resolution{}, err
	}
	same := tag != "" && res.Header.Get("ETag") == tag ||
		tag == "" && !varies && before.Header["Last-Modified"] != nil && slices.Equal(before.Header["Last-Modified"], res.Header["Last-Modified"])
	if res.Status == http.StatusNotModified || same && sizeOf(res.Answer) == t.Record().Manifest.Size {
		_ = res.Body.Close()
		return s.confirm(q, t, res.Answer)
	}
	if !t.Wanted() && time.Since(before.Received) > titles.Idle {
		s.Titles.Retire(t.ID) // the variant that is in demand takes its place
	}
	return s.take(q, res)
}

// retireChanged forgets a version that its origin has replaced.
func (s *Supply) retireChanged(t *titles.Title) {
	if s.Titles.Get(t.ID) == t {
		s.Log.Info("a file has changed at its origin", "title", t.Name.Display())
		s.Titles.Retire(t.ID)
		s.Titles.Parts.Doubt(t.Name)
	}
}

// deny takes note of a refusal. A file counts as gone only if nobody's credentials or
// spelling can be the reason. Otherwise its chunks stay, and each viewer has to ask the origin.
func (s *Supply) deny(t *titles.Title, viewer *origin.Viewer, err error) {
	if t.Sealed() {
		return // each viewer is asked about anyway
	}
	if wire.CauseOf(err) == wire.Cause_CAUSE_NOT_FOUND && (viewer == nil || !viewer.Personal() && !t.Respelt(viewer)) && !t.Stored().GetPersonal() {
		known := s.Titles.Get(t.ID) == t
		if s.retireChanged(t); known {
			s.deleted(t.Name)
		}
		return
	}
	denied := &wire.Stored{Variants: []string{""}}
	if stored := t.Stored(); stored != nil {
		denied = proto.CloneOf(stored)
	}
	denied.Denied, denied.UsableUntilUnixMs = true, never
	s.Titles.Confirm(t, denied)
	t.Trust(0)
	s.Titles.Parts.Doubt(t.Name)
}
