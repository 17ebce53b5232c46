// Package fanout lets several viewers read one response while it arrives, and
// for a short time afterwards. It is for what cannot be a title yet, such as a
// live segment that is still being written, and holds it in memory only.
package fanout

import (
	"errors"
	"io"
	"sync"
	"time"
)

const (
	// Window is the most of one response that is held.
	Window = 8 << 20
	// maxRunning bounds the responses that are arriving, and maxKept the bytes of
	// those that are complete.
	maxRunning = 32
	maxKept    = 64 << 20
	maxEntries = 8192
	readSize   = 64 << 10
)

// ErrBehind is what a reader gets that is more than a Window behind another.
var ErrBehind = errors.New("the player has fallen too far behind the others who watch this stream")

// Table has the shared responses. H is their head, which it only carries.
type Table[H any] struct {
	mu            sync.Mutex
	entries       map[string]*Entry[H]
	running, kept int
}

// Entry is one response.
type Entry[H any] struct {
	Head H
	// Length is that of the body, if it is stated.
	Length int64
	// Keep is how long it stays once it is complete.
	Keep time.Duration
	// Recall, if set, returns some bytes from an offset that has left the window.
	Recall func(offset int64) ([]byte, error)

	table  *Table[H]
	key    string
	source io.ReadCloser
	expiry *time.Timer // guarded by the table's mutex, as is size
	size   int

	mu sync.Mutex
	// data starts at the offset start.
	data    []byte
	start   int64
	err     error
	readers int
	// arrived is not nil while one reader waits for the source, and is closed after that.
	arrived chan struct{}
}

// Share makes a body available under a key, and returns its first reader. If too
// much is shared already, it returns the body itself. A body is closed when its
// last reader has left.
func (t *Table[H]) Share(key string, e *Entry[H], body io.ReadCloser) io.ReadCloser {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running >= maxRunning || len(t.entries) >= maxEntries {
		return body
	}
	if t.entries == nil {
		t.entries = map[string]*Entry[H]{}
	}
	t.drop(t.entries[key])
	e.table, e.key, e.source, e.readers = t, key, body, 1
	t.entries[key] = e
	t.running++
	return e.newReader()
}

// Find returns the response under a key, or nil.
func (t *Table[H]) Find(key string) *Entry[H] {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.entries[key]
}

// drop needs the mutex.
func (t *Table[H]) drop(e *Entry[H]) {
	if e == nil || t.entries[e.key] != e {
		return
	}
	delete(t.entries, e.key)
	if t.kept -= e.size; e.expiry != nil {
		e.expiry.Stop()
	}
}

// finish is called once, when no more will be read from the source.
func (e *Entry[H]) finish(whole bool, size int) {
	_ = e.source.Close()
	t := e.table
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running--; !whole || e.Keep <= 0 || t.entries[e.key] != e {
		t.drop(e)
		return
	}
	e.size, t.kept = size, t.kept+size
	e.expiry = time.AfterFunc(e.Keep, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.drop(e)
	})
	// Those who watch live need the latest.
	for key := range t.entries {
		if other := t.entries[key]; t.kept > maxKept && other != e && other.size > 0 {
			t.drop(other)
		}
	}
}

// Whole returns the body if it has arrived in full.
func (e *Entry[H]) Whole() (body []byte, complete bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.start > 0 || !errors.Is(e.err, io.EOF) {
		return nil, false
	}
	return e.data, true
}

// Join returns a reader from the start, or nil if it is too late for that.
func (e *Entry[H]) Join() io.ReadCloser {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.err != nil && !errors.Is(e.err, io.EOF) || e.start > 0 && e.Recall == nil {
		return nil
	}
	e.readers++
	return e.newReader()
}

// pull reads from the source for all. It needs the mutex, and lets go of it meanwhile.
func (e *Entry[H]) pull(scratch []byte) {
	arrived := make(chan struct{})
	defer close(arrived)
	e.arrived = arrived
	left := e.Length - e.start - int64(len(e.data))
	e.mu.Unlock()
	n, err := e.source.Read(scratch)
	if n > 0 && int64(n) == left && err == nil {
		// A reader that has the last byte may leave without asking for the end.
		_, err = e.source.Read(make([]byte, 1))
	}
	e.mu.Lock()
	if e.arrived = nil; e.err != nil {
		return
	}
	e.data = append(e.data, scratch[:n]...)
	if excess := len(e.data) - Window; excess > 0 {
		e.data, e.start = e.data[excess:], e.start+int64(excess)
	}
	if e.err = err; err != nil {
		e.finish(errors.Is(err, io.EOF) && e.start == 0, len(e.data))
	}
}

// reader may be closed while it is being read.
type reader[H any] struct {
	entry    *Entry[H]
	at       int64
	scratch  []byte
	recalled []byte
	closed   chan struct{}
}

func (e *Entry[H]) newReader() *reader[H] { return &reader[H]{entry: e, closed: make(chan struct{})} }

func (r *reader[H]) Read(p []byte) (n int, err error) {
	if len(r.recalled) == 0 {
		if n, err = r.readHeld(p); errors.Is(err, ErrBehind) && r.entry.Recall != nil {
			r.recalled, err = r.entry.Recall(r.at)
		}
	}
	if len(r.recalled) > 0 {
		n = copy(p, r.recalled)
		r.recalled = r.recalled[n:]
	}
	r.at += int64(n)
	return n, err
}

func (r *reader[H]) readHeld(p []byte) (int, error) {
	e := r.entry
	e.mu.Lock()
	defer e.mu.Unlock()
	for !r.isClosed() {
		switch arrived := e.arrived; {
		case r.at < e.start:
			return 0, ErrBehind
		case r.at < e.start+int64(len(e.data)):
			return copy(p, e.data[r.at-e.start:]), nil
		case e.err != nil:
			return 0, e.err
		case arrived == nil:
			if r.scratch == nil {
				r.scratch = make([]byte, readSize)
			}
			e.pull(r.scratch)
		default:
			e.mu.Unlock()
			select {
			case <-arrived:
			case <-r.closed:
			}
			e.mu.Lock()
		}
	}
	return 0, io.ErrClosedPipe
}

func (r *reader[H]) isClosed() bool {
	select {
	case <-r.closed:
		return true
	default:
		return false
	}
}

func (r *reader[H]) Close() error {
	e := r.entry
	e.mu.Lock()
	last := false
	if !r.isClosed() {
		close(r.closed)
		if e.readers--; e.readers == 0 && e.err == nil {
			e.err, last = io.ErrClosedPipe, true
		}
	}
	e.mu.Unlock()
	if last {
		e.finish(false, 0)
	}
	return nil
}
