package fetch

import (
	"cmp"
	"hash/fnv"
	"math"
	"time"

	"github.com/copacc/copacc/wire"
)

const (
	// assumedRate is the bytes per second expected of an uncapped source until
	// it has been measured, and priorWeight how many seconds of measurement
	// that expectation is worth.
	assumedRate = 50e6
	priorWeight = 0.001
	// busyMemory and idleMemory are the time constants, in seconds, with which
	// measurements fade while a connection is in use and while it is not.
	busyMemory = 3.0
	idleMemory = 8.0
	// stallAfter is how long a cache may send nothing before others are asked.
	// A proxy that looks further, or a chunk that crosses the uplink, gets longer.
	stallAfter      = 750 * time.Millisecond
	relayStallAfter = 3 * time.Second
	// soon is a wait that no viewer notices.
	soon = 25 * time.Millisecond
	// maxRest is the longest that a failing source is passed over.
	maxRest = 30 * time.Second
)

// connection is what is known of one source: above all its available rate.
type connection struct {
	Source
	route    *route
	seed     uint64
	attempts []*attempt

	// capRate is the source's upload cap and spareRate what it last said is
	// left of it, in bytes per second; each is 0 if there is none.
	capRate, spareRate float64
	// bytes arrived in busySeconds; both fade with time.
	bytes, busySeconds float64
	// fresh bytes have arrived since it was last measured.
	fresh    float64
	measured time.Time
	// heard is when it last sent bytes, or said that it is busy with others.
	heard time.Time

	// Until restUntil the source is a last resort. Until downUntil it is not asked.
	strikes              int
	restUntil, downUntil time.Time
	// Until unbookedUntil it is sent no bookings, since it failed to answer one.
	unbookedUntil time.Time

	// load is the work that the division numbered division has given it so far.
	division uint64
	load     load
}

// route is the way to one node. A proxy has a connection for each reach on it.
type route struct{ connections []*connection }

// disk returns the connection that only the link itself slows down, or nil.
func (l *route) disk() *connection {
	for _, c := range l.connections {
		if c.Reach == wire.Reach_REACH_DISK {
			return c
		}
	}
	return nil
}

// collect credits each connection with what has arrived on it. While the disk is
// being asked, it is credited with all that the link has carried.
func (l *route) collect(now time.Time) {
	disk := l.disk()
	for _, c := range l.connections {
		for _, a := range c.attempts {
			if received := a.progress.Received.Load(); received > a.counted {
				fresh := float64(received - a.counted)
				a.counted, c.fresh, c.heard = received, c.fresh+fresh, now
				if disk != nil && disk != c && len(disk.attempts) > 0 {
					disk.fresh, disk.heard = disk.fresh+fresh, now
				}
			}
		}
	}
}

func (f *Fetcher) connection(source Source) *connection {
	c := f.connections[source]
	if c == nil {
		hash := fnv.New64a()
		hash.Write([]byte(source.ID))
		c = &connection{Source: source, seed: hash.Sum64(), measured: time.Now()}
		if c.route = f.routes[source.ID]; c.route == nil {
			c.route = &route{}
			f.routes[source.ID] = c.route
		}
		f.connections[source], c.route.connections = c, append(c.route.connections, c)
	}
	return c
}

// uplink reports whether using the connection may spend the uplink.
func (c *connection) uplink() bool { return c.Reach >= wire.Reach_REACH_ORIGIN }

// measure takes in what has arrived since the last call.
func (c *connection) measure(now time.Time) {
	elapsed := now.Sub(c.measured).Seconds()
	c.measured = now
	if len(c.attempts) == 0 {
		fade := math.Exp(-elapsed / idleMemory)
		c.bytes, c.busySeconds, c.heard = c.bytes*fade, c.busySeconds*fade, now
		if c.spareRate > 0 && c.capRate > 0 {
			c.spareRate = c.capRate - (c.capRate-c.spareRate)*fade
		}
		return
	}
	fade := math.Exp(-elapsed / busyMemory)
	c.route.collect(now)
	c.bytes, c.busySeconds, c.fresh = c.bytes*fade+c.fresh, c.busySeconds*fade+elapsed, 0
	for _, a := range c.attempts {
		if a.progress.SpareRate.Load() > 0 {
			c.spareRate, c.heard = float64(a.progress.SpareRate.Swap(0)), now
		}
	}
}

// rate is the bytes per second that the connection carries at present.
func (c *connection) rate() float64 {
	said := cmp.Or(c.spareRate, c.capRate)
	if said == 0 {
		return max(1, (c.bytes+assumedRate*priorWeight)/(c.busySeconds+priorWeight))
	}
	// What a holder says of its cap counts for half a second of measurement at
	// first, and for little later on: its link may be slower than its cap.
	weight := max(0.5-c.busySeconds/3, 0.05)
	return max(1, min(max(said, c.capRate), (c.bytes+said*weight)/(c.busySeconds+weight)))
}

// proven reports whether the rate is known well enough to spend the uplink on it.
func (c *connection) proven() bool { return c.capRate > 0 || c.spareRate > 0 || c.busySeconds >= 0.75 }

// timeFor returns how long the connection needs for so many bytes.
func (c *connection) timeFor(bytes int64) time.Duration {
	return time.Duration(min(float64(bytes)/c.rate(), 1e6) * float64(time.Second))
}

// quick reports whether the source should bring so many bytes soon, from its own disk.
func (c *connection) quick(bytes int64) bool {
	return c.Reach == wire.Reach_REACH_DISK && c.timeFor(bytes) < soon
}

func (c *connection) stalled(now time.Time) bool {
	limit := stallAfter
	if c.Reach != wire.Reach_REACH_DISK {
		limit = relayStallAfter
	}
	return len(c.attempts) > 0 && now.Sub(c.heard) > limit
}

// demote passes the source over, for longer each time that it fails in a row.
func (c *connection) demote(now time.Time) {
	if now.Before(c.restUntil) {
		return
	}
	c.restUntil = now.Add(min(2*time.Second<<min(c.strikes, 4), maxRest))
	c.strikes++
}

// handicap orders sources that are about equally fast by the order of resort,
// and spreads chunks evenly among equals.
func (c *connection) handicap(index int) time.Duration {
	switch {
	case c.Reach != wire.Reach_REACH_DISK:
		return 200 * time.Millisecond
	case c.Proxy:
		return 20 * time.Millisecond
	default:
		mixed := (c.seed ^ uint64(index)*0x9e3779b97f4a7c15) * 0xbf58476d1ce4e5b9
		return time.Duration(mixed>>32) % (4 * time.Millisecond)
	}
}
