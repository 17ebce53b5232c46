package supply

import (
	"context"
	"time"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// maxPlaylistDepth is how far playlists that list playlists are followed.
const maxPlaylistDepth = 2

// unguarded reports whether a copy may be shown to any member without a word from its origin.
func unguarded(s *wire.Stored) bool {
	return titles.Usable(s) && !s.GetDenied() && !s.GetPersonal() && !s.GetNoStore()
}

func (s *Supply) unguardedTitle(n name.Name) *titles.Title {
	t := s.Titles.Named(s.Titles.Libraries.Identity(n))
	if t == nil || t.Measuring() || !unguarded(t.Stored()) {
		return nil
	}
	return t
}

// Glance adds to an entry what this neighborhood knows and holds of it. It asks
// nobody. A stream takes long to look through, so that stops when ctx ends.
func (s *Supply) Glance(ctx context.Context, entry *wire.Entry) {
	n, err := name.Parse(entry.Name)
	switch {
	case err != nil || entry.Folder:
	case isPlaylistName(n):
		var duration time.Duration
		duration, entry.Ready = s.glanceAtStream(ctx, n, 0)
		entry.DurationMs = duration.Milliseconds()
	default:
		if t := s.unguardedTitle(n); t != nil {
			t.Current().Glance(entry, s.Holding.Held(t.ID))
		}
	}
}

// glanceAtStream returns a kept playlist's duration, and whether all its renditions are held.
func (s *Supply) glanceAtStream(ctx context.Context, n name.Name, depth int) (duration time.Duration, ready bool) {
	saved := s.documents.load(s.Titles.Libraries.Identity(n))
	if saved == nil || saved.Credentials != "" || !unguarded(saved.stored) || depth > maxPlaylistDepth || ctx.Err() != nil {
		return 0, false
	}
	q, err := s.newRequest(ctx, s.Self, n.String(), nil)
	if err != nil || q.library == nil {
		return 0, false
	}
	r, _ := s.rewrite(q, saved, "hit", nil) // without a document, nothing is known
	if r.Document == nil {
		return 0, false
	}
	parsed, err := titles.ParseRewritten(r.Document)
	if err != nil {
		return 0, false
	}
	ready = len(parsed.Keys) == 0
	for _, link := range parsed.Playlists {
		inner, _ := titles.Linked(link) // a link that leads elsewhere names nothing that is kept
		length, whole := s.glanceAtStream(ctx, inner, depth+1)
		duration, ready = max(duration, length), ready && whole
	}
	for _, rendition := range parsed.Renditions {
		for _, part := range rendition.Parts {
			duration, ready = max(duration, part.Start+part.Duration), ready && ctx.Err() == nil && s.holdsWhole(part.URL)
		}
	}
	return duration, ready
}

func (s *Supply) holdsWhole(link string) bool {
	n, inside := titles.Linked(link)
	if !inside {
		return false
	}
	t := s.unguardedTitle(n)
	return t != nil && s.Holding.Held(t.ID).Len() >= t.Current().Chunks()
}

// Peek returns a chunk that this neighborhood holds. It goes to no origin and no
// other proxy, and does not make the title popular.
func (s *Supply) Peek(ctx context.Context, n name.Name, index int) (*wire.Peeked, error) {
	t := s.unguardedTitle(n)
	if t == nil || index >= t.Current().Chunks() || !s.Holding.Has(t.Key(index)) {
		return nil, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "no cache here has that part of %s", n.Display())
	}
	want := exchange.Want{Key: t.Key(index), Due: time.Now().Add(BackgroundDue), Reach: wire.Reach_REACH_NEIGHBORHOOD}
	got, _, err := s.Find(ctx, t, Search{Want: want, Asker: s.Self})
	if err != nil {
		return nil, err
	}
	defer got.Release()
	view := t.Current()
	return &wire.Peeked{Title: view.Title, Size: view.Size, ChunkSize: view.ChunkSize, Data: append([]byte(nil), got.Data...)}, nil
}
