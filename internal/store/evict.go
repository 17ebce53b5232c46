package store

import (
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// Remove deletes a chunk, pinned or not. A pin on it stays.
func (s *Store) Remove(key chunk.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if at := s.index.find(key); at != none && !s.closed {
		s.discard(s.evict(at))
	}
}

// Drop deletes all chunks of a title. Its pins stay.
func (s *Store) Drop(title wire.TitleID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// One by one, so that a long title holds up neither others nor Close.
	for index := range s.index.held(title).Clone().All() {
		if at := s.index.find(chunk.Key{Title: title, Index: index}); at != none && !s.closed {
			s.discard(s.evict(at))
		}
	}
}

// SetLimit changes the cap, and returns when the store is under it. It evicts
// pinned chunks only after all the others.
func (s *Store) SetLimit(limit int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limit = max(0, limit)
	for !s.closed && s.index.used+s.transit+s.stuckBytes > s.limit {
		switch {
		case s.index.used > s.limit-s.stuckBytes && s.index.count > 0:
			at := s.index.victim()
			if at == none {
				at = s.index.oldest()
			}
			s.discard(s.evict(at))
		case s.transit > 0:
			s.settled.Wait()
		default:
			return // what is left cannot be deleted
		}
	}
}

// The methods below are called with the lock held, and return with it held.

// unlocked lets go of the lock for some I/O.
func (s *Store) unlocked(io func()) {
	s.mu.Unlock()
	defer s.mu.Lock()
	io()
}

// evict takes a chunk out of the index and puts it in transit. The caller must
// dispose of the file.
func (s *Store) evict(at slot) file {
	f := s.index.remove(at)
	s.busy[f.key] = struct{}{}
	s.transit += blocks(f.size)
	s.notify(f.key, false)
	return f
}

// discard deletes an evicted file, and frees its space.
func (s *Store) discard(victim file) {
	_ = s.dispose(victim, removeFile) // logged, and tried again by keepUp
	s.transit -= blocks(victim.size)
}

// dispose waits for an evicted file's readers, and has remove take it away.
func (s *Store) dispose(victim file, remove func(path string) error) (err error) {
	for s.readers[victim.key] > 0 {
		s.settled.Wait()
	}
	first := len(s.stuck) == 0
	s.unlocked(func() {
		if err = remove(s.path(victim)); err != nil && first {
			s.log.Warn("cannot delete a chunk from the cache; will try again", "cause", err)
		}
	})
	s.tidy(victim.key.Title)
	if err != nil {
		s.stuck[victim.key] = victim
		s.stuckBytes += blocks(victim.size)
	}
	s.release(victim.key)
	return err
}

// tidy removes a title's folder if nothing of it is held.
func (s *Store) tidy(title wire.TitleID) {
	if s.index.held(title) == nil {
		s.unlocked(func() { s.removeFolder(title) })
	}
}

func (s *Store) release(key chunk.Key) {
	delete(s.busy, key)
	s.settled.Broadcast()
}
