package uplink

import (
	"context"
	"errors"
	"io"
	"math"
	"time"
)

// ErrYield says that the response should be dropped, since a more urgent transfer
// needs the link. The rest can be asked for after the next Turn.
var ErrYield = errors.New("the uplink is needed for something more urgent")

// Transfer is a sequence of requests to one origin, one at a time. Claim and Rest
// may be called from any goroutine. A nil Transfer never waits, and suits an
// origin that is not behind the uplink.
type Transfer struct {
	link *Link
	path *Path

	// The rest is guarded by the link's mutex.
	claim Claim
	// delay is the path's, as of the last claim or request.
	delay time.Duration
	// asking is set from a turn until the response is closed.
	asking bool
	trial  trial
	// conn carries the last request, if the path has dialled it.
	conn *conn
	// prepaid is what has been paid under the cap for the response, and not read.
	prepaid int64
}

// Begin returns a transfer, which then makes a Claim and ends with Rest.
func (p *Path) Begin() *Transfer {
	if p == nil {
		return nil
	}
	return &Transfer{link: p.link, path: p}
}

// Claim says that the transfer wants to read, and by when.
func (t *Transfer) Claim(claim Claim) {
	if t == nil {
		return
	}
	l, now, delay := t.link, time.Now(), t.path.Delay()
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, claiming := l.claiming[t]; !claiming {
		l.claiming[t], t.trial = struct{}{}, trial{claimed: now}
	} else if claim.Purpose != t.claim.Purpose {
		t.linger(now)
		t.trial = trial{claimed: now}
	}
	if !claim.Due.Equal(t.claim.Due) {
		l.release()
	}
	t.claim, t.delay = claim, delay
	l.noteRival(t, now)
}

// Rest says that the transfer wants nothing for now. It may keep its response.
func (t *Transfer) Rest() {
	if t == nil {
		return
	}
	l := t.link
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, claiming := l.claiming[t]; claiming {
		t.linger(time.Now())
		delete(l.claiming, t)
		l.release()
	}
}

// linger keeps background work away for as long again as a viewer has just needed
// the link, which is next to nothing on a fast one.
func (t *Transfer) linger(now time.Time) {
	until := now.Add(min(now.Sub(t.trial.claimed), maxLinger))
	if t.claim.Purpose == Viewing && t.pressed(now) && until.After(t.link.lingering) {
		t.link.lingering = until
	}
}

// Turn waits until the transfer may make a request.
func (t *Transfer) Turn(ctx context.Context) error {
	if t == nil || ctx.Err() != nil {
		return ctx.Err()
	}
	return t.await(ctx, func(now time.Time) (bool, error) {
		waits, _ := t.link.obstacle(t, now)
		t.asking = !waits && !t.link.full(t, now)
		return t.asking, nil
	})
}

// await calls ready, with the mutex, until it reports true or fails.
func (t *Transfer) await(ctx context.Context, ready func(now time.Time) (bool, error)) error {
	l := t.link
	for {
		l.mu.Lock()
		ok, err := ready(time.Now())
		if ok || err != nil {
			l.mu.Unlock()
			return err
		}
		if l.released == nil {
			l.released = make(chan struct{})
		}
		released := l.released
		l.mu.Unlock()
		select {
		case <-released:
		case <-time.After(recheck):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Lengths returns the bounds, in bytes, of the next request for a file that is
// read in order. With less than least, the wait for the following response would
// leave the link idle for a noticeable part of the time. More than most could not
// be taken back in time.
func (t *Transfer) Lengths() (least, most int64) {
	if t == nil {
		return 0, math.MaxInt64
	}
	l, now := t.link, time.Now()
	least, most = t.path.worthwhile(), math.MaxInt64
	if limit := l.schedule.Load().At(now); limit > 0 {
		// Where the delay is short, the server's own buffers would take a long response at once.
		most = max(t.path.carried(limit), int64(limit)/2, smallResponse)
	}
	short := t.path.shortResponse()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.contended(t, now) {
		most = min(most, short)
	}
	return min(least, most), most
}

// Ask waits until the cap allows a request whose response has at most so many
// bytes, or -1 if that is not known. Body or Failed follows it.
func (t *Transfer) Ask(ctx context.Context, length int64) error {
	l, delay := t.link, t.path.Delay()
	l.mu.Lock()
	t.delay = delay
	wait := t.prepay(length, requestBytes, time.Now())
	l.mu.Unlock()
	return sleep(ctx, wait)
}

// Failed says that a request got no response.
func (t *Transfer) Failed() {
	t.link.mu.Lock()
	defer t.link.mu.Unlock()
	t.refund(0)
	t.asking = false
}

// Body is a response's body, read in the transfer's turn and under the cap.
type Body struct {
	// Resumable says that the rest can be asked for again, so that Read may
	// return ErrYield.
	Resumable bool

	transfer *Transfer
	ctx      context.Context
	from     io.Reader
	// left is how many bytes are still to come, or math.MaxInt64.
	left int64
}

// Body wraps a response of so many bytes, or -1. Reads fail once ctx has ended.
func (t *Transfer) Body(ctx context.Context, from io.Reader, length int64) *Body {
	if length < 0 {
		length = math.MaxInt64
	}
	t.link.mu.Lock()
	defer t.link.mu.Unlock()
	t.refund(length)
	t.asking = true
	return &Body{transfer: t, ctx: ctx, from: from, left: length}
}

// Read implements io.Reader.
func (b *Body) Read(p []byte) (int, error) {
	t, l := b.transfer, b.transfer.link
	onItsWay, short := t.path.OnItsWay(), t.path.shortResponse()
	var wait time.Duration
	err := t.await(b.ctx, func(now time.Time) (bool, error) {
		switch waits, urgently := l.obstacle(t, now); {
		case !waits || b.left <= onItsWay || b.left <= short && !urgently:
		case b.Resumable && t.slack(now) > distant:
			return false, ErrYield
		default:
			return false, nil
		}
		p = p[:t.piece(len(p), now)]
		wait = t.prepayReading(int64(len(p)), b.left, now)
		return true, nil
	})
	if err == nil {
		err = sleep(b.ctx, wait)
	}
	if err != nil {
		return 0, err
	}
	began := time.Now()
	n, err := b.from.Read(p)
	now := time.Now()
	t.path.received(n, now.Sub(began))
	b.left -= int64(n)

	l.mu.Lock()
	defer l.mu.Unlock()
	t.prepaid = max(t.prepaid-int64(n), 0)
	t.trial.bytes += int64(n)
	l.meter.add(t.claim, n, now)
	l.noteRival(t, now)
	return n, err
}

// Close ends the response. What was paid for and not read may have crossed the
// link all the same, so it stays paid.
func (b *Body) Close() {
	t := b.transfer
	t.link.mu.Lock()
	defer t.link.mu.Unlock()
	t.prepaid, t.asking = 0, false
	t.link.release()
}

func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return nil
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
