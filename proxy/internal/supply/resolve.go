package supply

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// keeperTrust bounds how long a keeper's word on a version is used.
	keeperTrust = 5 * time.Second
	// maxRounds bounds how often one request starts over.
	maxRounds = 6
)

// errAgain says that what is known of a file has changed, and the request starts over.
var errAgain = errors.New("the file keeps changing at its origin")

// Resolution is what a name stands for now: a title, a document, or a response
// that passes through.
type Resolution struct {
	Title    *titles.Title
	Document *wire.Document
	// Body is for the caller to close. It ends with the context of the call, too.
	Body io.ReadCloser
	// Status and Header are for the player. Header is nil after a keeper of release 1.
	Status int
	Header http.Header
	// Refusal explains a status that is an error.
	Refusal *wire.Failure
	// Address is the name that was asked for, with any token.
	Address name.Name

	// filling is set if Body becomes a title once it has been read to its end.
	filling bool
	// variant, if shared is set, is that of the requests that may have Document too.
	variant string
	shared  bool
	// freshFor is how long Title may be served without asking its origin.
	freshFor time.Duration
	// secret opens a sealed Title. The viewer is admitted until validUntil.
	secret     []byte
	validUntil time.Time
}

// request is a name that somebody has asked for.
type request struct {
	// asked is spelt as the viewer did, and identity has only what tells files apart.
	asked, identity name.Name
	// player is nil for an asker that takes only a title or a document.
	player *wire.Request
	from   peer.ID
	began  time.Time
	// ctx ends when the asker leaves.
	ctx context.Context
	// local is set when the asker is in this neighborhood.
	local   bool
	part    *titles.Part
	segment bool
	listed  *wire.Listed
	// use says whom the first chunk of a new file is read for.
	use origin.Want

	// library and viewer are nil on a proxy that does not have the file's origin.
	library *origin.Library
	viewer  *origin.Viewer
	// round counts how often the request has started over.
	round int
}

func (s *Supply) newRequest(ctx context.Context, from peer.ID, text string, player *wire.Request) (q request, err error) {
	q = request{player: player, from: from, began: time.Now(), ctx: ctx}
	if q.asked, err = s.Titles.Libraries.Parse(cmp.Or(player.GetAddress(), text)); err != nil {
		return q, err
	}
	q.identity, q.library = s.Titles.Libraries.Identity(q.asked), s.Titles.Libraries.Get(q.asked.Library)
	if q.library != nil {
		q.viewer = q.library.Viewer(q.asked, exchange.Header(player.GetFields()))
	}
	return q, nil
}

// Resolve finds the current version of a file for this proxy, as a title or a document.
func (s *Supply) Resolve(ctx context.Context, text string) (Resolution, error) {
	return s.ResolveFor(ctx, text, origin.Want{})
}

// ResolveFor is Resolve for work with another claim on the uplink than a viewer's.
func (s *Supply) ResolveFor(ctx context.Context, text string, use origin.Want) (Resolution, error) {
	return s.ResolveRequest(ctx, s.Self, text, nil, use)
}

// ResolveRequest answers a player's request at a member of this neighborhood.
func (s *Supply) ResolveRequest(ctx context.Context, from peer.ID, text string, player *wire.Request, use origin.Want) (r Resolution, err error) {
	q, err := s.newRequest(ctx, from, text, player)
	if err != nil {
		return r, err
	}
	cached := s.Titles.Named(q.identity)
	due := cached != nil && time.Since(titles.ResponseOf(cached.Stored()).Received) > s.Revalidate()
	q.local, q.use, q.part = true, use, s.Titles.Parts.Find(q.identity)
	q.segment, q.listed = q.part != nil && q.part.Timed, s.Titles.Parts.Listed(q.identity, due, s.Revalidate())

	remote, err := s.Overlay.ViaKeeper(ctx, q.identity, func(ctx context.Context, keeper peer.ID) (err error) {
		r, err = s.resolveAt(ctx, keeper, q, cached)
		return err
	})
	if !remote {
		r, err = s.resolveHere(ctx, q)
	} else if cached != nil && isOutage(r.failure(err)) && titles.Usable(cached.Stored()) {
		r.close()
		r, err = hit(cached), nil
	}
	if err == nil {
		err = q.checkAdmitted(r)
	}
	switch r.Address = q.asked; {
	case err != nil:
	case r.Document != nil:
		s.Titles.Parts.Learn(r.Document, r.Header, q.asked.Canonical() != q.identity)
	case r.Title != nil:
		if q.viewer != nil && remote {
			r.Title.AddViewer(from, q.viewer) // in case this proxy becomes the keeper
		}
		if r.Title.Want(q.part); !r.Title.Stored().GetNoStore() {
			s.keepPrefix(r.Title)
		}
		if use.Purpose == "" && !r.Title.Measuring() {
			s.Holding.Pool.Opened(r.Title.Current())
		}
		s.readAhead(q, r.Title)
	}
	if remote && cached != nil && r.Title != nil && r.Title.ID != cached.ID || remote && isDenial(r.failure(err)) {
		s.Titles.Parts.Doubt(q.identity)
	}
	return r, err
}

