package titles

import (
	"slices"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// ForgetLive forgets the live segments that have left their playlists, and that no
// cache holds and nobody reads.
func (s *Table) ForgetLive(held func(wire.TitleID) bool) error {
	ids, err := s.Catalog.Live()
	if err != nil {
		return err
	}
	return s.forget(slices.DeleteFunc(ids, func(id wire.TitleID) bool {
		if held(id) || s.usedWithin(id, BriefIdle) {
			return true
		}
		record, _ := s.Catalog.Record(id) // a damaged one goes
		n, err := name.Parse(record.GetManifest().GetName())
		return err == nil && s.Parts.Find(n).Live()
	}))
}

// ForgetUnused forgets the titles that no cache has held, and nobody has asked for, at
// any call in the last catalog.Memory.
func (s *Table) ForgetUnused(held func(wire.TitleID) bool) error {
	expired, err := s.Catalog.Age(func(id wire.TitleID) bool { return held(id) || s.usedWithin(id, Idle) })
	if err != nil {
		return err
	}
	return s.forget(expired)
}

func (s *Table) usedWithin(id wire.TitleID, d time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.byID[id]
	if t == nil {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Since(t.used) < d
}

func (s *Table) forget(ids []wire.TitleID) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	err := s.Catalog.Forget(ids)
	for _, id := range ids {
		s.release(id)
	}
	return err
}
