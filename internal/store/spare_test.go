package store

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/testenv"
)

func TestASpareTakesOnlyFreeSpaceAndGoesFirst(t *testing.T) {
	s, err := Open(t.TempDir(), Options{Limit: 3 * 4096})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	at, content := func(index int) chunk.Key { return chunk.Key{Index: index} }, chunk.Of([]byte("chunk"))
	if err := errors.Join(s.Put(at(0), content), s.Put(at(1), content), s.PutSpare(at(2), content)); err != nil {
		t.Fatal(err)
	}
	if err := s.PutSpare(at(3), content); !errors.Is(err, ErrFull) {
		t.Errorf("a spare in a full store gives %v", err)
	}
	if err := s.Put(at(4), content); err != nil || s.Has(at(2)) || !s.Has(at(0)) {
		t.Errorf("Put gives %v, and leaves %v", err, s.Held(at(0).Title))
	}
}

func TestSparesTakeOnlyTheirReserveFromFirmChunksAlsoAfterARestart(t *testing.T) {
	dir := t.TempDir()
	at, content := func(index int) chunk.Key { return chunk.Key{Index: index} }, chunk.Of([]byte("chunk"))
	s, err := Open(dir, Options{Limit: 4 * blockSize})
	must(t, err)
	expect := func(when string, held, spare []int) {
		t.Helper()
		gotHeld, gotSpare := slices.Collect(s.Held(at(0).Title).All()), slices.Collect(s.Spares(at(0).Title).All())
		if !slices.Equal(gotHeld, held) || !slices.Equal(gotSpare, spare) || s.Usage().Spare != int64(len(spare))*blockSize {
			t.Fatalf("%s, %v are held and %v spare", when, gotHeld, gotSpare)
		}
	}
	for index := range 4 {
		must(t, s.Put(at(index), content))
	}
	if err := s.Keep(at(4), content, 0); !errors.Is(err, ErrFull) {
		t.Errorf("with no reserve, a spare gives %v", err)
	}
	for index := 4; index < 8; index++ {
		must(t, s.Keep(at(index), content, 2*blockSize))
	}
	expect("after a viewing", []int{2, 3, 6, 7}, []int{6, 7})
	s.Demote(at(3))
	must(t, s.Put(at(7), content))
	must(t, s.Close())
	s, err = Open(dir, Options{Limit: 4 * blockSize})
	must(t, err)
	defer s.Close()
	expect("after a restart", []int{2, 3, 6, 7}, []int{3, 6})
	must(t, s.Put(at(8), content))
	s.Pin(at(0).Title, chunk.Span(3, 4))
	expect("after a delivery and a pin", []int{2, 3, 7, 8}, nil)
}

func TestASpareThatIsStillBeingWrittenGoesBeforeAFirmChunk(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		s, content := open(t, t.TempDir(), Options{Limit: 2 * blockSize}), chunk.Of([]byte("chunk"))
		must(t, errors.Join(s.Put(key(0), content), s.Keep(key(1), content, 0)))
		// A reader of the old spare holds up the writing of the new one.
		s.mu.Lock()
		s.readers[key(1)]++
		s.mu.Unlock()
		results := make(chan error)
		go func() { results <- s.Keep(key(2), content, 0) }()
		synctest.Wait()
		go func() { results <- s.Put(key(3), content) }()
		synctest.Wait()
		s.mu.Lock()
		delete(s.readers, key(1))
		s.settled.Broadcast()
		s.mu.Unlock()
		must(t, errors.Join(<-results, <-results))
		wantHeld(t, s, 0, 3)
	})
}
