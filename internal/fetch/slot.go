package fetch

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/wire"
)

// retryAfter is how soon a source that failed a chunk is asked for it again.
const retryAfter = 500 * time.Millisecond

// slot is a chunk that cursors have asked for.
type slot struct {
	key      chunk.Key
	users    []*cursor
	attempts []*attempt
	chunk    *chunk.Chunk
	// barred says until when a source is not asked for this chunk.
	barred map[*connection]time.Time
	// err is the most telling failure so far, and failed when the first came.
	err    error
	failed time.Time
}

// attempt is one request for a slot's chunk.
type attempt struct {
	slot     *slot
	conn     *connection
	due      time.Time
	size     int64
	progress exchange.Progress
	counted  int64
	cancel   context.CancelFunc
	// quick is set if the chunk was expected soon when it was asked for.
	quick bool
	// flow is set if a proxy is asked, and watched while a reader may wait for it.
	flow    *chunk.Flow
	watched atomic.Bool
}

func (a *attempt) remaining() int64 { return max(0, a.size-a.counted) }

// idle reports whether the holder has not begun to send. Of the origin one cannot tell.
func (a *attempt) idle() bool { return a.counted == 0 && !a.conn.uplink() }

// claim returns the slot for a chunk, with the cursor among its users.
func (c *cursor) claim(index int) *slot {
	s := c.slots[index]
	if s != nil {
		return s
	}
	key := c.title.Key(index)
	if s = c.fetcher.slots[key]; s == nil {
		s = &slot{key: key}
		c.fetcher.slots[key] = s
	}
	s.users, c.slots[index] = append(s.users, c), s
	return s
}

// release gives a slot up. The last user to do so cancels its attempts.
func (c *cursor) release(s *slot) {
	delete(c.slots, s.key.Index)
	if s.users = slices.DeleteFunc(s.users, func(user *cursor) bool { return user == c }); len(s.users) == 0 {
		delete(c.fetcher.slots, s.key)
		s.abandon(time.Now())
		s.chunk.Release()
		s.chunk = nil
	}
}

func (s *slot) abandon(now time.Time) {
	for len(s.attempts) > 0 {
		s.conclude(s.attempts[0], now)
	}
}

// conclude ends an attempt, and reports false if it had already been abandoned.
func (s *slot) conclude(a *attempt, now time.Time) bool {
	at := slices.Index(s.attempts, a)
	if at < 0 {
		return false
	}
	s.attempts = slices.Delete(s.attempts, at, at+1)
	a.cancel()
	a.flow.Close()
	a.conn.measure(now)
	at = slices.Index(a.conn.attempts, a)
	a.conn.attempts = slices.Delete(a.conn.attempts, at, at+1)
	return true
}

// ask starts an attempt at a task's chunk.
func (c *cursor) ask(t *task, now time.Time) {
	f, s, v := c.fetcher, c.claim(t.index), c.viewing
	ctx, cancel := context.WithCancel(context.Background()) // closing the last cursor cancels it
	a := &attempt{slot: s, conn: t.conn, due: t.deadline, size: t.size, cancel: cancel}
	if v.download {
		a.due = later(a.due, now.Add(downloadYield))
	} else if !c.started {
		// Playback may start now. Chunks asked for afterwards must not overtake this one.
		a.due = now.Add(t.deadline.Sub(c.zero.Add(c.title.Due(c.at))))
	}
	if t.conn.Proxy {
		a.flow = c.newFlow(a)
	}
	t.conn.measure(now)
	a.quick = t.conn.quick(t.size)
	t.conn.attempts, s.attempts = append(t.conn.attempts, a), append(s.attempts, a)
	want := exchange.Want{
		Key: s.key, Size: int(t.size), CID: t.cid, Due: a.due, Reach: t.conn.Reach, Viewing: v.id, Progress: &a.progress, Flow: a.flow,
	}
	s.conclude(t.replaces, now)
	v.trace.asked(t, now)
	opening := !c.started
	f.workers.Go(func() {
		got, via, err := f.Network.Get(ctx, a.conn.Source, want)
		if err != nil {
			f.fail(s, a, err)
			return
		}
		defer got.Release()
		a.progress.Received.Store(a.size)
		if f.arrive(s, a, got, via) {
			if opening {
				runtime.Gosched() // the reader would wait for this thread to come back from the disk
			}
			f.stored(s, f.Disk.Keep(s.key, got))
		}
	})
}

