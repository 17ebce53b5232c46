package store

import (
	"fmt"
	"maps"
	"time"

	"github.com/copacc/copacc/wire"
)

// barFor outlasts the chunks of a title that were on their way when it was purged.
const barFor = time.Minute

var errBarred = fmt.Errorf("%w: the title has just been purged", ErrFull)

// Purge deletes all chunks of some titles, and refuses new ones for a while.
func (s *Store) Purge(titles ...wire.TitleID) {
	s.mu.Lock()
	now := time.Now()
	maps.DeleteFunc(s.barred, func(_ wire.TitleID, until time.Time) bool { return now.After(until) })
	for _, title := range titles {
		s.barred[title] = now.Add(barFor)
	}
	for s.busyWithBarred(now) {
		s.settled.Wait()
	}
	s.mu.Unlock()
	for _, title := range titles {
		s.Drop(title)
	}
}

func (s *Store) busyWithBarred(now time.Time) bool {
	for key := range s.busy {
		if now.Before(s.barred[key.Title]) {
			return true
		}
	}
	return false
}
