package exchange

import (
	"slices"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/units"
)

const (
	// pieceTime is how much of the cap one piece takes: the unit in which an
	// earlier deadline overtakes a later one.
	pieceTime = 80 * time.Millisecond
	// catchUp makes up for late timers. With one piece it is the most by which
	// any interval can exceed the cap: 2.4% of five seconds.
	catchUp = 40 * time.Millisecond
	// usageWindow is the period over which each stream's use is counted.
	usageWindow = time.Second
	// distant deadlines, such as a download's, yield to any viewer. What is sent
	// for them still counts as spare.
	distant = 20 * time.Second
)

// pacer shares an upload cap among streams, earliest deadline first.
type pacer struct {
	mu      sync.Mutex
	rate    units.Rate
	free    time.Time // when what was granted so far will have left
	waiting []*turn
	timer   *time.Timer

	windowStart     time.Time
	usage, previous map[*session]int64
}

// turn is one stream's request to send one piece.
type turn struct {
	owner   *session // nil for what nobody has asked for
	bytes   int
	due     time.Time
	granted chan struct{}
}

func (p *pacer) setRate(rate units.Rate) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rate, p.free = rate, time.Now()
	p.grant()
}

func (p *pacer) currentRate() units.Rate {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.rate
}

// ask queues a request to send up to remaining bytes. It returns nil when
// there is no cap.
func (p *pacer) ask(owner *session, remaining int, due time.Time) *turn {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.rate < 0 {
		return nil
	}
	piece := max(1, int(min(float64(p.rate)*pieceTime.Seconds(), float64(remaining))))
	t := &turn{owner, piece, due, make(chan struct{})}
	at, _ := slices.BinarySearchFunc(p.waiting, due, func(t *turn, due time.Time) int {
		if t.due.After(due) {
			return 1
		}
		return -1
	})
	p.waiting = slices.Insert(p.waiting, at, t)
	p.grant()
	return t
}

// withdraw takes a request back. It reports false if it was already granted.
func (p *pacer) withdraw(t *turn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	at := slices.Index(p.waiting, t)
	if at >= 0 {
		p.waiting = slices.Delete(p.waiting, at, at+1)
	}
	return at >= 0
}

func (p *pacer) grant() {
	now := time.Now()
	for len(p.waiting) > 0 && p.rate != 0 && !p.free.After(now) {
		t := p.waiting[0]
		p.waiting = slices.Delete(p.waiting, 0, 1)
		if p.rate > 0 {
			if earliest := now.Add(-catchUp); p.free.Before(earliest) {
				p.free = earliest
			}
			p.free = p.free.Add(time.Duration(float64(t.bytes) / float64(p.rate) * float64(time.Second)))
			p.roll(now)
			if t.due.Sub(now) < distant {
				p.usage[t.owner] += int64(t.bytes)
			}
		}
		close(t.granted)
	}
	switch {
	case len(p.waiting) == 0 || p.rate == 0:
	case p.timer == nil:
		p.timer = time.AfterFunc(p.free.Sub(now), func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.grant()
		})
	default:
		p.timer.Reset(p.free.Sub(now))
	}
}

func (p *pacer) roll(now time.Time) {
	if age := now.Sub(p.windowStart); age >= usageWindow {
		p.previous, p.usage, p.windowStart = p.usage, map[*session]int64{}, now
		if age >= 2*usageWindow {
			p.previous = nil
		}
	}
}

// spare returns the rate that a stream can count on: what the others leave,
// but at least an equal share. It is 0 when there is no cap.
func (p *pacer) spare(owner *session) int64 {
	return p.left(func(other *session) bool { return other != owner })
}

// left is spare, where only some streams count as others.
func (p *pacer) left(counts func(*session) bool) int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.rate <= 0 {
		return 0
	}
	p.roll(time.Now())
	left, sharers := int64(p.rate), int64(1)
	for other, bytes := range p.previous {
		if counts(other) {
			left -= int64(float64(bytes) / usageWindow.Seconds())
			sharers++
		}
	}
	return max(left, int64(p.rate)/sharers, 1)
}
