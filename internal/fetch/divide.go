package fetch

import (
	"math"
	"slices"
	"time"

	"github.com/copacc/copacc/wire"
)

const (
	// A connection is kept busy with two chunks, or with pipeTime of work if
	// that is more. The rest stays free to go elsewhere.
	pipeTime = 400 * time.Millisecond
	// comfort is how much before its deadline a neighbour must be able to bring
	// a chunk for a proxy to be spared.
	comfort = 2 * time.Second

	never = time.Duration(math.MaxInt64)
)

// task is a need with the connection that is to meet it.
type task struct {
	*need
	conn *connection
	// bytes are still to come, and asked is set if they are on their way.
	bytes int64
	asked bool
	// room is set if the connection's pipeline has room, and due if the chunk's
	// time has come.
	room, due bool
	// replaces is an attempt to give up once this one is made.
	replaces *attempt
	// floorAt and paceAt are when the two schedules have the chunk complete.
	floorAt, paceAt time.Time
}

func (t *task) ready() bool { return !t.asked && t.room && t.due }

// load is the work that a connection has before it comes to some chunk.
type load struct {
	bytes  int64
	chunks int
	// others is the bytes that it owes to the node's other readers.
	others int64
}

// division shares needs out among connections, in the order of their deadlines.
type division struct {
	cursor           *cursor
	now              time.Time
	number           uint64
	first            *need
	upstream, rescue *connection
}

// divide gives each need to the cache that can bring it first, a neighbour if
// one comfortably can, and to the uplink what no cache has or would bring in
// time. A chunk that is on its way gets a second task if it is falling behind.
func (c *cursor) divide(needs []need, now time.Time, mayRescue bool) []task {
	if len(needs) == 0 {
		return nil
	}
	c.fetcher.divisions++
	d := division{cursor: c, now: now, number: c.fetcher.divisions, first: &needs[0]}
	if id := c.fetcher.Network.Upstream(); id != "" {
		d.upstream = c.fetcher.connection(Source{id, wire.Reach_REACH_ORIGIN, true})
		// A download has no deadline but that it must not stand still.
		if mayRescue && (!c.viewing.download || !c.zero.Add(c.title.Due(c.at)).After(now)) {
			d.rescue = c.fetcher.connection(Source{id, wire.Reach_REACH_RESCUE, true})
		}
	}
	tasks := make([]task, 0, len(needs))
	for i := range needs {
		n := &needs[i]
		arrival, underWay := never, false
		if n.slot != nil {
			for _, a := range n.slot.attempts {
				if d.outdated(a, n) {
					n.slot.conclude(a, now)
					break
				}
			}
			for _, a := range n.slot.attempts {
				underWay = true
				finish := d.finish(a.conn, a.remaining())
				if a.conn.stalled(now) {
					a.conn.demote(now)
					continue
				}
				arrival = min(arrival, finish)
				tasks = append(tasks, d.assign(task{need: n, conn: a.conn, bytes: a.remaining(), asked: true}))
			}
		}
		if underWay && arrival != never && (len(n.slot.attempts) > 1 || !d.behind(n, arrival)) {
			continue
		}
		conn, finish := d.choose(n)
		if conn == nil || arrival != never && !d.worthMoving(n, conn, arrival, finish) {
			continue
		}
		due := n.inWindow || n.early && !conn.uplink() || arrival != never
		if conn == d.rescue {
			due = n.index == c.at || n.deadline.Sub(now) < baseMargin
		}
		t := task{need: n, conn: conn, bytes: n.size, due: due}
		if arrival != never && c.reserve > 0 && n.slot.attempts[0].idle() {
			t.replaces = n.slot.attempts[0]
		}
		tasks = append(tasks, d.assign(t))
	}
	return tasks
}

// outdated reports whether an attempt is better made again: its proxy is no longer
// the upstream, a seek has moved the reader's place or its deadline, or the uplink
// was told a deadline that a pause or a timeline has since put off.
func (d *division) outdated(a *attempt, n *need) bool {
	c := d.cursor
	switch {
	case a.conn.uplink() && d.upstream != nil && a.conn.ID != d.upstream.ID, c.strands(a):
		return true
	case c.viewing.download || a.counted > 0:
		return false
	}
	putOff := a.conn == d.upstream && n.index > c.at && len(n.slot.users) == 1 && n.deadline.Sub(a.due) > maxMargin
	return putOff || a.due.Sub(n.deadline) > baseMargin
}

