package crowd

import (
	"time"

	"github.com/copacc/copacc/internal/model/cost"
)

const (
	// silentAfter is how long after its last report a viewing counts as paused.
	silentAfter = 3 * time.Second
	// reportWithin is how soon after its first ask a viewing is expected to report.
	reportWithin = 250 * time.Millisecond
	// A fetch that is held is looked at again after shortHold or longHold.
	shortHold = 50 * time.Millisecond
	longHold  = time.Second
	// busyBacklog is the backlog at which a member would soon miss chunks.
	busyBacklog = 16
	// crowdSize is how many must start in a title's length for a viewer who is
	// alone to wait for the next.
	crowdSize = 8
)

// Hold says how long a member's fetch of a chunk that no cache will keep should
// wait, if it can safely wait for slack. It waits only while that lets another
// viewing share it: one that is expected to start, or one that cannot take it yet.
// Under a forced scheme one is always expected.
// crowded is set if nothing should be read along with the chunk.
func (a *Audience) Hold(m *Member, p Piece, slack time.Duration, now time.Time) (wait time.Duration, crowded bool) {
	if m.Download || a.scheme == cost.Unicast {
		return 0, false
	}
	if !a.Title.Timed {
		slack = 0
	}
	if m.Reported.IsZero() {
		if len(a.arrivals.times) >= leastEvidence-1 && now.Sub(m.Began) < reportWithin {
			wait = shortHold
		}
		return max(0, min(wait, slack)), wait > 0
	}
	alone := true
	for _, other := range a.members {
		if other == m || other.stream == 0 {
			continue
		}
		alone, crowded = false, true
		if !other.hears(m.stream) || !a.shares(m, p) || !other.lacks(p) || now.Sub(other.Reported) > silentAfter {
			continue
		}
		switch short := p.To - a.room(other, now); {
		case short > 0 && short < slack.Seconds():
			wait = max(wait, shortHold, min(time.Duration(short*float64(time.Second)), longHold/2))
		case short <= 0 && other.Backlog >= busyBacklog:
			wait = max(wait, shortHold)
		}
	}
	// The papers' schemes fetch as late as possible. That slows no reader who keeps to real time.
	if a.choice.Forced && m.Next-m.Position <= besideWithin+2*(p.To-p.From) {
		wait, crowded = longHold, true
	}
	gap, expected := a.arrivals.expected(now)
	if expected && m.Position <= a.buffer(m) && (!alone || gap.Seconds()*crowdSize <= a.Title.Length) {
		// A wait that is short beside the gap would seldom catch anyone.
		if crowded = true; slack > gap/16 {
			wait, a.arrivals.waiting = max(wait, shortHold, min(gap/2, longHold)), true
		}
	}
	return max(0, min(wait, slack)), crowded
}
