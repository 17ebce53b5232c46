package fetch

import (
	"hash/crc32"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// mostFlowed bounds one copy out of a flow. A reader that is further than that
// past what a proxy has sent asks again, from its own place.
const mostFlowed = 64 << 10

var errMixed = wire.Fail(wire.Cause_CAUSE_CHANGED, "the origin changed this file while it was being read; open it again")

// flowed is what a reader has been given of a chunk before the chunk was complete.
type flowed struct {
	index    int
	from, to int
	sum      uint32
}

// agrees reports whether those bytes are the complete chunk's.
func (f flowed) agrees(index int, c *chunk.Chunk) bool {
	return f.index != index || f.from == f.to || crc32.ChecksumIEEE(c.Data[f.from:f.to]) == f.sum
}

// newFlow returns the flow for an attempt at a proxy.
func (c *cursor) newFlow(a *attempt) *chunk.Flow {
	flow := &chunk.Flow{Grew: func() {
		if !a.watched.Swap(false) {
			return
		}
		c.fetcher.mu.Lock()
		defer c.fetcher.mu.Unlock()
		for _, user := range a.slot.users {
			if user.awaits(a.slot) {
				user.signal()
			}
		}
	}}
	if c.awaits(a.slot) {
		flow.From = c.within
	}
	a.watched.Store(true)
	return flow
}

func (c *cursor) awaits(s *slot) bool { return c.waiting && c.at == s.key.Index }

// strands reports whether an attempt would keep the cursor's reader waiting for
// bytes that it does not need. Of several readers, the one furthest back counts.
func (c *cursor) strands(a *attempt) bool {
	if a.flow == nil || !c.awaits(a.slot) {
		return false
	}
	for _, user := range a.slot.users {
		if user.awaits(a.slot) && user.within < c.within {
			return false
		}
	}
	return c.within < a.flow.From || c.within > a.flow.From+a.flow.Len()+mostFlowed/4
}

// flowing reports whether some of the reader's chunk has arrived. With watch, the
// reader is woken when there is more.
func (c *cursor) flowing(watch bool) (some bool) {
	if s := c.slots[c.at]; s != nil {
		for _, a := range s.attempts {
			if watch {
				a.watched.Store(true)
			}
			some = some || a.flow.Len() > 0
		}
	}
	return some
}

// takeFlow takes what has arrived from the reader's place on, and reports whether
// there was any.
func (r *Reader) takeFlow(c *cursor, now time.Time) bool {
	for _, a := range c.slots[c.at].attempts {
		if r.ahead = a.flow.Copy(c.within, mostFlowed); r.ahead == nil {
			continue
		}
		if r.flowed.index != c.at || r.flowed.to != c.within {
			r.flowed = flowed{index: c.at, from: c.within}
		}
		r.flowed.to, r.flowed.sum = c.within+len(r.ahead), crc32.Update(r.flowed.sum, crc32.IEEETable, r.ahead)
		if r.flowed.to == c.title.ChunkLength(c.at) {
			// The reader moves on, so the chunk may never arrive whole.
			c.viewing.trace.supply(c.title, c.at, supplierOf(a.conn.Source, a.conn.usualVia()))
		}
		first := c.flowed == 0
		c.keepTime(now)
		c.flowed, r.fromDisk = r.flowed.to, false
		c.delivered(now)
		if first {
			c.adjustWindow(true)
		}
		return true
	}
	return false
}
