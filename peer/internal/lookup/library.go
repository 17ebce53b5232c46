package lookup

import (
	"bytes"
	"context"
	"time"

	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/wire"
)

// Browse lists a folder. Without a proxy it lists what this peer has parts of.
func (l *Lookup) Browse(ctx context.Context, name string) (*wire.Listing, error) {
	answer, err := l.ask(ctx, &wire.Question{Kind: &wire.Question_Browse{Browse: &wire.Browse{Name: name}}})
	listing := answer.GetListing()
	if detached(err) {
		listing = l.archive.List(name)
		listing.Stale = true
	} else if err != nil {
		return nil, err
	}
	return l.glance(listing), nil
}

// Search finds files in all libraries. Without a proxy that can search, it looks
// among those that this peer has parts of.
func (l *Lookup) Search(ctx context.Context, q *wire.Search) (*wire.Listing, error) {
	answer, err := l.ask(ctx, &wire.Question{Kind: &wire.Question_Search{Search: q}})
	listing := answer.GetListing()
	// A proxy of release 1 refuses the question.
	if detached(err) || l.Upstream() != "" && wire.CauseOf(err) == wire.Cause_CAUSE_REFUSED {
		listing = browse.NewIndex(l.archive.Names("")...).Search(q, func(string) bool { return true })
		listing.Incomplete = true
	} else if err != nil {
		return nil, err
	}
	return l.glance(listing), nil
}

// own returns a title that this peer may play from its own disk without asking, or nil.
func (l *Lookup) own(name string) *fetch.Title {
	t := l.archive.ByName(name)
	if t == nil || t.NoStore || t.UsableUntilUnixMs != 0 && time.Now().UnixMilli() >= t.UsableUntilUnixMs {
		return nil
	}
	return t
}

// glance adds what this peer's own disk holds. A distant proxy is asked for no previews.
func (l *Lookup) glance(listing *wire.Listing) *wire.Listing {
	if listing == nil {
		return &wire.Listing{}
	}
	alone, distant := l.Upstream() == "", l.Distant()
	for _, entry := range listing.Entries {
		if distant {
			entry.PreviewMs = 0
		}
		if alone || entry.DurationMs > 0 {
			if t := l.own(entry.Name); t != nil && (entry.Size == 0 || entry.Size == t.Size) {
				t.Glance(entry, l.core.Store.Held(t.ID()))
			}
		}
	}
	return listing
}

// Peek returns a chunk from a nearby proxy's caches, or else from this peer's own disk.
func (l *Lookup) Peek(ctx context.Context, q *wire.Peek) (*wire.Peeked, error) {
	if l.Upstream() != "" && !l.Distant() {
		if answer, _ := l.ask(ctx, &wire.Question{Kind: &wire.Question_Peek{Peek: q}}); answer.GetPeeked() != nil {
			return answer.GetPeeked(), nil
		}
	}
	if t := l.own(q.Name); t != nil && int(q.Index) < t.Chunks() {
		key := t.Key(int(q.Index))
		if got, err := l.core.Store.Get(key); err == nil {
			defer got.Release()
			if got.CID == l.archive.CID(key) {
				return &wire.Peeked{Title: t.Title, Size: t.Size, ChunkSize: t.ChunkSize, Data: bytes.Clone(got.Data)}, nil
			}
		}
	}
	return nil, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "no cache nearby has that part of the file")
}