// finish returns how long from now a connection needs to bring so many bytes
// after the work that it already has. All that a proxy sends crosses one link,
// whose rate is known from what it sends from its disk.
func (d *division) finish(conn *connection, bytes int64) time.Duration {
	own, all := d.loadOf(conn), bytes
	disk := conn.route.disk()
	if disk == nil || len(conn.route.connections) == 1 || !disk.proven() {
		return conn.timeFor(own + bytes)
	}
	for _, each := range conn.route.connections {
		all += d.loadOf(each)
	}
	return max(conn.timeFor(own+bytes), disk.timeFor(all))
}

func (d *division) loadOf(conn *connection) int64 {
	if conn.division != d.number {
		conn.measure(d.now)
		conn.division, conn.load = d.number, d.backlog(conn)
	}
	return conn.load.bytes + conn.load.others
}

// backlog is what a connection will send before the first need.
func (d *division) backlog(conn *connection) (l load) {
	for _, a := range conn.attempts {
		switch own := slices.Contains(a.slot.users, d.cursor); {
		case own && a.slot.key.Index < d.first.index:
			l.bytes += a.remaining()
			l.chunks++
		case !own && a.due.Before(d.first.deadline):
			l.others += a.remaining()
		}
	}
	return l
}

func (d *division) assign(t task) task {
	l := &t.conn.load
	t.room = l.chunks < maxWindow && (l.chunks < 2 || t.conn == d.upstream || t.conn.timeFor(l.bytes) < pipeTime)
	l.bytes += t.bytes
	l.chunks++
	return t
}

// behind reports whether a chunk that is on its way will be late, or keeps a
// reader waiting.
func (d *division) behind(n *need, arrival time.Duration) bool {
	slack := n.deadline.Sub(d.now)
	if n.slot.attempts[0].idle() {
		slack -= max(d.cursor.reserve/2, minStall) // moving it costs nothing
	}
	return arrival > slack || n.index == d.cursor.at && arrival > pipeTime
}

// worthMoving weighs a second request against the bytes that it wastes.
func (d *division) worthMoving(n *need, to *connection, arrival, finish time.Duration) bool {
	slack, from := n.deadline.Sub(d.now), n.slot.attempts[0]
	if from.conn.uplink() && to.uplink() || to == d.upstream || !from.conn.proven() {
		return false
	}
	// A chunk that has begun is not doubled for a lateness that nobody would notice.
	late := arrival > slack+minStall || from.idle() && arrival > slack-minStall
	switch {
	case d.cursor.reserve > 0 && from.idle():
		return late && finish <= slack || finish < arrival*2/3
	case d.cursor.reserve > 0:
		// All links are busy, so bytes that come twice make other chunks late.
		return late && finish < arrival/4 && from.counted < from.size/2
	}
	return late && finish <= slack || finish < arrival/3 && (to != d.rescue || late)
}

// choose picks the connection for a chunk, and says when it would bring it.
func (d *division) choose(n *need) (*connection, time.Duration) {
	slack := n.deadline.Sub(d.now)
	var best, resting *connection
	bestFinish, bestScore := never, never
	for _, conn := range n.holders {
		if !n.slot.open(conn, d.now) {
			continue
		}
		finish := d.finish(conn, n.size)
		if conn.stalled(d.now) || d.now.Before(conn.restUntil) {
			resting = conn
			continue
		}
		score := finish + conn.handicap(n.index)
		if !conn.Proxy && !n.inWindow && finish <= slack-comfort {
			score -= horizon
		}
		if score < bestScore {
			best, bestFinish, bestScore = conn, finish, score
		}
	}

	// What the proxy has on its disk, it cannot bring sooner from the origin.
	late := best != nil && best.proven() && (d.rescue == nil || !d.rescue.doubles(best)) && bestFinish > slack-d.cursor.guard(n, bestFinish)
	slowOnly := best == nil && n.slot != nil && len(n.slot.attempts) > 0 && !n.slot.attempts[0].conn.stalled(d.now)
	if (late || slowOnly) && d.rescue != nil && n.slot.open(d.rescue, d.now) {
		if finish := d.finish(d.rescue, n.size); finish < bestFinish && !d.rescue.stalled(d.now) {
			return d.rescue, finish
		}
	}
	switch {
	case best != nil:
		return best, bestFinish
	case d.upstream != nil && n.slot.open(d.upstream, d.now):
		return d.upstream, d.finish(d.upstream, n.size)
	case resting != nil:
		return resting, d.finish(resting, n.size)
	}
	return nil, never
}
