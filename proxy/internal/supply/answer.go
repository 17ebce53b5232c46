package supply

import (
	"bytes"
	"context"
	"io"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/wire"
)

// AnswerResolve tells a member what a name stands for now. The caller sends the
// body, if there is one, and closes it.
func (s *Supply) AnswerResolve(ctx context.Context, from node.Member, q *wire.Resolve) (resolved *wire.Resolved, body io.ReadCloser, err error) {
	var r Resolution
	forProxy := from.Role == wire.Role_ROLE_PROXY
	if forProxy {
		var asked request
		if asked, err = s.newRequest(ctx, from.ID, q.Name, q.Request); err == nil {
			asked.segment, asked.listed = q.Segment, q.Listed
			r, err = s.resolveHere(ctx, asked)
		}
	} else {
		s.Members.Opened(from.ID, q.Name)
		r, err = s.ResolveRequest(ctx, from.ID, q.Name, q.Request, origin.Want{})
	}
	if err != nil {
		return nil, nil, err
	}
	resolved = &wire.Resolved{Passes: r.Body != nil, Refusal: r.Refusal, Grant: r.Grant()}
	if q.Request != nil && r.Header != nil {
		resolved.Head = &wire.Head{Status: uint32(r.Status), Fields: exchange.Fields(r.Header)}
	}
	if !forProxy && name.IsURL(q.Name) {
		resolved.Address = r.Address.Address()
	}
	switch t := r.Title; {
	case !forProxy && r.Document.GetLastingUnixMs() != 0:
		resolved.SignedDocument, err = s.Network.Sign(r.Document)
	case t == nil:
		resolved.Document = r.Document
	case forProxy:
		resolved.FreshMs, resolved.Stored = uint32(min(max(r.freshFor, 0), keeperTrust).Milliseconds()), t.Stored()
		if record := t.Record(); !bytes.Equal(q.HaveTitle, t.ID[:]) || q.HaveRevision < record.Manifest.Revision {
			resolved.Record = record
		}
	case !bytes.Equal(q.HaveTitle, t.ID[:]) || q.HaveRevision < t.Current().Revision || q.HaveUsableUntil != t.Current().UsableUntilUnixMs:
		resolved.Manifest, err = t.Manifest()
	}
	return resolved, r.Body, err
}

// Browse lists a folder, or the libraries.
func (s *Supply) Browse(ctx context.Context, folder string, forProxy bool) (*wire.Listing, error) {
	listing := &wire.Listing{}
	if folder == "" {
		for _, library := range s.Overlay.Libraries() {
			if !s.Titles.Libraries.Get(library).Guarded() {
				listing.Entries = append(listing.Entries, &wire.Entry{Name: name.Name{Library: library}.String(), Folder: true})
			}
		}
		return listing, nil
	}
	n, err := s.Titles.Libraries.Parse(folder)
	if err != nil {
		return nil, err
	}
	if library := s.Titles.Libraries.Get(n.Library); library.Guarded() {
		return nil, errSignIn(n.Library)
	} else if library != nil {
		listing, err := library.List(ctx, n)
		if cause := wire.CauseOf(err); err != nil && cause != wire.Cause_CAUSE_REFUSED && ctx.Err() == nil {
			// The origin is down or lists nothing, but what was watched still plays.
			if seen := s.listSeen(n); len(seen.Entries) > 0 {
				seen.Stale, seen.Incomplete = cause != wire.Cause_CAUSE_NOT_FOUND, true
				return seen, nil
			}
		}
		return listing, err
	}
	if !forProxy {
		if remote, err := s.Overlay.ViaKeeper(ctx, n, func(ctx context.Context, keeper peer.ID) error {
			answer, err := s.Network.Ask(ctx, keeper, &wire.Question{Kind: &wire.Question_Browse{Browse: &wire.Browse{Name: n.String(), Background: origin.InBackground(ctx)}}})
			listing = answer.GetListing()
			return err
		}); remote {
			return listing, err
		}
	}
	return nil, s.noLibrary(n.Library)
}

// listSeen lists a folder from the names in the catalog.
func (s *Supply) listSeen(folder name.Name) *wire.Listing {
	// If either fails, the origin's own error is the one to show.
	names, _ := s.Titles.Catalog.Current(folder.String())
	playlists, _ := s.Dir.Keys(playlistBucket, folder.String())
	return name.Listing(folder.String(), append(names, playlists...))
}
