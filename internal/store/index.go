package store

import (
	"slices"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// slot is an entry's number. Numbers take the place of pointers, so that the
// garbage collector has nothing to follow in a million entries.
type slot uint32

// none is no entry. Its slot closes the ring of firm entries: the one newer than it
// is the oldest, and the one older than it is the newest.
const none slot = 0

// spares closes the ring of spare entries in the same way.
const spares slot = 1

// slabEntries is how many entries are allocated at once.
const slabEntries = 1024

// entry is a held chunk, in 60 bytes.
type entry struct {
	title, index uint32
	size, crc    uint32
	older, newer slot
	cid          wire.CID
	checked      bool // crc is that of bytes that matched cid
	pinned       bool
	spare        bool // never set with pinned
}

// holding is what is held of one title.
type holding struct {
	id     wire.TitleID
	chunks chunk.Set
	spares chunk.Set // of chunks
	pages  []page    // in order, none empty
}

// page finds the entries of up to wire.PageChunks neighbouring chunks.
type page struct {
	number uint32
	slots  []slot // in the order of their chunks
}

// index knows what is held and pinned, and the order of use. It does no I/O
// and no locking.
type index struct {
	slabs    []*[slabEntries]entry
	slots    slot // how many have ever been used
	freeSlot slot // the first of a list, linked by newer

	titles      []holding
	numbers     map[wire.TitleID]uint32 // into titles
	freeNumbers []uint32

	pins map[wire.TitleID]*chunk.Set
	// All entries up to and including lastSkipped are pinned, so the search for
	// a victim starts after it.
	lastSkipped slot

	count        int
	used, pinned int64
	spareCount   int
	spare        int64
	reordered    bool // since the order was last saved
}

func newIndex() index {
	return index{
		slabs: []*[slabEntries]entry{{spares: {older: spares, newer: spares}}}, slots: spares + 1,
		numbers: map[wire.TitleID]uint32{},
		pins:    map[wire.TitleID]*chunk.Set{},
	}
}

func (x *index) at(s slot) *entry { return &x.slabs[s/slabEntries][s%slabEntries] }

func (x *index) file(s slot) file {
	e := x.at(s)
	return file{chunk.Key{Title: x.titles[e.title].id, Index: int(e.index)}, int(e.size), e.cid}
}

func (x *index) held(title wire.TitleID) *chunk.Set {
	if number, ok := x.numbers[title]; ok {
		return &x.titles[number].chunks
	}
	return nil
}

// locate returns where a chunk's page is or belongs in h, and where its slot
// is or belongs on that page.
func (x *index) locate(h *holding, index uint32) (pageAt, slotAt int, hasPage, hasSlot bool) {
	pageAt, hasPage = slices.BinarySearchFunc(h.pages, index/wire.PageChunks,
		func(p page, number uint32) int { return int(p.number) - int(number) })
	if hasPage {
		slotAt, hasSlot = slices.BinarySearchFunc(h.pages[pageAt].slots, index,
			func(s slot, index uint32) int { return int(x.at(s).index) - int(index) })
	}
	return pageAt, slotAt, hasPage, hasSlot
}

func (x *index) find(key chunk.Key) slot {
	number, ok := x.numbers[key.Title]
	if !ok || key.Index < 0 || key.Index >= wire.MaxChunks {
		return none
	}
	h := &x.titles[number]
	if pageAt, slotAt, _, ok := x.locate(h, uint32(key.Index)); ok {
		return h.pages[pageAt].slots[slotAt]
	}
	return none
}

// slotsOf returns a title's entries in the order of their chunks.
func (x *index) slotsOf(title wire.TitleID) (slots []slot) {
	if number, ok := x.numbers[title]; ok {
		for _, p := range x.titles[number].pages {
			slots = append(slots, p.slots...)
		}
	}
	return slots
}

// add enters a chunk that is not held, as the newest.
func (x *index) add(f file) slot {
	s := x.newSlot()
	e := x.at(s)
	*e = entry{
		title: x.titleNumber(f.key.Title), index: uint32(f.key.Index), size: uint32(f.size), cid: f.cid,
		pinned: x.pins[f.key.Title].Has(f.key.Index),
	}
	h := &x.titles[e.title]
	pageAt, slotAt, hasPage, _ := x.locate(h, e.index)
	if !hasPage {
		h.pages = slices.Insert(h.pages, pageAt, page{number: e.index / wire.PageChunks})
	}
	h.pages[pageAt].slots = slices.Insert(h.pages[pageAt].slots, slotAt, s)
	h.chunks.Add(f.key.Index)
	x.linkNewest(s)
	x.account(e, 1)
	return s
}

// remove forgets an entry, and returns its file.
func (x *index) remove(s slot) file {
	f, e := x.file(s), x.at(s)
	h := &x.titles[e.title]
	pageAt, slotAt, _, _ := x.locate(h, e.index)
	p := &h.pages[pageAt]
	if p.slots = slices.Delete(p.slots, slotAt, slotAt+1); len(p.slots) == 0 {
		h.pages = slices.Delete(h.pages, pageAt, pageAt+1)
	}
	h.spares.Remove(f.key.Index)
	if h.chunks.Remove(f.key.Index); h.chunks.Len() == 0 {
		delete(x.numbers, h.id)
		x.freeNumbers = append(x.freeNumbers, e.title)
		*h = holding{}
	}
	x.unlink(s)
	x.account(e, -1)
	e.newer, x.freeSlot = x.freeSlot, s
	return f
}

func (x *index) account(e *entry, sign int64) {
	x.count += int(sign)
	x.used += sign * blocks(int(e.size))
	if e.spare {
		x.spareCount += int(sign)
		x.spare += sign * blocks(int(e.size))
	}
	if e.pinned {
		x.pinned += sign * blocks(int(e.size))
	}
}

func (x *index) newSlot() slot {
	if s := x.freeSlot; s != none {
		x.freeSlot = x.at(s).newer
		return s
	}
	if x.slots%slabEntries == 0 {
		x.slabs = append(x.slabs, new([slabEntries]entry))
	}
	x.slots++
	return x.slots - 1
}

func (x *index) titleNumber(id wire.TitleID) uint32 {
	number, ok := x.numbers[id]
	if ok {
		return number
	}
	if last := len(x.freeNumbers) - 1; last >= 0 {
		number, x.freeNumbers = x.freeNumbers[last], x.freeNumbers[:last]
	} else {
		number, x.titles = uint32(len(x.titles)), append(x.titles, holding{})
	}
	x.titles[number].id, x.numbers[id] = id, number
	return number
}

// pin returns the spares that it has pinned, which the caller must make firm.
func (x *index) pin(title wire.TitleID, chunks *chunk.Set) (promoted []slot) {
	if chunks.Len() == 0 {
		delete(x.pins, title)
	} else {
		x.pins[title] = chunks.Clone()
	}
	for _, s := range x.slotsOf(title) {
		e := x.at(s)
		pinned := chunks.Has(int(e.index))
		if e.pinned && !pinned {
			x.lastSkipped = none
		}
		x.account(e, -1)
		e.pinned = pinned
		if x.account(e, 1); pinned && e.spare {
			promoted = append(promoted, s)
		}
	}
	return promoted
}
