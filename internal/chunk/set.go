package chunk

import (
	"fmt"
	"iter"
	"math/bits"
	"slices"

	"github.com/copacc/copacc/wire"
)

// Bits has one bit for each chunk of a page. Its methods take a chunk's index
// in the title.
type Bits [wire.PageChunks / 8]byte

// DecodeBits reads a Holder's chunks, which may leave out trailing zeros.
func DecodeBits(b []byte) (page Bits) {
	copy(page[:], b)
	return page
}

// Bytes returns the bits without trailing zeros.
func (b Bits) Bytes() []byte {
	n := len(b)
	for n > 0 && b[n-1] == 0 {
		n--
	}
	return b[:n]
}

// Has reports whether a chunk's bit is set.
func (b *Bits) Has(index int) bool { return b[index%wire.PageChunks/8]&(1<<(index%8)) != 0 }

// Add sets a chunk's bit.
func (b *Bits) Add(index int) { b[index%wire.PageChunks/8] |= 1 << (index % 8) }

// Remove clears a chunk's bit.
func (b *Bits) Remove(index int) { b[index%wire.PageChunks/8] &^= 1 << (index % 8) }

// Or adds the bits of other.
func (b *Bits) Or(other Bits) {
	for i := range b {
		b[i] |= other[i]
	}
}

// Without returns the bits that other does not have.
func (b Bits) Without(other Bits) Bits {
	for i := range b {
		b[i] &^= other[i]
	}
	return b
}

func (b *Bits) count() (n int) {
	for _, eight := range b {
		n += bits.OnesCount8(eight)
	}
	return n
}

// Set is a set of chunk indexes. The zero value is empty, and a nil *Set can
// be read.
type Set struct {
	pages []setPage // in order, none empty
	count int
}

type setPage struct {
	number int32
	bits   Bits
}

// Span returns the set of chunks from from up to, but without, to.
func Span(from, to int) *Set {
	s := &Set{}
	for i := from; i < to; i++ {
		s.Add(i)
	}
	return s
}

func (s *Set) find(page int) (int, bool) {
	if s == nil {
		return 0, false
	}
	return slices.BinarySearchFunc(s.pages, page, func(p setPage, number int) int { return int(p.number) - number })
}

// Has reports whether index is in the set.
func (s *Set) Has(index int) bool {
	at, ok := s.find(index / wire.PageChunks)
	return ok && s.pages[at].bits.Has(index)
}

// Add puts index in the set, and reports whether it is new.
func (s *Set) Add(index int) bool {
	at, ok := s.find(index / wire.PageChunks)
	if !ok {
		s.pages = slices.Insert(s.pages, at, setPage{number: int32(index / wire.PageChunks)})
	} else if s.pages[at].bits.Has(index) {
		return false
	}
	s.pages[at].bits.Add(index)
	s.count++
	return true
}

// Remove takes index out of the set, and reports whether it was there.
func (s *Set) Remove(index int) bool {
	at, ok := s.find(index / wire.PageChunks)
	if !ok || !s.pages[at].bits.Has(index) {
		return false
	}
	s.pages[at].bits.Remove(index)
	if s.pages[at].bits == (Bits{}) {
		s.pages = slices.Delete(s.pages, at, at+1)
	}
	s.count--
	return true
}

// Len returns the number of chunks in the set.
func (s *Set) Len() int {
	if s == nil {
		return 0
	}
	return s.count
}

// Page returns the part of the set that lies on one page.
func (s *Set) Page(number int) Bits {
	if at, ok := s.find(number); ok {
		return s.pages[at].bits
	}
	return Bits{}
}

// Merge adds the chunks of other.
func (s *Set) Merge(other *Set) {
	if other == nil {
		return
	}
	for _, page := range other.pages {
		at, ok := s.find(int(page.number))
		if !ok {
			s.pages = slices.Insert(s.pages, at, setPage{number: page.number})
		}
		added := page.bits.Without(s.pages[at].bits)
		s.pages[at].bits.Or(added)
		s.count += added.count()
	}
}

// Without returns a new set of the chunks that other does not have.
func (s *Set) Without(other *Set) *Set {
	rest := &Set{}
	if s == nil {
		return rest
	}
	for _, page := range s.pages {
		if left := page.bits.Without(other.Page(int(page.number))); left != (Bits{}) {
			rest.pages = append(rest.pages, setPage{page.number, left})
			rest.count += left.count()
		}
	}
	return rest
}

// LastIn returns the greatest index in [from, to), if there is one.
func (s *Set) LastIn(from, to int) (index int, ok bool) {
	if s == nil {
		return 0, false
	}
	after, _ := s.find((to-1)/wire.PageChunks + 1)
	for at := after - 1; at >= 0; at-- {
		first := int(s.pages[at].number) * wire.PageChunks
		for index = min(to, first+wire.PageChunks) - 1; index >= first; index-- {
			if index < from {
				return 0, false
			} else if s.pages[at].bits.Has(index) {
				return index, true
			}
		}
	}
	return 0, false
}

// Clone returns a copy.
func (s *Set) Clone() *Set {
	if s == nil {
		return &Set{}
	}
	return &Set{slices.Clone(s.pages), s.count}
}

// All yields the indexes in order. The set must not change meanwhile.
func (s *Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		if s == nil {
			return
		}
		for _, page := range s.pages {
			for i, b := range page.bits {
				for ; b != 0; b &= b - 1 {
					if !yield(int(page.number)*wire.PageChunks + i*8 + bits.TrailingZeros8(b)) {
						return
					}
				}
			}
		}
	}
}

// Holding returns the set as a message.
func (s *Set) Holding(title wire.TitleID) *wire.Holding {
	var runs []uint32
	end := 0
	for index := range s.All() {
		if len(runs) == 0 || index > end {
			runs = append(runs, uint32(index-end), 0)
		}
		runs[len(runs)-1]++
		end = index + 1
	}
	return &wire.Holding{Title: title[:], Runs: runs}
}

// Split returns the set as messages of at most about maxRuns runs each.
func (s *Set) Split(title wire.TitleID, maxRuns int) []*wire.Holding {
	runs := s.Holding(title).Runs
	var parts []*wire.Holding
	skipped := uint32(0)
	for part := range slices.Chunk(runs, maxRuns&^1) {
		before := skipped
		for _, run := range part {
			skipped += run
		}
		part[0] += before
		parts = append(parts, &wire.Holding{Title: title[:], Runs: part})
	}
	return parts
}

// Count returns how many chunks a message names, without building their set.
func Count(h *wire.Holding) (n int64) {
	for i := 1; i < len(h.GetRuns()); i += 2 {
		n += int64(h.Runs[i])
	}
	return n
}

// DecodeHolding reads a set from a message.
func DecodeHolding(h *wire.Holding) (wire.TitleID, *Set, error) {
	title, err := wire.DecodeTitleID(h.GetTitle())
	if err != nil {
		return title, nil, err
	}
	s, at := &Set{}, int64(0)
	for i, run := range h.Runs {
		end := at + int64(run)
		if end > wire.MaxChunks {
			return title, nil, fmt.Errorf("a title has at most %d chunks", wire.MaxChunks)
		}
		for index := at; i%2 == 1 && index < end; index++ {
			s.Add(int(index))
		}
		at = end
	}
	return title, s, nil
}
