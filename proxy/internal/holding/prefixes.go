package holding

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/proxy/internal/layout"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// prefixBatch is how long changed prefixes gather before they are saved.
	prefixBatch = 50 * time.Millisecond
	// promisedPrefixes is how many of the latest prefixes stay whatever their rank.
	promisedPrefixes = 4
	// prefixBucket maps a title to when its prefix was pinned, and a wire.Holding.
	prefixBucket = "prefixes"
)

type prefix struct {
	chunks   *chunk.Set
	revision uint32
	used     time.Time
}

// prefixChunks is how many chunks from its start make a title's prefix, in so
// much space.
func prefixChunks(t *fetch.Title, space int64) int {
	if t.GetPartOf().GetLive() {
		return 0
	}
	return min(t.ChunksBefore(layout.PrefixTime), int(space/int64(t.ChunkSize)))
}

// KeepPrefix pins a title's index and first seconds, unless the plan has the
// title. The prefixes that were used longest ago make room.
func (h *Holding) KeepPrefix(t *titles.Title) {
	view := t.Current()
	if !h.Pins.pinPrefix(view) {
		return
	}
	for _, index := range view.GetTimeline().GetHeader() {
		// The index passed by before it was known for one.
		if got, _ := h.Recent.Take(t.Key(int(index)), ""); got != nil {
			h.Keep(t.Key(int(index)), got)
			got.Release()
		}
	}
}

// pinPrefix reports whether it has pinned other chunks than before.
func (s *Pins) pinPrefix(view *fetch.Title) bool {
	id := view.ID()
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.prefixes[id]
	if old != nil && old.revision == view.Revision {
		old.used = time.Now()
		return false
	}
	if s.shares[s.Self][id] != nil {
		return false
	}
	room := int(s.Store.Usage().Limit/wire.DefaultChunkSize) - s.counts[s.Self]
	chunks := &chunk.Set{}
	for _, index := range view.GetTimeline().GetHeader() {
		if chunks.Len() < room {
			chunks.Add(int(index))
		}
	}
	for index := range prefixChunks(view, int64(room)*wire.DefaultChunkSize) {
		if chunks.Len() < room {
			chunks.Add(index)
		}
	}
	if chunks.Len() == 0 {
		return false
	}
	s.setPrefix(id, nil)
	s.trim(chunks.Len())
	s.setPrefix(id, &prefix{chunks, view.Revision, time.Now()})
	if old != nil && old.chunks.Len() == chunks.Len() && old.chunks.Without(chunks).Len() == 0 {
		return false
	}
	s.Store.Pin(id, chunks)
	s.saveSoon(id)
	return true
}

// trim unpins old prefixes until those left, with so many new chunks, take at
// most half of the space that the plan leaves.
func (s *Pins) trim(adding int) {
	room := (int(s.Store.Usage().Limit/wire.DefaultChunkSize) - s.counts[s.Self]) / 2
	if adding += s.inPrefixes; adding <= room {
		return
	}
	for _, title := range slices.SortedFunc(maps.Keys(s.prefixes), func(a, b wire.TitleID) int { return s.prefixes[a].used.Compare(s.prefixes[b].used) }) {
		// Going somewhat further spares the next titles the sorting.
		if adding <= room-room/16 {
			return
		}
		chunks := s.prefixes[title].chunks
		adding -= chunks.Len()
		s.setPrefix(title, nil)
		s.saveSoon(title)
		s.repin(title)
	}
}

// setPrefix replaces a title's prefix, or removes it if to is nil.
func (s *Pins) setPrefix(title wire.TitleID, to *prefix) {
	if old := s.prefixes[title]; old != nil {
		s.inPrefixes -= old.chunks.Len()
		delete(s.prefixes, title)
	}
	if to != nil {
		s.inPrefixes += to.chunks.Len()
		s.prefixes[title] = to
	}
}

func (s *Pins) unpin(title wire.TitleID) {
	if s.prefixes[title] != nil {
		s.setPrefix(title, nil)
		s.repin(title)
		s.saveSoon(title)
	}
}

// repin tells the store what is pinned of a title now.
func (s *Pins) repin(title wire.TitleID) {
	chunks := s.shares[s.Self][title]
	if prefix := s.prefixes[title]; prefix != nil {
		chunks = prefix.chunks
	}
	s.Store.Pin(title, chunks)
}

func (s *Pins) inPrefix(key chunk.Key) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	prefix := s.prefixes[key.Title]
	return prefix != nil && prefix.chunks.Has(key.Index)
}

// prefixOf returns a title's pinned prefix, which must not be changed, or nil. A
// prefix is promised, and stays whatever its title's rank, if it is one of the latest
// and no more than half of its title. The size is 0 if it is not known.
func (s *Pins) prefixOf(title wire.TitleID, size int64) (chunks *chunk.Set, promised bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	own := s.prefixes[title]
	if own == nil {
		return nil, false
	} else if size > 0 && 2*int64(own.chunks.Len())*wire.DefaultChunkSize > size {
		return own.chunks, false
	}
	later := 0
	for _, other := range s.prefixes {
		if other.used.After(own.used) {
			if later++; later == promisedPrefixes {
				return own.chunks, false
			}
		}
	}
	return own.chunks, true
}

// Forget unpins a title that is gone.
func (s *Pins) Forget(title wire.TitleID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unpin(title)
}

// saveSoon has the state of one prefix written down. It needs the mutex.
func (s *Pins) saveSoon(title wire.TitleID) {
	if s.unsaved[title] = true; !s.saving {
		s.saving = s.Go(s.save)
	}
}

// save writes all changed prefixes at once, until there are none. If that fails,
// a prefix is pinned again when its title is next asked for.
func (s *Pins) save() {
	for {
		s.Sleep(prefixBatch, nil)
		values := s.takeUnsaved()
		if len(values) == 0 {
			return
		}
		if err := values.Save(s.Dir.DB); err != nil {
			s.Log.Warn("cannot save which prefixes are pinned", "error", err)
		}
	}
}

func (s *Pins) takeUnsaved() datadir.Changes {
	s.mu.Lock()
	defer s.mu.Unlock()
	values := datadir.Changes{}
	for title := range s.unsaved {
		var value []byte
		if prefix := s.prefixes[title]; prefix != nil {
			// A Holding has no field that can fail to encode.
			value, _ = proto.MarshalOptions{}.MarshalAppend(binary.AppendVarint(nil, prefix.used.Unix()), prefix.chunks.Holding(title))
		}
		values[datadir.At(prefixBucket, string(title[:]))] = value
	}
	s.unsaved, s.saving = map[wire.TitleID]bool{}, len(values) > 0
	return values
}
