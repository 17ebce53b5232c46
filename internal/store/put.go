package store

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math"
	"os"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// maxDefaultFloor bounds the free space that is left by default.
const maxDefaultFloor = 512 << 20

// Put stores a chunk whose CID the caller has checked, as a firm one. It
// evicts unpinned chunks to stay under the cap and above the free-space floor.
// If that cannot make room, it evicts nothing and returns ErrFull.
func (s *Store) Put(key chunk.Key, c *chunk.Chunk) error { return s.put(key, c, claim{}) }

// claim is how a chunk is to be stored. The other fields are for a spare.
type claim struct {
	spare, oldest bool
	// reserve is the bytes that spares may take from firm chunks.
	reserve int64
}

func (s *Store) put(key chunk.Key, c *chunk.Chunk, as claim) error {
	if key.Index < 0 || key.Index >= wire.MaxChunks || len(c.Data) > wire.MaxChunkSize || !c.CID.Known() {
		return fmt.Errorf("cannot cache %s, with %d bytes and CID %s", key, len(c.Data), c.CID)
	}
	f := file{key, len(c.Data), c.CID}
	need := blocks(f.size)

	s.mu.Lock()
	defer s.mu.Unlock()
	victims, admitted, err := s.admit(key, need, as)
	if !admitted {
		if at := s.index.find(key); at != none && !as.spare && !s.closed {
			s.reclass(at, false)
		}
		return err
	}
	// The new bytes reach the disk only after the victims have left it, so they
	// take over the victims' share of the cap, and reserve only the rest.
	var freed int64
	for _, victim := range victims {
		freed += blocks(victim.size)
	}
	reserved := max(need, freed)
	s.transit += reserved - freed
	s.busy[key] = struct{}{}
	s.admitted += need
	if as.spare {
		s.sparesInTransit++
		defer func() { s.sparesInTransit-- }()
	}

	var crc uint32
	if err = s.clear(victims, f); err == nil {
		s.unlocked(func() {
			crc = crc32.Checksum(c.Data, castagnoli)
			err = s.write(f, c.Data)
		})
	}
	if err == nil {
		at := s.index.add(f)
		e := s.index.at(at)
		if e.crc, e.checked = crc, true; as.spare && !e.pinned {
			if s.index.setSpare(at, true); as.oldest {
				s.index.makeOldest(at)
			}
		}
		s.notify(key, true)
	} else {
		s.tidy(key.Title)
	}
	s.written.Add(need)
	s.transit -= reserved
	s.release(key)
	switch {
	case err == nil:
		return nil
	case diskFull(err):
		return fmt.Errorf("%w: %w", ErrFull, err)
	default:
		return fmt.Errorf("caching %s: %w", key, err)
	}
}

// admit waits until key is not busy and need bytes fit, and evicts for them.
// It returns false and no error if the chunk is held.
func (s *Store) admit(key chunk.Key, need int64, as claim) (victims []file, admitted bool, err error) {
	if s.index.find(key) != none && !s.closed {
		return nil, false, nil
	}
	var ceiling int64
	s.unlocked(func() { ceiling = s.admissionCeiling() })
	for ; ; s.settled.Wait() {
		_, busy := s.busy[key]
		_, stuck := s.stuck[key]
		// What the cap and the floor allow the index to hold, with this chunk.
		capRoom := s.limit - s.stuckBytes - need
		diskRoom := s.index.used + ceiling - s.admitted - need
		kept := s.index.pinned
		if as.spare {
			kept = max(kept, min(s.index.used-s.index.spare, s.limit-as.reserve))
		}
		switch {
		case s.closed:
			return nil, false, errClosed
		case s.index.find(key) != none:
			return nil, false, nil
		case time.Now().Before(s.barred[key.Title]):
			return nil, false, errBarred
		case stuck:
			return nil, false, fmt.Errorf("caching %s: its old file cannot be deleted", key)
		case kept > capRoom:
			return nil, false, ErrFull
		case s.index.pinned > diskRoom:
			return nil, false, fmt.Errorf("%w: the disk is nearly out of space", ErrFull)
		case busy, kept > capRoom-s.transit:
			continue
		case !as.spare && s.sparesInTransit > 0 && s.index.used-s.index.spare > capRoom-s.transit:
			continue // once written, a spare can go in place of a firm chunk
		}
		for room := min(capRoom-s.transit, diskRoom); s.index.used > room; {
			at := s.index.victim()
			if firm := s.index.oldestUnpinned(); firm != none && s.index.used-s.index.spare > s.limit-as.reserve {
				at = firm
			}
			victims = append(victims, s.evict(at))
		}
		return victims, true, nil
	}
}

// admissionCeiling returns what s.admitted may reach before the disk's free
// space falls below the floor. Writes under way count as not yet on the disk.
func (s *Store) admissionCeiling() int64 {
	written := s.written.Load()
	free, total, err := s.freeSpace(s.dir)
	if err != nil || total <= 0 {
		return math.MaxInt64 / 2 // the disk does not say, so the write will
	}
	floor := s.freeFloor
	if floor <= 0 {
		floor = min(total/20, maxDefaultFloor)
	}
	return written + free - min(floor, math.MaxInt64/2)
}

// clear takes the victims off the disk, and leaves their bytes in transit. One
// of the same size as f becomes f's temporary file: overwriting its pages costs
// much less than freeing them and allocating others.
func (s *Store) clear(victims []file, f file) (err error) {
	temp, reused := s.tempPath(f.key), false
	for _, victim := range victims {
		err = errors.Join(err, s.dispose(victim, func(path string) error {
			if !reused && victim.size == f.size && s.inFolder(f.key.Title, func() error { return renameFile(path, temp) }) == nil {
				reused = true
				return nil
			}
			return removeFile(path)
		}))
	}
	if err != nil && reused {
		s.unlocked(func() { _ = removeFile(temp) }) // or else the next Open does
	}
	return err
}

func (s *Store) write(f file, data []byte) error {
	temp := s.tempPath(f.key)
	err := s.inFolder(f.key.Title, func() error { return writeFile(temp, data) })
	if err == nil {
		err = renameFile(temp, s.path(f))
	}
	if err != nil {
		_ = removeFile(temp) // or else the next Open does
	}
	return err
}

// inFolder runs create, and makes the title's folder if that is missing. Until
// the folder has a file, each deletion of the title's last chunk may remove it.
func (s *Store) inFolder(title wire.TitleID, create func() error) error {
	err := create()
	for try := 0; errors.Is(err, fs.ErrNotExist) && try < 32; try++ {
		if err = os.MkdirAll(s.folder(title), 0o700); err == nil || errors.Is(err, fs.ErrExist) {
			err = create()
		}
	}
	return err
}
