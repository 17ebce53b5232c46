// Package index knows who holds what. It is soft state, rebuilt from reports.
package index

import (
	"maps"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// Index maps titles to holders and holders to titles. A proxy has one of its
// own peers, and one of the other neighborhoods for the titles that it keeps.
type Index struct {
	changed func(wire.TitleID)

	mu      sync.RWMutex
	titles  map[wire.TitleID]map[peer.ID]*chunk.Set
	holders map[peer.ID]*holder
}

type holder struct {
	sets   chunk.Sets // the same sets as in titles
	chunks int
}

// New returns an empty index. changed, which may be nil, is called under the
// index's lock.
func New(changed func(wire.TitleID)) *Index {
	if changed == nil {
		changed = func(wire.TitleID) {}
	}
	return &Index{changed: changed, titles: map[wire.TitleID]map[peer.ID]*chunk.Set{}, holders: map[peer.ID]*holder{}}
}

// edit replaces what one holder has of one title by what change returns.
func (x *Index) edit(id peer.ID, title wire.TitleID, change func(*chunk.Set) *chunk.Set) {
	x.mu.Lock()
	defer x.mu.Unlock()
	h := x.holders[id]
	if h == nil {
		h = &holder{sets: chunk.Sets{}}
		x.holders[id] = h
	}
	set := h.sets[title]
	if set == nil {
		set = &chunk.Set{}
	}
	h.chunks -= set.Len()
	set = change(set)
	h.chunks += set.Len()
	if set.Len() > 0 {
		if x.titles[title] == nil {
			x.titles[title] = map[peer.ID]*chunk.Set{}
		}
		h.sets[title], x.titles[title][id] = set, set
	} else {
		x.unlink(id, title)
	}
	x.changed(title)
}

func (x *Index) unlink(id peer.ID, title wire.TitleID) {
	if delete(x.titles[title], id); len(x.titles[title]) == 0 {
		delete(x.titles, title)
	}
	if delete(x.holders[id].sets, title); len(x.holders[id].sets) == 0 {
		delete(x.holders, id)
	}
}

// Add notes that a holder has a chunk.
func (x *Index) Add(id peer.ID, key chunk.Key) {
	x.edit(id, key.Title, func(s *chunk.Set) *chunk.Set { s.Add(key.Index); return s })
}

// Remove notes that a holder lacks a chunk.
func (x *Index) Remove(id peer.ID, key chunk.Key) {
	x.edit(id, key.Title, func(s *chunk.Set) *chunk.Set { s.Remove(key.Index); return s })
}

// Update takes in a holder's news: whole sets first, then gains, then losses.
func (x *Index) Update(id peer.ID, whole, gained, lost []*wire.Holding) error {
	for _, news := range []struct {
		holdings []*wire.Holding
		apply    func(old, news *chunk.Set) *chunk.Set
	}{
		{whole, func(_, news *chunk.Set) *chunk.Set { return news }},
		{gained, func(old, news *chunk.Set) *chunk.Set { old.Merge(news); return old }},
		{lost, (*chunk.Set).Without},
	} {
		for _, holding := range news.holdings {
			title, set, err := chunk.DecodeHolding(holding)
			if err != nil {
				return err
			}
			x.edit(id, title, func(old *chunk.Set) *chunk.Set { return news.apply(old, set) })
		}
	}
	return nil
}

// Drop forgets a holder.
func (x *Index) Drop(id peer.ID) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if h := x.holders[id]; h != nil {
		for title := range h.sets {
			x.unlink(id, title)
			x.changed(title)
		}
	}
}

// Has reports whether a holder has a chunk.
func (x *Index) Has(id peer.ID, key chunk.Key) bool {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.titles[key.Title][id].Has(key.Index)
}

// Holders returns those who have a chunk, in random order.
func (x *Index) Holders(key chunk.Key) (ids []peer.ID) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	for id, set := range x.titles[key.Title] {
		if set.Has(key.Index) {
			ids = append(ids, id)
		}
	}
	return ids
}

// Page returns who has what of one page of a title.
func (x *Index) Page(title wire.TitleID, number int) map[peer.ID]chunk.Bits {
	x.mu.RLock()
	defer x.mu.RUnlock()
	pages := map[peer.ID]chunk.Bits{}
	for id, set := range x.titles[title] {
		if bits := set.Page(number); bits != (chunk.Bits{}) {
			pages[id] = bits
		}
	}
	return pages
}

// Title returns a copy of who has what of a title.
func (x *Index) Title(title wire.TitleID) map[peer.ID]*chunk.Set {
	x.mu.RLock()
	defer x.mu.RUnlock()
	sets := make(map[peer.ID]*chunk.Set, len(x.titles[title]))
	for id, set := range x.titles[title] {
		sets[id] = set.Clone()
	}
	return sets
}

// Titles returns the titles of which anybody has a chunk.
func (x *Index) Titles() []wire.TitleID {
	x.mu.RLock()
	defer x.mu.RUnlock()
	titles := make([]wire.TitleID, 0, len(x.titles))
	for title := range x.titles {
		titles = append(titles, title)
	}
	return titles
}

// TitlesOf returns the titles of which a holder has a chunk.
func (x *Index) TitlesOf(id peer.ID) []wire.TitleID {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if h := x.holders[id]; h != nil {
		return slices.Collect(maps.Keys(h.sets))
	}
	return nil
}

// Holdings returns all that a holder has.
func (x *Index) Holdings(id peer.ID) []*wire.Holding {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if h := x.holders[id]; h != nil {
		return h.sets.Holdings()
	}
	return nil
}

// Count returns how many chunks and titles a holder has.
func (x *Index) Count(id peer.ID) (chunks, titles int) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if h := x.holders[id]; h != nil {
		return h.chunks, len(h.sets)
	}
	return 0, 0
}

// CountOf returns how many chunks of one title a holder has.
func (x *Index) CountOf(id peer.ID, title wire.TitleID) int {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.titles[title][id].Len()
}
