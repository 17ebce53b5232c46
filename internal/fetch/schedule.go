package fetch

import (
	"time"

	"github.com/copacc/copacc/wire"
)

// need is a chunk that the reader will want, and that is not here yet.
type need struct {
	index    int
	size     int64
	cid      wire.CID
	deadline time.Time
	// inWindow chunks are asked for at once. So are early ones, from caches.
	inWindow, early bool
	holders         []*connection
	slot            *slot // nil if nobody has asked for it
}

// needs lists what is missing among some chunks, in order. It stops at a page
// whose holders are not known yet, and then reports false.
func (c *cursor) needs(from, to int, now time.Time) (needs []need, complete bool) {
	f := c.fetcher
	var page *located
	var holders []*connection
	windowEnd, earlyEnd := c.windowEnd(), 0
	if !c.title.Timed() {
		earlyEnd = c.at + min(maxWindow, c.memoryChunks())
	}
	due, last := c.title.Due(c.at), now.Sub(c.zero)+horizon
	for index := max(from, c.next()); index < min(to, c.limit); index++ {
		if due = max(due, c.title.Due(index)); due > last && index >= max(windowEnd, earlyEnd) {
			break
		}
		key := c.title.Key(index)
		s := f.slots[key]
		if s != nil && (s.chunk == nil || c.near(index)) {
			c.claim(index)
		}
		if s != nil && s.chunk != nil || c.viewing.early[key] != nil || f.Disk.Has(key) {
			continue
		}
		if page == nil || index/wire.PageChunks != needs[len(needs)-1].index/wire.PageChunks {
			page, complete = c.page(index, now), true
			if page == nil && f.Distant != nil && f.Distant() {
				page, complete = &located{}, false
			}
		}
		// A distant proxy is asked for the first chunks at once, whoever holds them.
		if page == nil || !complete && index > c.at+1 {
			return needs, false
		}
		if needs == nil {
			needs = make([]need, 0, min(to, c.limit)-index)
			holders = make([]*connection, 0, cap(needs)*min(len(page.connections), 8))
		}
		before := len(holders)
		holders = page.holders(index, holders)
		needs = append(needs, need{
			index: index, size: int64(c.title.ChunkLength(index)), cid: page.cid(index), deadline: c.zero.Add(due),
			inWindow: index < windowEnd, early: index < earlyEnd, holders: holders[before:], slot: s,
		})
	}
	return needs, page == nil || complete
}

// plan makes the schedule anew, as far as the ceiling, and asks for the chunks
// whose time has come. It runs on each tick, and when holders change.
func (c *cursor) plan(now time.Time) {
	if c.closed {
		return
	}
	c.keepTime(now)
	for index, s := range c.slots {
		if s.chunk != nil && !c.near(index) {
			c.release(s) // more readers share the memory now
		}
	}
	if !c.admitted {
		if c.startFirst(now); !c.admitsLater(now) {
			c.admit(now)
		}
		if c.firstAlone(now) {
			// Nothing else may start yet, and pacing it would hold up the first chunk.
			c.timer.Reset(soon)
			return
		}
	}
	c.adjustReserve(now)
	needs, _ := c.needs(c.at, c.at+c.ceiling(), now)
	tasks := c.divide(needs, now, true)
	c.pace(tasks, now)
	c.viewing.trace.planned(c, tasks)
	c.start(tasks, now)
	c.covered = c.at
	c.book(now)
}

// topUp keeps the window full. It runs for each chunk that is read or arrives,
// so it looks only at those that have not been seen to.
func (c *cursor) topUp(now time.Time) {
	from, to := max(c.at, c.covered), c.windowEnd()
	if c.closed || from >= to {
		return
	}
	c.keepTime(now)
	needs, complete := c.needs(from, to, now)
	c.start(c.divide(needs, now, true), now)
	for i := range needs {
		if s := c.slots[needs[i].index]; s == nil || len(s.attempts) == 0 {
			c.covered = needs[i].index
			return
		}
	}
	if complete {
		c.covered = to
	}
}

func (c *cursor) start(tasks []task, now time.Time) {
	for i := range tasks {
		if t := &tasks[i]; t.ready() && (t.index == c.at || c.fetcher.storing < maxStoring && !c.firstAlone(now)) {
			c.ask(t, now)
			t.asked = true
		}
	}
}

// startFirst asks a quick holder for the reader's first chunk, so that it travels
// while the rest is worked out.
func (c *cursor) startFirst(now time.Time) {
	first, _ := c.needs(c.at, c.at+1, now)
	if tasks := c.divide(first, now, false); len(tasks) == 1 && tasks[0].conn.quick(tasks[0].size) {
		c.start(tasks, now)
	}
}

// firstAlone reports whether a reader's first chunk will be here so soon that the
// rest should wait for it, and not compete with it for the link and the processor.
func (c *cursor) firstAlone(now time.Time) bool {
	if c.started || now.Sub(c.opened) >= soon {
		return false
	}
	s := c.slots[c.at]
	return s != nil && (s.chunk != nil || len(s.attempts) > 0 && s.attempts[0].quick)
}
