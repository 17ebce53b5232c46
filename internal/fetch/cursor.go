package fetch

import (
	"time"
)

const (
	// tick is the step of schedules, and how often they are made anew.
	tick = 250 * time.Millisecond
	// horizon and maxWorkAhead bound how far ahead of a reader a schedule looks.
	horizon      = 60 * time.Second
	maxWorkAhead = 128 << 20
	// The window is the chunks that are asked for at once because the reader
	// outruns the timeline. It grows while the reader waits, and shrinks while
	// the chunks do.
	firstWindow = 4
	maxWindow   = 32
	// maxStoring bounds the chunks that wait for a slow disk.
	maxStoring = 16
	// downloadYield keeps a download's deadlines behind those of viewers.
	downloadYield = 30 * time.Second
	// parkFor is how long a schedule runs on after a player has read the whole
	// range that it asked for, in case it asks for the next.
	parkFor = 10 * time.Second
	// minStall is the least lateness that counts as a stall.
	minStall = 100 * time.Millisecond
)

// cursor is a place at which a title is being read, and the clock that turns
// the timeline from there into deadlines.
type cursor struct {
	fetcher *Fetcher
	viewing *viewing
	title   *Title
	wake    chan struct{}
	timer   *time.Timer
	closed  bool

	// The reader is at chunk at, and started at first. Nothing is read ahead
	// from limit on.
	first, at, limit int
	// It stands at byte within of that chunk. If it has been given only a part of
	// the chunk, that ends at flowed.
	within, flowed int
	// The chunks before covered were here or on their way when last looked at.
	covered  int
	waiting  bool
	window   int
	slots    map[int]*slot
	diskless bool

	// zero is when playback is, or would have been, at its start. Until started
	// it is only the latest that the viewer would tolerate.
	opened, zero time.Time
	started      bool
	admitted     bool
	notBefore    time.Time
	late         time.Duration

	// A parked cursor has no reader, and the next one is expected at resumeAt.
	parked   time.Time
	resumeAt int64

	// reserve widens all margins while the caches need help, which they last
	// had at rescued.
	reserve time.Duration
	rescued time.Time

	paced  time.Time
	credit map[*connection]float64
	// outlooks has what holders answered to the bookings, last made at booked.
	outlooks map[*connection]outlook
	booked   time.Time
}

func (c *cursor) signal() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *cursor) onTick() {
	c.fetcher.mu.Lock()
	defer c.fetcher.mu.Unlock()
	switch {
	case c.closed:
	case !c.parked.IsZero() && time.Since(c.parked) > parkFor:
		c.close()
	default:
		c.plan(time.Now())
		c.signal()
		c.timer.Reset(tick)
	}
}

func (c *cursor) close() {
	if c.closed {
		return
	}
	c.closed = true
	c.timer.Stop()
	c.signal()
	for _, s := range c.slots {
		c.release(s)
	}
	c.fetcher.cursors--
	c.viewing.leave(c)
}

// revise switches to a better timeline, keeping the next chunk's deadline.
func (c *cursor) revise(title *Title) {
	if title.Revision > c.title.Revision {
		c.zero = c.zero.Add(c.title.Due(c.at) - title.Due(c.at))
		c.title = title
	}
}

// next is the first chunk that the reader does not have.
func (c *cursor) next() int {
	if c.waiting || !c.started || c.flowed > 0 {
		return c.at
	}
	return c.at + 1
}

// keepTime stops the clock at the next chunk: a player that has paused or run
// dry cannot play past it.
func (c *cursor) keepTime(now time.Time) {
	reached := c.title.Due(c.next())
	if c.flowed > 0 {
		reached += max(c.title.Due(c.at+1)-reached, 0) / time.Duration(c.title.ChunkLength(c.at)) * time.Duration(c.flowed)
	}
	if behind := now.Sub(c.zero.Add(reached)); behind > 0 {
		c.zero = c.zero.Add(behind)
		if c.waiting && c.started {
			c.late += behind
		}
	}
}

// moveTo sets the byte that the reader needs next.
func (c *cursor) moveTo(index, within int, now time.Time) {
	if c.keepTime(now); index != c.at {
		c.flowed = 0
	}
	for passed := c.at; passed < index; passed++ {
		if s := c.slots[passed]; s != nil {
			c.release(s)
		}
	}
	c.at, c.within, c.waiting = index, within, true
}

// delivered notes that the reader has bytes of its chunk.
func (c *cursor) delivered(now time.Time) {
	c.waiting = false
	if c.viewing.download {
		c.zero = now.Add(downloadYield - c.title.Due(c.at))
	} else if !c.started {
		c.zero = now.Add(-c.title.Due(c.at))
	}
	c.started = true
	c.viewing.delivered(c, now)
	c.late = 0
}

// adjustWindow follows each chunk, by whether the reader had to wait for it.
func (c *cursor) adjustWindow(waited bool) {
	if waited {
		c.window = min(c.window+2, maxWindow)
		return
	}
	for index := c.at + c.window; index > c.at && len(c.slots) > 0; index-- {
		if s := c.slots[index]; s != nil && s.chunk == nil {
			return
		}
	}
	c.window = max(1, c.window-1)
}

// memoryChunks is how many chunks the cursor may keep in memory.
func (c *cursor) memoryChunks() int {
	share := c.fetcher.MemoryBytes / int64(max(1, c.fetcher.cursors))
	return int(min(max(share/int64(c.title.ChunkSize), 2), 2*maxWindow))
}

// near reports whether the reader is close enough to a chunk to keep it in memory.
func (c *cursor) near(index int) bool { return index < c.at+c.memoryChunks() }

// windowEnd is the first chunk past the window.
func (c *cursor) windowEnd() int { return min(c.at+min(c.window+1, c.memoryChunks()), c.limit) }

// ceiling is how many chunks the cursor may be ahead, in memory or on disk.
func (c *cursor) ceiling() int {
	if c.diskless {
		return c.memoryChunks()
	}
	share := min(c.fetcher.Disk.Room()/int64(max(1, c.fetcher.cursors)), maxWorkAhead)
	return max(c.memoryChunks(), int(share/int64(c.title.ChunkSize)))
}