// failure returns the error of a call, or else the refusal that it passes on.
func (r Resolution) failure(err error) error {
	if err == nil && r.Refusal != nil {
		return r.Refusal
	}
	return err
}

func (r Resolution) close() {
	if r.Body != nil {
		_ = r.Body.Close()
	}
}

// until has the body closed when ctx ends.
func (r Resolution) until(ctx context.Context) Resolution {
	if r.Body != nil {
		context.AfterFunc(ctx, r.close)
	}
	return r
}

// trusts reports whether a keeper's recent word on a title does for this request.
func (q request) trusts(t *titles.Title) bool {
	if t == nil || t.Sealed() || t.FreshFor() <= 0 || q.viewer == nil || q.viewer.Personal() || q.passes() || q.growing() || q.beyond(t) {
		return false
	}
	stored := t.Stored()
	return stored == nil || q.viewer.Header["Cache-Control"] == nil && !q.predates(stored) &&
		slices.Contains(stored.Variants, q.variant(titles.ResponseOf(stored)))
}

// resolveAt asks a file's keeper.
func (s *Supply) resolveAt(ctx context.Context, keeper peer.ID, q request, cached *titles.Title) (r Resolution, err error) {
	if q.trusts(cached) {
		return hit(cached), nil
	}
	resolve := &wire.Resolve{Name: q.asked.Address(), Segment: q.segment, Request: q.player, Listed: q.listed}
	if cached != nil {
		resolve.HaveTitle, resolve.HaveRevision = cached.ID[:], cached.Record().Manifest.Revision
	}
	answer, body, err := s.Network.AskFor(ctx, keeper, &wire.Question{Kind: &wire.Question_Resolve{Resolve: resolve}})
	resolved := answer.GetResolved()
	r = Resolution{Document: resolved.GetDocument(), Body: body, Refusal: resolved.GetRefusal()}.until(q.ctx)
	if head := resolved.GetHead(); head != nil {
		r.Status, r.Header = int(head.Status), exchange.Header(head.Fields)
	}
	if cached != nil && isDenial(r.failure(err)) {
		s.deny(cached, q.viewer, r.failure(err))
	}
	if err != nil || r.Document != nil || body != nil {
		return r, err
	}
	if r.Title = cached; resolved.GetRecord() != nil {
		// The keeper has the last word on a file that this proxy took for gone.
		if err := resolved.Record.Manifest.Check(); err != nil {
			return r, err
		}
		s.Titles.Catalog.Revive(resolved.Record.Manifest.ID())
		if err := s.Titles.Save(resolved.Record); err != nil {
			return r, err
		}
		if r.Title = s.Titles.Get(resolved.Record.Manifest.ID()); r.Title == nil && cached != nil {
			// This proxy has seen a later version than the keeper, as after a partition.
			r.Title = cached
			s.News.RecordChanged(cached.ID)
		}
	}
	if r.Title == nil {
		return r, wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the proxies do not agree yet on the version of %s; try again", q.identity.Display())
	}
	if grant := resolved.GetGrant(); grant != nil {
		r.secret, r.validUntil = grant.Secret, time.Now().Add(time.Duration(grant.ValidMs)*time.Millisecond)
	}
	if resolved.GetStored() != nil {
		s.Titles.Confirm(r.Title, resolved.Stored)
	}
	r.Title.Trust(min(time.Duration(resolved.GetFreshMs())*time.Millisecond, keeperTrust, s.Revalidate()))
	return r, nil
}

