package store

import (
	"encoding/binary"
	"os"
	"path/filepath"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// The recency file lists chunks from the least recently used on, as runs of
// neighbours: a title, then the first index and the count as 32-bit big-endian
// numbers. The spares come first, and a run of no chunks ends them. Videos are
// read in order, so it is short. It is only a hint, and
// whatever it holds can do no worse than spoil the order.
const runBytes = len(wire.TitleID{}) + 8

func (s *Store) saveRecency() error {
	s.mu.Lock()
	if !s.index.reordered {
		s.mu.Unlock()
		return nil
	}
	s.index.reordered = false
	runs := s.index.runs()
	s.mu.Unlock()

	path := filepath.Join(s.dir, recencyName)
	if len(runs) == 0 {
		return removeFile(path)
	}
	if err := os.WriteFile(path+tempSuffix, runs, 0o600); err != nil {
		_ = removeFile(path + tempSuffix) // or else the next Open does
		return err
	}
	return renameFile(path+tempSuffix, path)
}

func (s *Store) loadRecency() {
	path := filepath.Join(s.dir, recencyName)
	_ = removeFile(path + tempSuffix) // or else the next save replaces it
	if runs, err := os.ReadFile(path); err == nil {
		s.index.reorder(runs)
	}
}

func (x *index) runs() (runs []byte) {
	if x.spareCount > 0 {
		runs = append(x.appendRuns(nil, spares), make([]byte, runBytes)...)
	}
	return x.appendRuns(runs, none)
}

func (x *index) appendRuns(runs []byte, ring slot) []byte {
	for at := x.at(ring).newer; at != ring; {
		first, count := x.at(at), uint32(0)
		for at != ring && x.at(at).title == first.title && x.at(at).index == first.index+count {
			at, count = x.at(at).newer, count+1
		}
		runs = append(runs, x.titles[first.title].id[:]...)
		runs = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(runs, first.index), count)
	}
	return runs
}

// reorder restores an order of use. Chunks that it does not list were put
// after it was saved, so they become the newest.
func (x *index) reorder(runs []byte) {
	listed := make([]bool, x.slots)
	var order, demoted []slot
	// A true list is about as long as the index; a damaged one must not take long.
	budget := 2*x.count + wire.MaxChunks
	for ; len(runs) >= runBytes; runs = runs[runBytes:] {
		key := chunk.Key{Title: wire.TitleID(runs), Index: int(binary.BigEndian.Uint32(runs[runBytes-8:]))}
		count := binary.BigEndian.Uint32(runs[runBytes-4:])
		if count == 0 {
			demoted = order
		}
		for ; count > 0 && budget > 0; count, budget, key.Index = count-1, budget-1, key.Index+1 {
			if at := x.find(key); at != none {
				x.touch(at)
				listed[at], order = true, append(order, at)
			}
		}
	}
	for range x.count {
		if listed[x.oldest()] {
			break
		}
		x.touch(x.oldest())
	}
	for _, at := range demoted {
		x.setSpare(at, true)
	}
}
