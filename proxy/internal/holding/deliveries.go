package holding

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/wire"
)

const (
	// perRecipient and maxUnderWay bound the deliveries under way.
	perRecipient = 4
	maxUnderWay  = 128
	// firstChoice is how long a delivery waits for the recipient that it is meant
	// for before any will do, and anyChoice how long it waits in all.
	firstChoice = 400 * time.Millisecond
	anyChoice   = 2 * time.Second
	// DeliveryTimeout bounds one delivery.
	DeliveryTimeout = 8 * time.Second
	// RestFor is how long a recipient that failed, or could not keep up, gets nothing.
	RestFor = 10 * time.Second
)

// delivery is a chunk for the first of some recipients that takes it.
type delivery struct {
	key   chunk.Key
	chunk *chunk.Chunk
	to    []peer.ID
	spare bool
	// replaces makes room with the first recipient.
	replaces []chunk.Key
	// done, if set, is told who has kept it, or "".
	done func(taker peer.ID)
}

// Deliveries takes chunks to the caches that are to hold them.
type Deliveries struct {
	*Config

	mu         sync.Mutex
	recipients map[peer.ID]*recipient
	byTitle    map[wire.TitleID]int
	total      int
	// changed is closed when a delivery ends.
	changed chan struct{}
}

type recipient struct {
	underWay  int
	restUntil time.Time
}

func (d *Deliveries) underWay(id peer.ID) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	if r := d.recipients[id]; r != nil {
		return r.underWay
	}
	return 0
}

func (d *Deliveries) resting(id peer.ID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	r := d.recipients[id]
	return r != nil && time.Now().Before(r.restUntil)
}

// send waits until a recipient has room, starts the delivery, and returns who
// that is, or "". The chunk is borrowed.
func (d *Deliveries) send(ctx context.Context, next delivery) peer.ID {
	if next.done == nil {
		next.done = func(peer.ID) {}
	}
	id := d.reserve(ctx, next, true)
	if id == "" {
		next.done("")
		return ""
	}
	next.chunk.Retain()
	work := func() {
		defer next.chunk.Release()
		for id := id; id != ""; {
			kept, failed := d.deliver(id, next), id
			if id = ""; !kept {
				next.to = slices.DeleteFunc(slices.Clone(next.to), func(each peer.ID) bool { return each == failed })
				id = d.reserve(d.Ctx, next, false)
			}
			if kept {
				next.done(failed)
			} else if id == "" {
				next.done("")
			}
			d.finish(failed, next.key)
		}
	}
	if !d.Go(work) {
		next.done("")
		d.finish(id, next.key)
		next.chunk.Release()
	}
	return id
}

// reserve takes a place with a recipient. Only a first try waits for one.
func (d *Deliveries) reserve(ctx context.Context, next delivery, first bool) peer.ID {
	d.mu.Lock()
	defer d.mu.Unlock()
	for began := time.Now(); ctx.Err() == nil; {
		waited, waiting := time.Since(began), false
		for _, id := range next.to {
			r := d.recipients[id]
			if r == nil {
				r = &recipient{}
			}
			if time.Now().Before(r.restUntil) {
				continue
			}
			if !first || r.underWay < perRecipient && d.total < maxUnderWay {
				r.underWay++
				d.recipients[id], d.total = r, d.total+1
				d.byTitle[next.key.Title]++
				return id
			}
			if waiting = true; waited < firstChoice {
				break
			}
			if waited >= anyChoice || len(next.to) > 1 && id != next.to[len(next.to)-1] {
				r.restUntil = time.Now().Add(RestFor / 5)
			}
		}
		if !waiting || waited >= anyChoice {
			break
		}
		changed := d.changed
		d.mu.Unlock()
		d.Sleep(firstChoice/4, changed)
		d.mu.Lock()
	}
	return ""
}

func (d *Deliveries) deliver(id peer.ID, next delivery) bool {
	ctx, cancel := context.WithTimeout(d.Ctx, DeliveryTimeout)
	defer cancel()
	began, alongside := time.Now(), max(d.underWay(id), 1)
	kept, err := d.Network.Deliver(ctx, id, exchange.Delivery{Key: next.key, Chunk: next.chunk, Spare: next.spare, Replaces: next.replaces})
	switch {
	case err != nil:
		d.Log.Debug("cannot deliver a chunk", "to", id, "cause", err)
		d.mu.Lock()
		if d.recipients[id] == nil {
			d.recipients[id] = &recipient{}
		}
		d.recipients[id].restUntil = time.Now().Add(RestFor)
		d.mu.Unlock()
	case kept && d.Network.IsProxy(id):
		d.Overlay.Index.Add(id, next.key)
	case kept:
		d.Members.Delivered(id, next.key, int64(len(next.chunk.Data)*alongside), time.Since(began))
		if !next.spare {
			d.Members.Entrust(id, next.key, store.Blocks(len(next.chunk.Data)), true)
		}
	}
	return kept && err == nil
}

func (d *Deliveries) finish(id peer.ID, key chunk.Key) {
	d.mu.Lock()
	defer d.mu.Unlock()
	r := d.recipients[id]
	if r.underWay--; r.underWay == 0 && time.Now().After(r.restUntil) {
		delete(d.recipients, id)
	}
	if d.byTitle[key.Title]--; d.byTitle[key.Title] == 0 {
		delete(d.byTitle, key.Title)
	}
	d.total--
	close(d.changed)
	d.changed = make(chan struct{})
}

// Settle waits until no chunk of a title is under way.
func (d *Deliveries) Settle(ctx context.Context, title wire.TitleID) error {
	for {
		d.mu.Lock()
		left, changed := d.byTitle[title], d.changed
		d.mu.Unlock()
		if left == 0 {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