// resolveHere answers as the file's keeper.
func (s *Supply) resolveHere(ctx context.Context, q request) (r Resolution, err error) {
	if q.library == nil {
		if cached := s.Titles.Named(q.identity); cached != nil && titles.Usable(cached.Stored()) {
			return hit(cached), nil
		}
		return r, s.noLibrary(q.asked.Library)
	}
	q.use.Viewer = q.viewer
	for err = errAgain; errors.Is(err, errAgain) && q.round < maxRounds; q.round++ {
		r, err = s.consider(ctx, q)
	}
	if refusal, ok := errors.AsType[*origin.Refusal](err); ok {
		r, err = s.refused(q, refusal), nil
	}
	// An address that ends in a slash may still be a video's.
	if q.identity.IsFolder() && (origin.IsText(r.Header.Get("Content-Type")) && r.Body != nil && r.Refusal == nil || r.Refusal != nil && q.asked.Query == "") {
		r.close()
		return Resolution{}, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "%s is a folder", q.identity.Display())
	}
	if span, single := q.viewer.Span(); r.filling && (q.player == nil || span.From > 0 || !single) {
		r, err = s.seek(ctx, q, r)
	}
	if r.Body != nil && q.player == nil {
		return asDocument(q, r)
	}
	if r.Title != nil {
		r.Title.AddViewer(q.from, q.viewer)
		s.awaitTimeline(ctx, r.Title, q.segment)
	}
	return r, err
}

// consider finds the cheapest way that is right for a request: a title, a response
// that others are reading, and only then the origin.
func (s *Supply) consider(ctx context.Context, q request) (Resolution, error) {
	if q.library.Guarded() {
		return s.admit(ctx, q)
	}
	if s.documents.expects(q) {
		return s.playlist(ctx, q)
	}
	cached := s.named(q.identity)
	switch {
	case cached != nil && cached.Sealed():
		s.Titles.Retire(cached.ID) // the library has been opened to all members
		return Resolution{}, errAgain
	case q.passes():
		if q.player.GetGrowing() {
			s.bypass.note(q.identity, growingFor, true)
		}
		return s.forward(ctx, q)
	case cached != nil && !q.growing():
		return s.reuse(ctx, q, cached)
	case s.documents.load(q.identity) != nil:
		return s.playlist(ctx, q)
	}
	if r, joined := s.join(ctx, q); joined {
		return r, nil
	}
	if bypassed, _ := s.bypass.has(q.identity); bypassed && q.player != nil {
		return s.forward(ctx, q)
	}
	key, work := "open "+q.identity.String(), s.discover
	if q.growing() {
		key, work = key+" "+q.viewer.Selection.Get("Range"), s.forward
	}
	r, own, err := s.collapse(ctx, q, key, work)
	if _, refused := errors.AsType[*origin.Refusal](err); !own && (err == nil || refused) {
		return Resolution{}, errAgain
	}
	return r, err
}

// collapse does work once for all who want it at the same time, and reports
// whether it was done for this request. Only then may the result's body and cookies
// be used. A request that has started over waits only for those with its own
// credentials, and after that for nobody.
func (s *Supply) collapse(ctx context.Context, q request, key string, work func(context.Context, request) (Resolution, error)) (r Resolution, own bool, err error) {
	if q.round > 0 || q.viewer.Header["Authorization"] != nil {
		key += " for " + q.viewer.Credentials
	}
	if q.round > 1 {
		key += " " + rand.Text()
	}
	return s.flights.lead(ctx, s.Env, key, func(ctx context.Context) (Resolution, error) {
		r, err := work(ctx, q)
		return r.until(q.ctx), err
	})
}

// passes reports whether the request is known to be no business of the caches.
func (q request) passes() bool { return q.listed.GetUncached() || q.player.GetGrowing() }

// growing reports whether the request is for a range that a live playlist lists.
func (q request) growing() bool { return q.listed.GetGrowing() && q.player != nil }

// variant tells apart the requests that the origin may answer with different
// files. To some servers a bare + or ; is not the same as an encoded one.
func (q request) variant(r httpcache.Response) string {
	variant := q.library.Rules(0).Variant(q.viewer.Header, r)
	for _, special := range []string{"+", ";"} {
		if q.library.Remote() && strings.Contains(q.asked.SpeltPath(), special) && strings.Contains(q.identity.Path, special) {
			variant += special
		}
	}
	return variant
}

func (s *Supply) noLibrary(library string) error {
	if len(s.Network.Proxies()) > len(s.Overlay.View().Members) {
		return wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "no proxy that answers has a library named %q", library)
	}
	names := s.Overlay.Libraries()
	if len(names) == 0 {
		return wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "the proxy has no libraries; its operator can add one with --origin")
	}
	return wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "there is no library named %q; a name is LIBRARY/PATH, and the libraries are %q", library, names)
}
