// Package store keeps chunks on disk under a hard cap. Pinned chunks stay; of
// the others, spares leave first, and each kind least recently used first.
//
// A chunk is one file that holds exactly its bytes, and its name says all else,
// so opening a store only lists directories. Nothing is synced: a chunk that a
// power cut spoils fails its check, and is a miss.
package store

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

var (
	// ErrFull means that neither the cap nor the disk leaves room for a chunk.
	ErrFull = errors.New("the cache is full")
	// ErrMiss means that the store does not hold a chunk.
	ErrMiss = errors.New("not in the cache")

	errClosed = errors.New("the cache is closed")
)

// Options configure a store.
type Options struct {
	// Limit caps the bytes of all chunks, each rounded up to 4 KiB blocks, at
	// every instant.
	Limit int64
	// FreeFloor is the free space that Put leaves on the disk. Zero means a
	// twentieth of the disk, and at most 512 MiB.
	FreeFloor int64
	// OnChange hears of every gain and loss after Open, in order, and again of a
	// chunk that becomes firm or spare. It runs under the store's lock,
	// so it must be quick and must not call the store.
	OnChange func(key chunk.Key, held bool)
	// Pinned are the pins in force from the start.
	Pinned map[wire.TitleID]*chunk.Set
	// Log may be nil.
	Log *slog.Logger
}

// Usage is a store's size, in bytes as Options.Limit counts them.
type Usage struct {
	Used, Pinned, Limit int64
	Chunks              int
	// Spare is the part of Used, and SpareChunks that of Chunks, that is not firm.
	Spare       int64
	SpareChunks int
}

// Store is a cache of chunks. Its methods may be called concurrently, and none
// touches the disk while it holds the lock.
type Store struct {
	dir       string
	freeFloor int64
	freeSpace func(dir string) (free, total int64, err error)
	log       *slog.Logger
	stop      chan struct{}
	upkeep    sync.WaitGroup
	written   atomic.Int64 // of the admitted bytes, those whose Put has ended

	mu       sync.Mutex
	settled  sync.Cond // some I/O has ended
	index    index
	limit    int64
	onChange func(chunk.Key, bool)
	closed   bool
	admitted int64 // bytes that Puts have been given room for since Open

	// A file is on the disk outside the index while it is written or deleted.
	// Its key is busy for that time, and its bytes are in transit.
	busy    map[chunk.Key]struct{}
	transit int64
	readers map[chunk.Key]int // a file is not deleted or reused while it is read
	// sparesInTransit counts the spares that are being written.
	sparesInTransit int
	// Files that could not be deleted count against the cap until they can.
	stuck      map[chunk.Key]file
	stuckBytes int64
	// barred says until when each purged title is refused.
	barred map[wire.TitleID]time.Time
}

// Open opens the store in dir, and creates it if need be. Only one process may
// use dir at a time.
func Open(dir string, o Options) (*Store, error) {
	s := &Store{
		dir: dir, freeFloor: o.FreeFloor, freeSpace: freeSpace, log: o.Log,
		stop:    make(chan struct{}),
		index:   newIndex(),
		busy:    map[chunk.Key]struct{}{},
		readers: map[chunk.Key]int{},
		stuck:   map[chunk.Key]file{},
		barred:  map[wire.TitleID]time.Time{},
	}
	s.settled.L = &s.mu
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	if err := s.scan(); err != nil {
		return nil, fmt.Errorf("cannot open the cache: %w; mend that, or delete %s, which holds only copies", err, dir)
	}
	s.loadRecency()
	s.SetPins(o.Pinned)
	s.SetLimit(o.Limit)
	s.onChange = o.OnChange
	s.upkeep.Go(s.keepUp)
	return s, nil
}

// Close waits for the I/O under way, and records the order of use. After it
// Put fails, Get misses and nothing changes on the disk.
func (s *Store) Close() error {
	s.mu.Lock()
	again := s.closed
	s.closed = true
	for len(s.busy) > 0 || len(s.readers) > 0 {
		s.settled.Wait()
	}
	s.mu.Unlock()
	if !again {
		close(s.stop)
	}
	s.upkeep.Wait()
	return nil
}

// Has reports whether a chunk is held. That does not count as a use.
func (s *Store) Has(key chunk.Key) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.index.find(key) != none
}

// Held returns a copy of the set of a title's chunks that are held.
func (s *Store) Held(title wire.TitleID) *chunk.Set {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.index.held(title).Clone()
}

// Page returns which chunks are held on one page of a title.
func (s *Store) Page(title wire.TitleID, page int) chunk.Bits {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.index.held(title).Page(page)
}

// Titles returns the titles of which a chunk is held, in no special order.
func (s *Store) Titles() []wire.TitleID {
	s.mu.Lock()
	defer s.mu.Unlock()
	titles := make([]wire.TitleID, 0, len(s.index.numbers))
	for id := range s.index.numbers {
		titles = append(titles, id)
	}
	return titles
}

// Pin replaces a title's pins with a copy of chunks, which need not be held
// yet. Nil unpins the title. Pins last until Close.
func (s *Store) Pin(title wire.TitleID, chunks *chunk.Set) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pin(title, chunks)
}

// SetPins replaces the pins of all titles.
func (s *Store) SetPins(pins map[wire.TitleID]*chunk.Set) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for title := range s.index.pins {
		if pins[title] == nil {
			s.pin(title, nil)
		}
	}
	for title, chunks := range pins {
		s.pin(title, chunks)
	}
}

func (s *Store) pin(title wire.TitleID, chunks *chunk.Set) {
	for _, at := range s.index.pin(title, chunks) {
		s.reclass(at, false)
	}
}

// Pinned reports whether a pin covers a chunk, held or not.
func (s *Store) Pinned(key chunk.Key) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return key.Index >= 0 && s.index.pins[key.Title].Has(key.Index)
}

// Usage returns how much is held.
func (s *Store) Usage() Usage {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Usage{Used: s.index.used, Pinned: s.index.pinned, Limit: s.limit, Chunks: s.index.count, Spare: s.index.spare, SpareChunks: s.index.spareCount}
}

func (s *Store) notify(key chunk.Key, held bool) {
	if s.onChange != nil {
		s.onChange(key, held)
	}
}
