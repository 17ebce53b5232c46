package supply

import (
	"bytes"
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

// AnswerResolve tells a member what a name stands for now.
func (s *Supply) AnswerResolve(ctx context.Context, from node.Member, q *wire.Resolve) (resolved *wire.Resolved, err error) {
	var r Resolution
	forProxy := from.Role == wire.Role_ROLE_PROXY
	if forProxy {
		var n name.Name
		if n, err = name.Parse(q.Name); err == nil {
			r, err = s.resolveHere(ctx, request{asked: n, identity: s.Titles.Libraries.Identity(n), segment: q.Segment})
		}
	} else {
		s.Members.Opened(from.ID, q.Name)
		r, err = s.Resolve(ctx, q.Name)
	}
	if err == nil && !forProxy && r.Document.GetLastingUnixMs() != 0 {
		signed, err := s.Network.Sign(r.Document)
		return &wire.Resolved{SignedDocument: signed}, err
	}
	if err != nil || r.Document != nil {
		return &wire.Resolved{Document: r.Document}, err
	}
	t := r.Title
	resolved = &wire.Resolved{}
	same := bytes.Equal(q.HaveTitle, t.ID[:])
	if record := t.Record(); forProxy {
		if resolved.FreshMs = uint32(min(max(t.FreshFor(), 0), keeperTrust).Milliseconds()); !same || q.HaveRevision < record.Manifest.Revision {
			resolved.Record = record
		}
	} else if !same || q.HaveRevision < t.Current().Revision {
		resolved.Manifest, err = t.Manifest()
	}
	return resolved, err
}

// Browse lists a folder, or the libraries.
func (s *Supply) Browse(ctx context.Context, folder string, forProxy bool) (*wire.Listing, error) {
	listing := &wire.Listing{}
	if folder == "" {
		for _, library := range s.Overlay.Libraries() {
			listing.Entries = append(listing.Entries, &wire.Entry{Name: name.Name{Library: library}.String(), Folder: true})
		}
		return listing, nil
	}
	n, err := s.Titles.Libraries.Parse(folder)
	if err != nil {
		return nil, err
	}
	if library := s.Titles.Libraries[n.Library]; library != nil {
		listing, err := library.List(ctx, n)
		if cause := wire.CauseOf(err); err != nil && cause != wire.Cause_CAUSE_REFUSED && ctx.Err() == nil {
			// The origin is down or lists nothing, but what was watched still plays.
			if seen := s.listSeen(n); len(seen.Entries) > 0 {
				return seen, nil
			}
		}
		return listing, err
	}
	if !forProxy {
		if remote, err := s.Overlay.ViaKeeper(ctx, n, func(ctx context.Context, keeper peer.ID) error {
			answer, err := s.Network.Ask(ctx, keeper, &wire.Question{Kind: &wire.Question_Browse{Browse: &wire.Browse{Name: n.String()}}})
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
