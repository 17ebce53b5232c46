package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/wire"
)

// How long a reader waits for a chunk that no source is bringing. It is short
// when a proxy has explained why and the player can still be told, and
// otherwise long enough for a peer to move to another proxy.
const (
	explainedPatience = time.Second
	openingPatience   = 10 * time.Second
	patience          = 20 * time.Second
)

var (
	errClosed = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "this node is stopping")
	errNobody = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "no proxy answers, and no neighbour holds it")
)

// Reader reads one version of a title. It is not safe for concurrent use.
type Reader struct {
	fetcher *Fetcher
	ctx     context.Context
	title   *Title
	viewer  Viewer

	offset, end int64
	cursor      *cursor
	current     *chunk.Chunk
	index       int
	fromDisk    bool
	delivered   bool
	// ahead is bytes from offset on of a chunk that is still arriving. A reader
	// that wants whole chunks takes none.
	ahead  []byte
	flowed flowed
	whole  bool
}

// Open returns a reader, which fetches nothing until it is read. Reads fail
// once ctx ends.
func (f *Fetcher) Open(ctx context.Context, title *Title, viewer Viewer) *Reader {
	return &Reader{fetcher: f, ctx: ctx, title: title, viewer: viewer, end: title.Size}
}

// Seek implements io.Seeker. The next read puts the new position first.
func (r *Reader) Seek(offset int64, whence int) (int64, error) {
	switch whence {
	case io.SeekCurrent:
		offset += r.offset
	case io.SeekEnd:
		offset += r.title.Size
	}
	if offset < 0 {
		return 0, errors.New("seek to before the start of the file")
	}
	r.offset, r.end, r.ahead = offset, r.title.Size, nil
	return offset, nil
}

// Seeking reports whether the reader is about to start in the middle of a title
// that its player is reading elsewhere.
func (r *Reader) Seeking() bool {
	r.fetcher.mu.Lock()
	defer r.fetcher.mu.Unlock()
	key, _ := keyOf(r.title, r.viewer)
	if v := r.fetcher.viewings[key]; v != nil && r.offset > 0 {
		for c := range v.cursors {
			if c.started && c.parked.IsZero() && c.title.ID() == r.title.ID() {
				return true
			}
		}
	}
	return false
}

// Read implements io.Reader.
func (r *Reader) Read(p []byte) (int, error) {
	data, err := r.peek()
	n := copy(p, data)
	r.advance(n)
	return n, err
}

// CopyTo writes the next n bytes to w, as they arrive.
// Unless the player has been reading in sequence, nothing past them is fetched.
func (r *Reader) CopyTo(w io.Writer, n int64) (written int64, err error) {
	r.end = min(r.offset+n, r.title.Size)
	for written < n {
		data, err := r.peek()
		if err != nil {
			return written, err
		}
		sent, err := w.Write(data[:min(int64(len(data)), n-written)])
		r.advance(sent)
		if written += int64(sent); err != nil {
			return written, err
		}
	}
	return written, nil
}

func (r *Reader) advance(n int) {
	r.offset, r.ahead = r.offset+int64(n), r.ahead[min(n, len(r.ahead)):]
	r.fetcher.Played(n, r.fromDisk)
}

// Close cancels what is being read ahead, unless the player has read all that
// it asked for and may well ask for what follows.
func (r *Reader) Close() error {
	r.current.Release()
	r.current = nil
	r.fetcher.mu.Lock()
	defer r.fetcher.mu.Unlock()
	if c := r.cursor; c != nil && r.offset == r.end && r.end < r.title.Size {
		c.parked, c.resumeAt = time.Now(), r.offset
		if r.title.Sealed {
			c.resumeAt -= seal.RecordSize // the next range starts in the last record of this one
		}
	} else if c != nil {
		c.close()
	}
	r.cursor = nil
	return nil
}

// peek returns bytes from the offset on, up to the end of its chunk at most.
func (r *Reader) peek() ([]byte, error) {
	if r.offset >= r.title.Size {
		return nil, io.EOF
	}
	size := int64(r.title.ChunkSize)
	if index := int(r.offset / size); len(r.ahead) == 0 && (r.current == nil || index != r.index) {
		r.current.Release()
		var err error
		if r.current, err = r.await(index); err != nil {
			return nil, err
		}
		r.index, r.delivered = index, true
	}
	if len(r.ahead) > 0 {
		return r.ahead, nil
	}
	return r.current.Data[r.offset%size:], nil
}

