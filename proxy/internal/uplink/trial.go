package uplink

import "time"

// A transfer may be slow because of its server, and not because the link is full.
// Keeping others waiting then helps nobody. So when one has wanted the link for a
// while without a break, the others are let in on trial, and stay for as long as
// it keeps its rate.
const (
	// firstTrial, and ten round trips for TCP to get up to speed, is how long a
	// transfer has the link to itself. Background work waits for patientTrial more.
	firstTrial   = 1500 * time.Millisecond
	patientTrial = 15 * time.Second
	// Each failed trial makes the wait for the next four times as long, up to maxTrialGap.
	maxTrialGap = 2 * time.Minute
	// leastPeriod is the shortest time over which a rate is measured.
	leastPeriod = 500 * time.Millisecond
	// A trial fails if the transfer keeps less than keptShare of its rate, unless
	// the link as a whole carries roomyFactor times that rate.
	keptShare   = 0.8
	roomyFactor = 4
)

// trial is what is known of whether others slow a transfer down.
type trial struct {
	// claimed is when the transfer began to want the link.
	claimed time.Time
	// The period of measurement began at since, when the link's count stood at
	// linkBytes. The transfer has read bytes in it.
	since            time.Time
	bytes, linkBytes int64
	// alone is its rate without the others, in bytes per second.
	alone   float64
	running bool
	// The last trial failed at failed, and the next is due gap later.
	failed time.Time
	gap    time.Duration
}

// rampUp is how long a new transfer may need to reach its full rate.
func (t *Transfer) rampUp() time.Duration { return firstTrial + 10*t.delay }

// tolerates reports whether a less urgent transfer may run beside t. It needs the
// link's mutex.
func (t *Transfer) tolerates(later *Transfer, now time.Time) bool {
	r, total := &t.trial, t.link.meter.total
	period := max(leastPeriod, 2*t.delay)
	switch elapsed := now.Sub(r.since); {
	case elapsed > 4*period:
		// Nobody has asked for a while, so the period says little about now.
		r.since, r.bytes, r.linkBytes, r.running = now, 0, total, false
	case elapsed >= period:
		t.judge(float64(r.bytes)/elapsed.Seconds(), float64(total-r.linkBytes)/elapsed.Seconds(), later, now)
		r.since, r.bytes, r.linkBytes = now, 0, total
	}
	return r.running && t.ripe(later, now)
}

// judge takes in the rates of a period: the transfer's own, and the whole link's.
func (t *Transfer) judge(own, all float64, later *Transfer, now time.Time) {
	switch r := &t.trial; {
	case !r.running:
		r.alone = (r.alone + own) / 2
		r.alone = max(r.alone, own)
		r.running = t.ripe(later, now) && now.Sub(r.failed) >= r.gap
	case own < keptShare*r.alone && all < roomyFactor*r.alone:
		r.running, r.failed, r.gap = false, now, min(4*max(r.gap, t.rampUp()), maxTrialGap)
	default:
		r.alone = max(r.alone, (r.alone+own)/2)
	}
}

// ripe reports whether t has had the link for long enough to try it beside later.
func (t *Transfer) ripe(later *Transfer, now time.Time) bool {
	wait := t.rampUp()
	if later.claim.Purpose != Viewing {
		wait += patientTrial
	}
	return now.Sub(t.trial.claimed) >= wait
}
