package supply

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/access"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// This file answers for a library with access = origin. A viewer gets either its own
// response from the origin, or the secret of a title that the origin has just given
// it too. Nothing else is shared, and no copy stands in for an origin that is down.

// errSignIn is for an asker that brings no viewer's request, and for a listing.
func errSignIn(library string) error {
	return wire.Fail(wire.Cause_CAUSE_REFUSED, "the site behind library %s decides who may watch; sign in there, and open the video in its page", library)
}

// admit is consider for a guarded library.
func (s *Supply) admit(ctx context.Context, q request) (Resolution, error) {
	if q.player == nil {
		return Resolution{}, errSignIn(q.asked.Library)
	}
	t := s.named(q.identity)
	q.viewer = q.viewer.Anew()
	q.use.Viewer = q.viewer
	switch apart, _ := s.bypass.has(q.own()); {
	case t != nil && !t.Sealed():
		s.Titles.Retire(t.ID)
		s.deleted(t.Name)
		return Resolution{}, errAgain
	case isPlaylistName(q.identity):
		q.viewer = q.viewer.Selecting(nil)
		return s.forwardOwn(ctx, q)
	case q.passes() || q.growing():
		return s.forwardOwn(ctx, q)
	case apart:
		return s.forwardApart(ctx, q)
	case t != nil:
		return s.authorise(ctx, q, t)
	}
	r, own, err := s.collapse(ctx, q, "open "+q.identity.String(), s.discoverSealed)
	if !own && (!isOutage(err) || statusOf(err) != 0) {
		return Resolution{}, errAgain
	}
	return r, err
}

// own names the file as this viewer alone gets it.
func (q request) own() name.Name {
	return name.Name{Library: q.identity.Library, Query: q.viewer.Digest()}
}

// seeks reports whether the player may come back for another part of the file.
func (q request) seeks() bool { return q.viewer.Selection["Range"] != nil }

// forwardOwn puts the viewer's own request to the origin. A cookie that a sign-in page
// has set on the way must not go with it, since the viewer has not been there.
func (s *Supply) forwardOwn(ctx context.Context, q request) (Resolution, error) {
	q.viewer = q.viewer.Anew()
	return s.forward(ctx, q)
}

// forwardApart is for a viewer whose file cannot be shared. Its next requests go
// straight to the origin too.
func (s *Supply) forwardApart(ctx context.Context, q request) (Resolution, error) {
	s.bypass.note(q.own(), unstoredFor, false)
	return s.forwardOwn(ctx, q)
}

// discoverSealed opens a file as its first viewer. That request is its authorisation.
func (s *Supply) discoverSealed(ctx context.Context, q request) (Resolution, error) {
	if s.named(q.identity) != nil {
		return Resolution{}, errAgain
	}
	asked := time.Now()
	file, err := q.library.Open(ctx, q.asked, q.use)
	if _, unusable := errors.AsType[origin.Unusable](err); unusable || wire.CauseOf(err) == wire.Cause_CAUSE_CHANGED {
		return s.forwardApart(ctx, q)
	} else if err != nil {
		return Resolution{}, err
	}
	a, head, version := file.Answer(), file.Head(), file.Version()
	why := q.library.Unshareable(version, a)
	if kind := name.ContentType(q.identity, version.ContentType); !isPage(q, a, head) && strings.HasPrefix(kind, "video/") {
		q.library.NoteOpened(origin.Opened{Name: q.asked, Size: version.Size, Unshareable: why})
	}
	switch doubted, _ := s.bypass.has(q.identity); {
	case playlist.Resembles(head):
		q.viewer = q.viewer.Selecting(nil)
	case isPage(q, a, head) || isKey(q, version.Size):
	case errors.Is(why, origin.ErrBrandNew) && !doubted:
		s.bypass.note(q.identity, unstoredFor, false) // the next request shows which it is
	case why != nil:
		s.Log.Debug("a file passes through for each viewer", "file", q.identity.Display(), "why", why)
		s.bypass.note(q.own(), unstoredFor, false)
	default:
		r, err := s.adopt(q, file)
		if err != nil {
			return r, err
		}
		return granted(r.Title, s.grant(q, r.Title, asked, a), "fwd=miss"), nil
	}
	if res := file.Pass(q.viewer); res != nil {
		return s.take(q, res)
	}
	file.Close()
	return s.forwardOwn(ctx, q)
}

