package uplink

import (
	"time"

	"github.com/copacc/copacc/internal/units"
)

// A server sends until the receive buffer is full, whether or not it is read. So
// under a cap the buffer is kept small, and is paid for when a request goes out.
// Each read makes room in it again, and is paid for before it is made. No stretch
// of time then exceeds the cap by more than one buffer.
const (
	// framing is what TCP, IP and acknowledgements add to the bytes of a body.
	framing = 1.07
	// requestBytes stands for a request, the head of its response, and a handshake.
	requestBytes = 1000
	// leastWindow is what every new connection offers before it can be narrowed.
	leastWindow = 64 << 10
	// A read takes at most pieceTime of the cap, or leastPiece bytes.
	pieceTime  = 20 * time.Millisecond
	leastPiece = 2 << 10
)

// window returns the receive window that just carries a rate over a round trip.
func window(limit units.Rate, delay time.Duration) int64 {
	return max(leastWindow, int64(1.25*float64(limit)*max(delay, 2*pieceTime).Seconds()))
}

// buffered returns the most bytes that a system holds for such a window.
func buffered(limit units.Rate, delay time.Duration) int64 { return 2 * window(limit, delay) }

func timeFor(bytes int64, limit units.Rate) time.Duration {
	return time.Duration(float64(bytes) * framing / float64(limit) * float64(time.Second))
}

// The methods below need the link's mutex.

// piece returns how many of so many bytes one read may take.
func (t *Transfer) piece(bytes int, now time.Time) int {
	if limit := t.link.schedule.Load().At(now); limit > 0 {
		return min(bytes, max(leastPiece, int(float64(limit)*pieceTime.Seconds())))
	}
	return bytes
}

// prepay pays for a request and for as much of its response as a buffer holds, and returns
// how long to wait before sending it.
func (t *Transfer) prepay(length, extra int64, now time.Time) time.Duration {
	limit := t.link.schedule.Load().At(now)
	if t.prepaid = 0; limit <= 0 {
		return 0
	}
	if t.prepaid = buffered(limit, t.delay); length >= 0 {
		t.prepaid = min(t.prepaid, length)
	}
	return t.pay(t.prepaid+extra, limit, now)
}

// prepayReading pays for the room that a read makes, in a response with left
// bytes to come, and returns how long to wait before reading.
func (t *Transfer) prepayReading(bytes, left int64, now time.Time) time.Duration {
	limit := t.link.schedule.Load().At(now)
	if limit <= 0 {
		return 0
	}
	owed := min(bytes+buffered(limit, t.delay), left) - t.prepaid
	if owed <= 0 {
		return 0
	}
	t.prepaid += owed
	return t.pay(owed, limit, now)
}

// pay books bytes after all that were booked before. The books may run one buffer
// ahead of the clock, so that an idle link starts at once.
func (t *Transfer) pay(bytes int64, limit units.Rate, now time.Time) time.Duration {
	l := t.link
	owing := max(l.paidUntil.Sub(now), 0)
	l.paidUntil = now.Add(owing + timeFor(bytes, limit))
	return owing + timeFor(bytes, limit) - timeFor(buffered(limit, t.delay)+requestBytes, limit)
}

// refund gives back what was paid beyond the length of the response.
func (t *Transfer) refund(length int64) {
	if limit := t.link.schedule.Load().At(time.Now()); limit > 0 && t.prepaid > length {
		t.link.paidUntil = t.link.paidUntil.Add(-timeFor(t.prepaid-length, limit))
	}
	t.prepaid = min(t.prepaid, length)
}