// arrive hands a chunk to the slot's users, and reports whether it was the first.
func (f *Fetcher) arrive(s *slot, a *attempt, got *chunk.Chunk, via wire.Via) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	if !s.conclude(a, now) {
		return false
	}
	a.conn.strikes, a.conn.restUntil = 0, time.Time{}
	s.abandon(now)
	s.chunk = got.Retain()
	f.storing++
	for _, c := range s.users {
		c.viewing.trace.arrived(c.title, s.key.Index, supplierOf(a.conn.Source, via), a.conn, now)
		c.arrivedBy(a.conn, now)
	}
	s.notify(now)
	return true
}

// stored lets go of a chunk that the disk has been offered, unless a reader is near it.
func (f *Fetcher) stored(s *slot, kept bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	blocked := f.storing >= maxStoring
	f.storing--
	for i := len(s.users) - 1; i >= 0; i-- {
		c := s.users[i]
		if c.diskless = !kept; !c.near(s.key.Index) {
			c.release(s)
		}
	}
	if blocked {
		for _, v := range f.viewings {
			for c := range v.cursors {
				c.topUp(time.Now())
			}
		}
	}
}

func (f *Fetcher) fail(s *slot, a *attempt, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now, conn := time.Now(), a.conn
	if !s.conclude(a, now) {
		return
	}
	bar := retryAfter
	failure, answered := errors.AsType[*wire.Failure](err)
	switch {
	case errors.Is(err, exchange.ErrBadChunk):
		conn.downUntil, bar = now.Add(maxRest), maxRest
	case answered && failure.Cause == wire.Cause_CAUSE_LATER:
		s.bar(conn, now.Add(min(max(time.Duration(failure.RetryMs)*time.Millisecond, tick/5), maxRest)))
		s.err, s.failed = nil, time.Time{}
		s.notify(now)
		return
	case answered && failure.Cause == wire.Cause_CAUSE_MISS:
		bar = thinLife
		if conn.uplink() {
			bar = retryAfter
		}
		if p := f.pages[pageKey{s.key.Title, s.key.Index / wire.PageChunks}]; p != nil {
			p.life = min(p.life, doubtedLife)
		}
	case conn.Reach == wire.Reach_REACH_RESCUE:
		conn.downUntil = now.Add(3 * time.Second)
	case !conn.uplink():
		conn.demote(now)
		conn.downUntil = now.Add(time.Second)
	}
	s.bar(conn, now.Add(bar))
	if before, _ := errors.AsType[*sourceError](s.err); s.failed.IsZero() || conn.uplink() && answered && (before == nil || !before.final) {
		s.failed = now
	}
	if s.err == nil || conn.uplink() {
		s.err = &sourceError{err, conn.uplink() && answered}
	}
	s.notify(now)
}

func (s *slot) bar(conn *connection, until time.Time) {
	if s.barred == nil {
		s.barred = map[*connection]time.Time{}
	}
	s.barred[conn] = until
}

// open reports whether a connection may be asked for the chunk. s may be nil.
func (s *slot) open(conn *connection, now time.Time) bool {
	return !now.Before(conn.downUntil) && (s == nil || !now.Before(s.barred[conn]) &&
		!slices.ContainsFunc(s.attempts, func(a *attempt) bool { return conn.doubles(a.conn) }))
}

// doubles reports whether asking c can be no quicker than a request to other that
// is under way. Both cross the same link, so it could only bring the bytes twice,
// unless the proxy is waiting for a slow relay and is now told to stop that.
func (c *connection) doubles(other *connection) bool {
	return c.ID == other.ID && (other.Reach != wire.Reach_REACH_SWARM || !c.uplink())
}

// notify tells the slot's users that it has its chunk, or that an attempt failed.
func (s *slot) notify(now time.Time) {
	for _, c := range s.users {
		if s.chunk == nil {
			c.covered = c.at
		}
		if c.awaits(s) {
			c.signal() // its reader schedules for itself
		} else {
			c.topUp(now)
		}
	}
}

// sourceError is a failure to get a chunk. It is final if a live proxy said so.
type sourceError struct {
	error
	final bool
}

func (e *sourceError) Unwrap() error { return e.error }

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