// await blocks until a chunk is here. If one from a proxy is slow to come, it
// returns nil as soon as there are bytes in r.ahead.
func (r *Reader) await(index int) (*chunk.Chunk, error) {
	f := r.fetcher
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ctx.Err() != nil {
		return nil, errClosed
	}
	began := time.Now()
	if c := r.cursor; c == nil || index < c.at || index > c.at+1 || index >= c.limit {
		if c != nil {
			c.close()
		}
		r.cursor = f.viewingFor(r.title, r.viewer, r.offset, began).cursorAt(r.title, r.offset, max(r.end, r.offset+1), began)
	}
	c, key := r.cursor, r.title.Key(index)
	c.moveTo(index, int(r.offset%int64(r.title.ChunkSize)), began)
	if c.opened.Equal(began) && !c.admitted {
		c.plan(began)
	}
	for waited, now := false, began; ; waited, now = true, time.Now() {
		if c.closed {
			return nil, errClosed
		}
		c.topUp(now)
		var holdBack <-chan time.Time
		if wait := c.notBefore.Sub(now); wait > 0 {
			holdBack = time.After(wait)
		} else if got := r.take(c, key); got != nil {
			return r.accept(c, got, waited, now)
		} else if wait := soon - now.Sub(began); wait > 0 && c.flowed == 0 && c.flowing(false) {
			holdBack = time.After(wait) // the whole chunk may be here by then
		} else if !r.whole && c.flowing(true) && r.takeFlow(c, now) {
			c.viewing.read += min(int64(len(r.ahead)), r.end-r.offset)
			return nil, nil
		}
		if err := r.hopeless(c, began); err != nil {
			return nil, err
		}
		f.mu.Unlock()
		select {
		case <-c.wake:
		case <-holdBack:
		case <-r.ctx.Done():
		}
		f.mu.Lock()
		if err := r.ctx.Err(); err != nil {
			return nil, err
		}
	}
}

// accept hands a complete chunk to the reader.
func (r *Reader) accept(c *cursor, got *chunk.Chunk, waited bool, now time.Time) (*chunk.Chunk, error) {
	if !r.flowed.agrees(c.at, got) {
		got.Release()
		return nil, errMixed
	}
	if c.keepTime(now); c.flowed == 0 {
		defer c.adjustWindow(waited)
	}
	c.flowed, r.flowed = 0, flowed{}
	c.delivered(now)
	c.viewing.read += min(int64(len(got.Data)-c.within), r.end-r.offset)
	return got, nil
}

// take returns the chunk if it is in memory or on disk. It drops the mutex
// while it reads.
func (r *Reader) take(c *cursor, key chunk.Key) *chunk.Chunk {
	f := r.fetcher
	r.fromDisk = false
	if s := c.slots[key.Index]; s != nil && s.chunk != nil {
		return s.chunk.Retain()
	}
	if early := c.viewing.early[key]; early != nil {
		return early.Retain()
	}
	if f.Disk.Has(key) {
		f.mu.Unlock()
		got, err := f.Disk.Get(key)
		f.mu.Lock()
		if err == nil && len(got.Data) == r.title.ChunkLength(key.Index) {
			r.fromDisk = c.viewing.trace.found(c.title, key.Index)
			return got
		}
		got.Release()
	}
	if s := c.slots[key.Index]; c.covered > c.at && (s == nil || s.chunk == nil && len(s.attempts) == 0) {
		// The disk has lost it.
		c.covered = c.at
		c.topUp(time.Now())
	}
	return nil
}

// hopeless returns an error once the reader has waited long enough for a chunk
// that no cache is bringing.
func (r *Reader) hopeless(c *cursor, began time.Time) error {
	var cause error = errNobody
	limit := patience
	if !r.delivered {
		limit = openingPatience
	}
	if s := c.slots[c.at]; s != nil {
		failure, failed := errors.AsType[*sourceError](s.err)
		for _, a := range s.attempts {
			// A proxy is waited for however slow its origin, unless it has already said no.
			if !failed || a.counted > 0 || a.conn.uplink() && !failure.final || !a.conn.uplink() && !a.conn.stalled(time.Now()) {
				return nil
			}
		}
		if s.err == nil && len(s.barred) > 0 {
			return nil // the proxy said to ask later
		}
		if failed {
			cause, began = failure, later(began, s.failed)
			why := wire.CauseOf(cause)
			gone := why == wire.Cause_CAUSE_CHANGED || why == wire.Cause_CAUSE_NOT_FOUND
			if failure.final && gone {
				limit = 0
			} else if failure.final && (!r.delivered || why == wire.Cause_CAUSE_REFUSED) {
				limit = explainedPatience
			}
		}
	}
	if time.Since(began) < limit {
		return nil
	}
	return fmt.Errorf("byte %d cannot be had: %w", r.offset, cause)
}
