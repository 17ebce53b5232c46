package supply

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// checkPatience is how long a viewer waits for a revalidation before getting
	// the cached version.
	checkPatience = time.Second
	// downTrust is how long a cached version is served without asking again
	// after its origin has failed to answer.
	downTrust = 2 * time.Second
	// keeperTrust bounds how long a keeper's word on a version is used.
	keeperTrust = 5 * time.Second
)

// Resolution is what a name stands for now: a title, or a document.
type Resolution struct {
	Title    *titles.Title
	Document *wire.Document
}

// request is a name that somebody has asked for.
type request struct {
	// asked has the viewer's whole query, and identity only what tells files apart.
	asked, identity name.Name
	// Local is set when the asker is in this neighborhood.
	local   bool
	part    *titles.Part
	segment bool
	// use says whom the first chunk of a new file is read for.
	use origin.Want
}

// Resolve finds the current version of a file for a viewer in this neighborhood.
func (s *Supply) Resolve(ctx context.Context, text string) (Resolution, error) {
	return s.ResolveFor(ctx, text, origin.Want{})
}

// ResolveFor is Resolve for work with another claim on the uplink than a viewer's.
func (s *Supply) ResolveFor(ctx context.Context, text string, use origin.Want) (r Resolution, err error) {
	n, err := s.Titles.Libraries.Parse(text)
	if err != nil {
		return r, err
	}
	q := request{asked: n, identity: s.Titles.Libraries.Identity(n), local: true, use: use}
	q.part = s.Titles.Parts.Find(q.identity)
	q.segment = q.part != nil && q.part.Timed

	cached := s.Titles.Named(q.identity)
	if cached != nil && cached.FreshFor() > 0 {
		r.Title = cached
		cached.SetQuery(n.Query)
	} else {
		var remote bool
		remote, err = s.Overlay.ViaKeeper(ctx, n, func(ctx context.Context, keeper peer.ID) (err error) {
			r, err = s.resolveAt(ctx, keeper, q, cached)
			return err
		})
		if !remote {
			r, err = s.resolveHere(ctx, q)
		} else if cause := wire.CauseOf(err); cached != nil && (cause == wire.Cause_CAUSE_UNAVAILABLE || cause == wire.Cause_CAUSE_TIMEOUT) {
			r.Title, err = cached, nil
		}
	}
	switch {
	case err != nil:
	case r.Document != nil:
		s.Titles.Parts.Learn(r.Document)
	default:
		r.Title.Want(q.part)
		s.keepPrefix(r.Title)
	}
	return r, err
}

// resolveAt asks a file's keeper.
func (s *Supply) resolveAt(ctx context.Context, keeper peer.ID, q request, cached *titles.Title) (r Resolution, err error) {
	resolve := &wire.Resolve{Name: q.asked.String(), Segment: q.segment}
	if cached != nil {
		resolve.HaveTitle, resolve.HaveRevision = cached.ID[:], cached.Record().Manifest.Revision
	}
	answer, err := s.Network.Ask(ctx, keeper, &wire.Question{Kind: &wire.Question_Resolve{Resolve: resolve}})
	if cached != nil && wire.CauseOf(err) == wire.Cause_CAUSE_NOT_FOUND {
		s.Titles.Retire(cached.ID)
	}
	resolved := answer.GetResolved()
	if err != nil || resolved.GetDocument() != nil {
		return Resolution{Document: resolved.GetDocument()}, err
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
	r.Title.Trust(min(time.Duration(resolved.GetFreshMs())*time.Millisecond, keeperTrust, s.Revalidate))
	return r, nil
}

// resolveHere answers as the file's keeper.
func (s *Supply) resolveHere(ctx context.Context, q request) (r Resolution, err error) {
	library := s.Titles.Libraries[q.asked.Library]
	cached := s.Titles.Named(q.identity)
	switch {
	case library == nil && cached != nil:
		return Resolution{Title: cached}, nil
	case library == nil:
		return r, s.noLibrary(q.asked.Library)
	case q.identity.IsFolder():
		return r, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "%s is a folder", q.identity.Display())
	}
	// A title is in the catalog before it has been opened. Using it then would
	// ask the origin a second time.
	opening := "open " + q.identity.String()
	if cached != nil && !s.flights.underWay(opening) {
		cached.SetQuery(q.asked.Query)
		if err := s.revalidate(ctx, cached); err == nil {
			s.awaitTimeline(ctx, cached, q.segment)
			return Resolution{Title: cached}, nil
		} else if wire.CauseOf(err) != wire.Cause_CAUSE_CHANGED {
			return r, err
		}
	}
	if r.Document, err = s.documents.known(ctx, library, q); r.Document != nil || err != nil {
		return r, err
	}
	r, err = s.flights.do(ctx, s.Env, opening, func(ctx context.Context) (Resolution, error) {
		if t := s.Titles.Named(q.identity); t != nil {
			return Resolution{Title: t}, nil
		}
		return s.discover(ctx, library, q)
	})
	if r.Title != nil {
		s.awaitTimeline(ctx, r.Title, q.segment)
	}
	return r, err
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

// revalidate returns an error only if the origin has replaced or removed a file.
func (s *Supply) revalidate(ctx context.Context, t *titles.Title) error {
	if t.FreshFor() > 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, checkPatience)
	defer cancel()
	_, err := s.flights.do(ctx, s.Env, "check "+t.ID.String(), func(ctx context.Context) (r Resolution, err error) {
		file, _, err := t.Source(keeping{s, t})
		if err == nil {
			err = file.Check(ctx)
		}
		if err == nil {
			t.Trust(s.Revalidate)
		} else if !s.retireIfGone(t, err) {
			s.Log.Debug("cannot revalidate", "title", t.Name.Display(), "cause", err)
			t.Trust(min(downTrust, s.Revalidate))
			err = nil
		}
		return r, err
	})
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		t.Trust(min(downTrust, s.Revalidate))
		return nil
	}
	return err
}

// retireIfGone retires a title if err says that its origin no longer has it.
func (s *Supply) retireIfGone(t *titles.Title, err error) bool {
	cause := wire.CauseOf(err)
	if cause != wire.Cause_CAUSE_CHANGED && cause != wire.Cause_CAUSE_NOT_FOUND {
		return false
	}
	if s.Titles.Get(t.ID) == t {
		s.Log.Info("a file has changed at its origin", "title", t.Name.Display())
		s.Titles.Retire(t.ID)
	}
	return true
}
