package store

import (
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// A chunk is firm or spare. A firm one is the copy that the neighborhood counts
// on. Spares are all other copies, and leave before any firm chunk does.

// Reserve returns how much of a lender's disk is left to spares, so that its own
// viewings have room to work ahead.
func Reserve(limit int64) int64 {
	return min(limit/50, 512<<20) / wire.DefaultChunkSize * wire.DefaultChunkSize
}

// Keep stores a chunk as a spare, unless it is held or pinned. It evicts other
// spares, and firm chunks only while spares have less than reserve bytes.
func (s *Store) Keep(key chunk.Key, c *chunk.Chunk, reserve int64) error {
	return s.put(key, c, claim{spare: !s.Pinned(key), reserve: reserve})
}

// PutSpare stores an extra copy of a chunk: only in free space, and as the
// first to be evicted unless it is read meanwhile.
func (s *Store) PutSpare(key chunk.Key, c *chunk.Chunk) error {
	if usage := s.Usage(); usage.Used+blocks(len(c.Data)) > usage.Limit && !s.Has(key) {
		return ErrFull
	}
	return s.put(key, c, claim{spare: !s.Pinned(key), oldest: true})
}

// Demote makes a firm chunk the newest spare, unless it is pinned.
func (s *Store) Demote(key chunk.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if at := s.index.find(key); at != none && !s.index.at(at).pinned {
		s.reclass(at, true)
	}
}

// reclass needs the lock.
func (s *Store) reclass(at slot, spare bool) {
	if s.index.at(at).spare != spare {
		s.index.setSpare(at, spare)
		s.notify(s.index.file(at).key, true)
	}
}

// Spares returns a copy of the set of a title's chunks that are held as spares.
func (s *Store) Spares(title wire.TitleID) *chunk.Set {
	s.mu.Lock()
	defer s.mu.Unlock()
	if number, ok := s.index.numbers[title]; ok {
		return s.index.titles[number].spares.Clone()
	}
	return nil
}

// IsFirm reports whether a chunk is held, and not as a spare.
func (s *Store) IsFirm(key chunk.Key) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.index.find(key)
	return at != none && !s.index.at(at).spare
}

// setSpare makes an entry the newest of its new class.
func (x *index) setSpare(s slot, spare bool) {
	e := x.at(s)
	x.account(e, -1)
	if e.spare = spare; spare {
		x.titles[e.title].spares.Add(int(e.index))
	} else {
		x.titles[e.title].spares.Remove(int(e.index))
	}
	x.account(e, 1)
	x.touch(s)
}

// makeOldest makes a spare the first to go.
func (x *index) makeOldest(s slot) {
	x.unlink(s)
	e, ring := x.at(s), x.at(spares)
	e.older, e.newer = spares, ring.newer
	x.at(ring.newer).older = s
	ring.newer = s
}
