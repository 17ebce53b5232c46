package uplink

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/units"
)

const (
	// smallResponse is a length that is cheaper to finish than to drop.
	smallResponse = 64 << 10
	// A request should last for idleShare times the wait for its response.
	idleShare = 50
	// Until the rate is known, a request over a delay of referenceDelay asks for
	// referenceLength. The length grows with the square of the delay, because each
	// pause also sets TCP back.
	referenceDelay  = 10 * time.Millisecond
	referenceLength = 256 << 10
	// keptAnswers is how many waits for a response are remembered. The shortest
	// counts once there are three, or at once if it is above plainDelay.
	keptAnswers = 8
	plainDelay  = 200 * time.Millisecond
	// A read that returned sooner than blocked found its bytes in a buffer, and says
	// nothing about the rate. rateMemory is the time constant of those that do.
	blocked    = 100 * time.Microsecond
	rateMemory = 2 * time.Second
	// Bursts can be told apart over a delay of burstyDelay or more.
	burstyDelay = 20 * time.Millisecond
	// With bursts above largestBurst, the pauses between requests would cost more
	// than further connections bring.
	largestBurst = 512 << 10
	// Until its rate is known, an origin counts as fast if it is within localDelay,
	// and otherwise as bringing assumedRate bytes a second.
	localDelay  = 2 * time.Millisecond
	assumedRate = 250_000
)

// MostOnItsWay is about what the socket buffers at both ends of a connection hold. It
// bounds the bytes that are read only because the origin has probably sent them.
const MostOnItsWay = 10 << 20

// Path is the way over the uplink to one origin, and what has been measured of it.
// A nil Path stands for an origin that is not behind the uplink.
type Path struct {
	link *Link

	mu        sync.Mutex
	roundTrip time.Duration
	answers   []time.Duration
	// bytes came in seconds of waiting; both fade.
	bytes, seconds float64
	bursts         bursts
}

// bursts tells a link that is full, on which bytes come evenly, from a sender that
// is limited by its window, and falls silent once in each round trip.
type bursts struct {
	// Of waited, silent was spent in so many long silences, while bytes came.
	waited, silent time.Duration
	silences       int
	bytes          int64
	// streak counts the periods in a row that were mostly silent.
	streak int
}

// Path returns a new path over the link.
func (l *Link) Path() *Path { return &Path{link: l} }

// Answered notes how long the origin took to begin a response.
func (p *Path) Answered(took time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answers = append(p.answers[max(len(p.answers)+1-keptAnswers, 0):], took)
}

// Delay returns what one more request costs in waiting, or 0 if that is not known.
func (p *Path) Delay() time.Duration {
	if p == nil {
		return 0
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.delay()
}

func (p *Path) delay() time.Duration {
	if len(p.answers) == 0 {
		return p.roundTrip
	}
	if least := slices.Min(p.answers); len(p.answers) >= 3 || least >= plainDelay {
		return least
	}
	return p.roundTrip
}

// Rate returns the bytes per second that one response has lately brought, or 0 if
// that is not known. It errs on the low side.
func (p *Path) Rate() float64 {
	if p == nil {
		return 0
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.seconds == 0 {
		return 0
	}
	return p.bytes / p.seconds
}

// Local reports whether packets reach the origin and come back within localDelay.
func (p *Path) Local() bool {
	if p == nil {
		return true
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.roundTrip < localDelay
}

// TimeFor estimates how long so many bytes of a response take.
func (p *Path) TimeFor(bytes int64) time.Duration {
	rate := p.Rate()
	if rate == 0 && p.Delay() < localDelay {
		return 0
	}
	return time.Duration(float64(bytes) / cmp.Or(rate, assumedRate) * float64(time.Second))
}

// DelayBound reports whether a connection is limited by the delay and not by the
// link's rate, and to so little that several would bring more.
func (p *Path) DelayBound() bool {
	if p == nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.bursts.streak >= 3
}

// received notes one read of a body.
func (p *Path) received(bytes int, waited time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if waited >= blocked {
		fade := math.Exp(-float64(waited) / float64(rateMemory))
		p.bytes, p.seconds = p.bytes*fade+float64(bytes), p.seconds*fade+waited.Seconds()
	}
	b, delay := &p.bursts, p.delay()
	if delay < burstyDelay {
		return
	}
	if b.waited, b.bytes = b.waited+waited, b.bytes+int64(bytes); waited > delay/3 {
		b.silent, b.silences = b.silent+waited, b.silences+1
	}
	// Three periods outlast TCP's slow start. On a very thin link the gaps between
	// single packets or TLS records are long too, but no burst follows them.
	if b.waited >= max(leastPeriod, 4*delay) {
		streak := 0
		if b.silent > b.waited/2 && b.bytes >= int64(b.silences)*smallResponse/2 && b.bytes <= int64(b.silences)*largestBurst {
			streak = b.streak + 1
		}
		*b = bursts{streak: streak}
	}
}

// OnItsWay returns how many bytes of a response arrive in the time that it takes
// to drop it and ask again. It is bounded, because the delay includes the time that
// the server takes to think, in which nothing is sent.
func (p *Path) OnItsWay() int64 {
	return min(max(smallResponse/4, int64(2*p.Rate()*p.Delay().Seconds())), MostOnItsWay)
}

// shortResponse returns a length that keeps others waiting for no more than half
// a second, or four round trips.
func (p *Path) shortResponse() int64 {
	return max(smallResponse, int64(p.Rate()*max(leastPeriod, 4*p.Delay()).Seconds()))
}

// worthwhile returns a length that makes the wait for a response negligible. It
// is 0 for an origin so near that no wait matters.
func (p *Path) worthwhile() int64 {
	delay := p.Delay()
	if delay < referenceDelay {
		return 0
	}
	times := float64(delay) / float64(referenceDelay)
	return max(int64(referenceLength*times*times), p.carried(units.Rate(p.Rate())))
}

// carried returns the length of a request that keeps a link of that rate busy.
func (p *Path) carried(rate units.Rate) int64 {
	return int64(idleShare * float64(rate) * p.Delay().Seconds())
}
