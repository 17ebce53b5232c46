package fetch

import (
	"sort"
	"time"

	"github.com/copacc/copacc/internal/model/smooth"
	"github.com/copacc/copacc/wire"
)

// byConnection groups tasks, keeping their order.
func byConnection(tasks []task) map[*connection][]*task {
	groups := map[*connection][]*task{}
	for i := range tasks {
		groups[tasks[i].conn] = append(groups[tasks[i].conn], &tasks[i])
	}
	return groups
}

// frames sums tasks by the step, counted from start, in which they are due.
func frames(tasks []*task, start time.Time, step, limit time.Duration) []int64 {
	var sums []int64
	for _, t := range tasks {
		at := int(min(max(t.deadline.Sub(start), 0), limit) / step)
		for len(sums) <= at {
			sums = append(sums, 0)
		}
		sums[at] += t.bytes
	}
	return sums
}

// pace marks the tasks whose time has come. On each connection that is what
// the Lazy-RAF schedule needs by the next tick, and beyond that what the
// smoothed schedule has earned since the last.
func (c *cursor) pace(tasks []task, now time.Time) {
	elapsed := min(now.Sub(c.paced), 2*tick)
	earlier := c.credit
	c.paced, c.credit = now, map[*connection]float64{}
	buffer := int64(c.ceiling()) * int64(c.title.ChunkSize)

	for conn, group := range byConnection(tasks) {
		margin := c.margin(conn)
		due := frames(group, now.Add(margin), tick, horizon)
		raf := c.raf(conn, now)
		floor, feasible := smooth.LazyRAF(due, raf, int(10*horizon/tick))
		if !feasible {
			for _, t := range group {
				t.due = true
			}
			continue
		}
		// What the caches might yet bring must not cross the uplink early, unless
		// it is so thin that it needs the time.
		pace := floor
		if conn.Reach != wire.Reach_REACH_RESCUE || c.reserve > 0 {
			if smoothed, ok := smooth.WithRAF(due, raf, floor.Delay, max(buffer, floor.Buffer)); ok {
				pace = smoothed
			}
		}

		earned := float64(pace.At(1)-pace.At(0)) * float64(elapsed) / float64(tick)
		credit := min(earlier[conn], float64(c.title.ChunkSize)) + earned
		var before int64
		for _, t := range group {
			switch {
			case t.asked:
			case t.due || before < floor.At(1):
				t.due, credit = true, max(0, credit-float64(t.bytes))
			case credit >= float64(t.bytes):
				t.due, credit = true, credit-float64(t.bytes)
			}
			before += t.bytes
			t.floorAt, t.paceAt = reaches(floor, before, now), reaches(pace, before, now)
		}
		c.credit[conn] = credit
	}
}

// reaches returns when a schedule whose tick 0 is now has sent so many bytes.
// One that should have started earlier is taken to start now.
func reaches(s smooth.Schedule, bytes int64, now time.Time) time.Time {
	ticks := sort.Search(len(s.Sent), func(i int) bool { return s.Sent[i] >= bytes })
	return now.Add(time.Duration(ticks) * tick)
}
