package fetch

import (
	"testing"
	"time"

	"github.com/copacc/copacc/wire"
)

func TestAnAnticipatedSeekAsksForItsChunkAtOnceAndIsAdmittedAfterwards(t *testing.T) {
	inWorld(t, steadyFilm(8*mbit, 10*minute), func(w *world) {
		holder := w.neighbour(1000*mbit, everything)
		s := w.desktop()
		w.smooth(s.watch(0, time.Second))
		index := w.film.ChunksBefore(5 * minute)
		located := func() bool {
			time.Sleep(5 * time.Millisecond)
			s.mu.Lock()
			defer s.mu.Unlock()
			return s.pages[pageKey{w.film.ID(), index / wire.PageChunks}] != nil
		}
		if s.Anticipate(w.film.Name, Viewer{Client: "another"}, int64(index)*chunkSize); located() {
			t.Error("holders were sought for a viewer who is not watching")
		}
		sent := w.share(holder)
		if s.Anticipate(w.film.Name, Viewer{}, int64(index)*chunkSize); !located() || w.share(holder) != sent {
			t.Error("anticipating should find the holders, and fetch nothing")
		}
		r, read := s.open(Viewer{})
		defer r.Close()
		admitted := func() bool {
			s.mu.Lock()
			defer s.mu.Unlock()
			return r.cursor.admitted
		}
		if err := read(index); err != nil || admitted() {
			t.Errorf("the first chunk waited for the admission, or failed: %v", err)
		}
		if time.Sleep(2 * soon); !admitted() {
			t.Error("the seek was never admitted")
		}
	})
}
