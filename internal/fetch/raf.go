package fetch

import (
	"context"
	"maps"
	"time"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/model/smooth"
	"github.com/copacc/copacc/wire"
)

const (
	// rateSafety is the part of a connection's rate that a schedule counts on.
	rateSafety = 0.8
	// A viewing renews its bookings after bookEvery, with each capped holder that
	// has less than ampleHolder times the title's rate to spare.
	bookEvery   = 2 * time.Second
	ampleHolder = 16
	// unbookedFor is how long a holder that failed to answer gets no booking.
	unbookedFor = 10 * time.Second

	ticksPerSecond = int(time.Second / tick)
)

// outlook is a holder's answer to a booking.
type outlook struct {
	exchange.Availability
	at time.Time
}

func constantRAF(rate float64, step time.Duration) smooth.RAF {
	bytes := max(1, int64(rate*step.Seconds()))
	return func(int) int64 { return bytes }
}

// raf returns a connection's rate availability function, in ticks from now: the
// holder's rate less what it has promised to other viewings, and at most what
// the connection has been seen to carry.
func (c *cursor) raf(conn *connection, now time.Time) smooth.RAF {
	present := constantRAF(conn.rate()*rateSafety, tick)
	o, known := c.outlooks[conn]
	if !known || o.Rate == 0 || now.Sub(o.at) > exchange.BookingLife {
		return present
	}
	age := int(now.Sub(o.at) / tick)
	return func(t int) int64 {
		second := (t + age) / ticksPerSecond
		if t < 0 || second >= len(o.Promised) {
			return present(t)
		}
		return min(present(t), max(int64(float64(o.Rate)*rateSafety)-o.Promised[second], 0)/int64(ticksPerSecond))
	}
}

// scarce reports whether a holder's cap may get in the way of the title.
func (c *cursor) scarce(conn *connection, now time.Time) bool {
	return conn.Reach == wire.Reach_REACH_DISK && (conn.capRate > 0 || conn.spareRate > 0) &&
		conn.rate() < ampleHolder*c.title.Rate() && !now.Before(conn.unbookedUntil)
}

// book tells scarce holders what the next minute needs of them. That reaches past
// the ceiling: others must know of a peak that this reader has no room to fetch early.
func (c *cursor) book(now time.Time) {
	f := c.fetcher
	if f.Book == nil || now.Sub(c.booked) < bookEvery || c != c.viewing.lead || c.viewing.download || !c.title.Timed() || c.title.IsSegment() {
		return
	}
	c.booked = now
	maps.DeleteFunc(c.outlooks, func(_ *connection, o outlook) bool { return now.Sub(o.at) > exchange.BookingLife })
	worthwhile := false
	for _, conn := range f.connections {
		worthwhile = worthwhile || c.scarce(conn, now)
	}
	if !worthwhile {
		return
	}
	needs, _ := c.needs(c.at, c.at+maxWorkAhead/int(c.title.ChunkSize), now)
	for conn, group := range byConnection(c.divide(needs, now, true)) {
		if c.scarce(conn, now) {
			booking := exchange.Booking{Viewing: c.viewing.id, Bytes: c.leastOf(conn, group, now)}
			f.workers.Go(func() { c.send(conn, booking) })
		}
	}
}

// leastOf returns the bytes for each second that some tasks need of a connection.
// That is their floor, which keeps out of the way of other bookings. But no chunk
// can come before the buffer has room for it, or faster than the connection.
func (c *cursor) leastOf(conn *connection, tasks []*task, now time.Time) (bytes []int64) {
	floor, feasible := smooth.LazyRAF(frames(tasks, now.Add(c.margin(conn)), tick, horizon), c.raf(conn, now), int(10*horizon/tick))
	ceiling, rate := c.ceiling(), int64(conn.rate())
	var booked, admitted int64
	for second := 1; second <= int(horizon/time.Second); second++ {
		played := now.Sub(c.zero) + time.Duration(second)*time.Second
		for ; len(tasks) > 0 && c.title.Due(max(tasks[0].index-ceiling, 0)) <= played; tasks = tasks[1:] {
			admitted += tasks[0].bytes
		}
		total := min(admitted, booked+rate)
		if feasible {
			total = min(total, floor.At(second*ticksPerSecond))
		}
		bytes, booked = append(bytes, total-booked), total
	}
	return bytes
}

// send makes a booking, without the mutex.
func (c *cursor) send(conn *connection, b exchange.Booking) {
	f := c.fetcher
	ctx, cancel := context.WithTimeout(f.ctx, bookEvery)
	defer cancel()
	left, err := f.Book(ctx, conn.ID, b)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		conn.unbookedUntil = time.Now().Add(unbookedFor)
		return
	}
	if c.outlooks == nil {
		c.outlooks = map[*connection]outlook{}
	}
	c.outlooks[conn] = outlook{left, time.Now()}
}
