package chunk

import (
	"bytes"
	"sync"
)

// Flow is what has arrived so far of a chunk that is on its way, from the byte at
// which its reader stands. Whoever makes one closes it.
type Flow struct {
	// From is the offset in the chunk at which the flow starts.
	From int
	// Grew, if set, is called when there is more. It must not block.
	Grew func()

	mu     sync.Mutex
	chunk  *Chunk
	data   []byte
	closed bool
}

// Extend says that data, the bytes of c from From on, has arrived and will not
// change. It does nothing to a nil Flow.
func (f *Flow) Extend(c *Chunk, data []byte) {
	if f == nil {
		return
	}
	f.mu.Lock()
	grown := !f.closed && len(data) > len(f.data)
	if grown {
		if c != f.chunk {
			f.chunk.Release()
			f.chunk = c.Retain()
		}
		f.data = data
	}
	f.mu.Unlock()
	if grown && f.Grew != nil {
		f.Grew()
	}
}

// Len returns how many bytes have arrived. A nil Flow has none.
func (f *Flow) Len() int {
	if f == nil {
		return 0
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.data)
}

// Copy returns up to most of the bytes that have arrived from an offset in the
// chunk on, or nil if there are none.
func (f *Flow) Copy(offset, most int) []byte {
	if f == nil {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if offset -= f.From; offset < 0 || offset >= len(f.data) {
		return nil
	}
	return bytes.Clone(f.data[offset:min(len(f.data), offset+most)])
}

// Close lets go of the chunk. It does nothing to a nil Flow.
func (f *Flow) Close() {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.chunk.Release()
	f.chunk, f.data, f.closed = nil, nil, true
}