// authorise asks the origin about a viewer, unless it has said yes a moment ago.
func (s *Supply) authorise(ctx context.Context, q request, t *titles.Title) (Resolution, error) {
	viewer := q.viewer.Digest()
	if grant, has := s.grants.Use(t.ID, viewer, q.seeks()); has {
		return granted(t, grant, "hit"), nil
	}
	r, err := s.flights.do(ctx, s.Env, "admit "+t.ID.String()+viewer, func(ctx context.Context) (Resolution, error) {
		asked := time.Now()
		a, err := q.library.Admit(ctx, q.viewer, t.Evidence())
		if err != nil {
			return Resolution{}, err
		}
		return granted(t, s.grant(q, t, asked, a), "fwd=stale"), nil
	})
	if ctx.Err() != nil || err == nil || isOutage(err) && !isWithheld(err) {
		return r, err
	}
	switch s.grants.Withdraw(t.ID, viewer); {
	case errors.Is(err, origin.ErrOtherFile) && !s.grants.Watched(t.ID):
		// While the origin gives others the title, this viewer's file is no new version.
		s.retireChanged(t)
		return r, errAgain
	case errors.Is(err, origin.ErrOtherFile):
		return s.forwardApart(ctx, q)
	case errors.Is(err, origin.ErrNotGiven) && q.viewer.AtSite():
		return r, errSignIn(q.asked.Library) // the front lets the site answer
	case errors.Is(err, origin.ErrNotGiven):
		return s.forwardOwn(ctx, q)
	}
	return r, err
}

func isWithheld(err error) bool {
	return errors.Is(err, origin.ErrOtherFile) || errors.Is(err, origin.ErrNotGiven)
}

// grant notes the origin's yes to a question that was sent at a given time.
func (s *Supply) grant(q request, t *titles.Title, asked time.Time, a origin.Answer) access.Grant {
	viewer := q.viewer
	return s.grants.Add(t.ID, viewer.Digest(), q.seeks(), asked, ownHeader(a), func(ctx context.Context) (http.Header, error) {
		library := s.Titles.Libraries.Get(t.Name.Library) // a reload may have replaced it
		if s.Titles.Get(t.ID) == nil || !library.Guarded() {
			return nil, access.ErrWithdrawn
		}
		evidence := t.Evidence()
		evidence.Again = true
		a, err := library.Admit(ctx, viewer, evidence)
		if err != nil && (isWithheld(err) || isDenial(err)) {
			return nil, access.ErrWithdrawn
		}
		return ownHeader(a), err
	})
}

// ownHeader returns what an answer for part of a file says of all of it, to its own viewer.
func ownHeader(a origin.Answer) http.Header {
	h := httpcache.Shared(a.Header)
	for _, field := range []string{"Date", "Content-Md5", "Content-Digest"} {
		h.Del(field)
	}
	if len(a.Cookies) > 0 {
		h["Set-Cookie"] = a.Cookies
	}
	return h
}

// granted is the one place in which a title's secret is handed out.
func granted(t *titles.Title, grant access.Grant, cacheStatus string) Resolution {
	h := grant.Header.Clone()
	h.Add("Cache-Status", "copacc; "+cacheStatus)
	return Resolution{Title: t, Status: http.StatusOK, Header: h, secret: t.Record().Secret, validUntil: grant.Until}
}

// Grant returns what lets the viewer read a sealed title, or nil.
func (r Resolution) Grant() *wire.Grant {
	if r.secret == nil {
		return nil
	}
	return &wire.Grant{Secret: r.secret, ValidMs: uint32(max(time.Until(r.validUntil), 0).Milliseconds())}
}

// checkAdmitted fails a title that has come by a way on which the origin was not
// asked, as when the proxies' settings differ.
func (q request) checkAdmitted(r Resolution) error {
	if r.secret == nil && r.Title != nil && r.Title.Sealed() || q.library.Guarded() && r.Title != nil && !r.Title.Sealed() {
		return wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the proxies differ on who may watch library %s; give it the same access on each", q.asked.Library)
	}
	return nil
}
