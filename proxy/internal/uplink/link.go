// Package uplink decides who may use the link to the origins now.
//
// A receiver cannot order the packets that a server sends. It can only choose
// which requests to make, which responses to read, and which to drop. So each
// sequence of requests is a Transfer with a deadline. Transfers whose deadlines
// are close run side by side, and one that has much more time waits (link.go),
// unless a trial shows that it takes nothing from the others (trial.go). A cap
// is kept by paying for bytes before the server may send them (cap.go).
package uplink

import (
	"sync"
	"sync/atomic"
	"time"
)

// Purpose says why the uplink is used. The values label metrics.
type Purpose string

const (
	// Viewing is for a player, or for somebody who saves a file.
	Viewing Purpose = "viewing"
	// ReadAhead is for what a player will probably ask for next.
	ReadAhead Purpose = "readahead"
	// Index is for a container's index, from which the timeline is made, and for
	// the listings that search needs.
	Index Purpose = "index"
	// Prefetch is for an operator's prefetch, and for the plan.
	Prefetch Purpose = "prefetch"
	// Filling completes a chunk that a viewer entered in the middle.
	Filling Purpose = "filling"
	// Passing is for a response that is passed on without being stored. Its
	// deadlines are not known, so it never waits.
	Passing Purpose = "passing"
	// Lookup is for revalidations, playlists and listings. They are short, so
	// they never wait and nothing waits for them.
	Lookup Purpose = "lookup"
)

// Purposes lists them all.
var Purposes = []Purpose{Viewing, ReadAhead, Index, Prefetch, Filling, Passing, Lookup}

// background reports whether nobody is watching, or about to watch, the bytes.
func (p Purpose) background() bool { return p == Index || p == Prefetch || p == Filling }

// Claim is a transfer's reason for using the link.
type Claim struct {
	// Due is when the next byte is needed. Zero means now.
	Due     time.Time
	Purpose Purpose
	// File and Member name what is read and for whom, for the dashboard.
	File, Member string
}

const (
	// A transfer is pressed for time when its deadline is within pressedWithin and
	// three round trips, which is what a new request may need. It then never waits.
	pressedWithin = time.Second
	// A transfer whose deadline is distant drops a long response when it has to
	// wait. A nearer one only stops reading, since it will soon need the rest.
	distant = 20 * time.Second
	// maxRunning bounds the transfers that are not pressed and have a response open.
	maxRunning = 8
	// maxLinger bounds how long background work still waits after a viewer's
	// transfer has stopped. A player that opens a film makes several requests.
	maxLinger = 500 * time.Millisecond
	// rivalLife is how long a more urgent transfer is expected to come back.
	rivalLife = 10 * time.Second
	// recheck is how often a waiting transfer looks again, since deadlines move closer.
	recheck = 50 * time.Millisecond
)

// Link is a proxy's one uplink. It is safe for concurrent use.
type Link struct {
	schedule atomic.Pointer[Schedule]

	mu sync.Mutex
	// claiming has the transfers that want to read now.
	claiming map[*Transfer]struct{}
	// released is closed when one of them stops wanting to.
	released chan struct{}
	// Background work waits until lingering.
	lingering time.Time
	rival     rival
	// paidUntil is when the bytes that were let in so far fit under the cap.
	paidUntil time.Time
	meter     meter
}

// rival is the most urgent viewer of the last few seconds.
type rival struct {
	transfer *Transfer
	slack    time.Duration
	seen     time.Time
}

// New returns a link whose cap follows a schedule.
func New(schedule Schedule) *Link {
	l := &Link{claiming: map[*Transfer]struct{}{}, meter: newMeter()}
	l.SetSchedule(schedule)
	return l
}

// SetSchedule changes the cap, also for the transfers that are running.
func (l *Link) SetSchedule(schedule Schedule) { l.schedule.Store(&schedule) }

// The methods below need the mutex.

// slack is the time left to the deadline. Being late buys no further priority.
func (t *Transfer) slack(now time.Time) time.Duration { return max(t.claim.Due.Sub(now), 0) }

func (t *Transfer) pressed(now time.Time) bool { return !t.behind(0, now) }

// behind reports whether t has much more time than a transfer with that slack.
func (t *Transfer) behind(slack time.Duration, now time.Time) bool {
	return t.slack(now) > 2*slack+pressedWithin+3*t.delay
}

// obstacle returns whether t has to wait, and whether it is for one that is pressed.
func (l *Link) obstacle(t *Transfer, now time.Time) (waits, urgently bool) {
	if t.pressed(now) {
		return false, false
	}
	waits = t.claim.Purpose.background() && now.Before(l.lingering)
	for other := range l.claiming {
		if other != t && t.behind(other.slack(now), now) && other.excludes(t, now) {
			waits, urgently = true, urgently || other.pressed(now)
		}
	}
	return waits, urgently
}

// excludes reports whether a transfer keeps a less urgent one off the link.
func (t *Transfer) excludes(later *Transfer, now time.Time) bool {
	switch purpose := t.claim.Purpose; {
	case purpose == Lookup || purpose.background():
		return false
	case purpose == Passing:
		// It may be a live stream that comes in real time, so only its start counts.
		return now.Sub(t.trial.claimed) < t.rampUp()
	}
	return !t.tolerates(later, now)
}

// full reports whether t must wait for other responses to end before it asks.
func (l *Link) full(t *Transfer, now time.Time) bool {
	running := 0
	for other := range l.claiming {
		if other != t && other.asking && other.claim.Purpose != Lookup && other.claim.Purpose != Passing &&
			!other.pressed(now) && !other.behind(t.slack(now), now) {
			running++
		}
	}
	return running >= maxRunning && !t.pressed(now)
}

func (l *Link) noteRival(t *Transfer, now time.Time) {
	if slack := t.slack(now); t.claim.Purpose == Viewing && (slack <= l.rival.slack || now.Sub(l.rival.seen) > rivalLife/2) {
		l.rival = rival{t, slack, now}
	}
}

// contended reports whether t is likely to be told to yield soon.
func (l *Link) contended(t *Transfer, now time.Time) bool {
	r := l.rival
	return r.transfer != t && now.Sub(r.seen) < rivalLife && t.slack(now) > distant && t.behind(r.slack, now)
}

// release wakes the transfers that wait.
func (l *Link) release() {
	if l.released != nil {
		close(l.released)
		l.released = nil
	}
}
