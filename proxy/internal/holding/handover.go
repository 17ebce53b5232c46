package holding

import (
	"context"
	"slices"
	"sync"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// maxLeaving bounds the prefixes that wait to be handed over.
const maxLeaving = 4096

// ReadBatch chunks are read before any of them is stored, so that two full caches
// can trade chunks without evicting what the other is to get.
const ReadBatch = 96

// handover queues the prefixes that the proxy gives up, for its peers. They may
// have all the rest of the title, which is of little use without its start.
type handover struct {
	wake chan struct{}

	mu      sync.Mutex
	leaving []leavingPrefix
	// done is closed when nothing is left, and nil while nothing is.
	done chan struct{}
}

type leavingPrefix struct {
	title  wire.TitleID
	chunks *chunk.Set
}

// add reports whether it takes a prefix on. If so it releases the store's pin later.
func (h *handover) add(title wire.TitleID, chunks *chunk.Set) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.leaving) >= maxLeaving {
		return false
	}
	if h.leaving = append(h.leaving, leavingPrefix{title, chunks}); h.done == nil {
		h.done = make(chan struct{})
	}
	daemon.Signal(h.wake)
	return true
}

// Run hands prefixes over until the proxy stops.
func (h *Holding) Run() {
	for h.Sleep(process.Never, h.Pins.leaving.wake) {
		for next, ok := h.Pins.leaving.next(); ok; next, ok = h.Pins.leaving.next() {
			h.handOver(next)
		}
	}
}

func (h *handover) next() (next leavingPrefix, ok bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if ok = len(h.leaving) > 0; ok {
		next, h.leaving = h.leaving[0], h.leaving[1:]
	} else if h.done != nil {
		close(h.done)
		h.leaving, h.done = nil, nil
	}
	return next, ok
}

// handOver releases a prefix as soon as its last chunks are read, since the next
// title may be waiting for the space.
func (h *Holding) handOver(prefix leavingPrefix) {
	var t *titles.Title
	if len(h.Members.Lenders()) > 0 && h.Ctx.Err() == nil {
		t = h.Titles.Get(prefix.title)
	}
	if t == nil {
		h.Pins.release(prefix.title)
		return
	}
	for rest := slices.Collect(prefix.chunks.All()); len(rest) > 0; {
		batch := rest[:min(len(rest), ReadBatch)]
		read := make([]*chunk.Chunk, len(batch))
		for i, index := range batch {
			read[i], _ = h.Store.Get(t.Key(index)) // what it never had it cannot pass on
		}
		if rest = rest[len(batch):]; len(rest) == 0 {
			h.Pins.release(t.ID)
		}
		for i, c := range read {
			if c != nil {
				h.give(t, batch[i], c)
				c.Release()
			}
		}
	}
}

func (h *Holding) give(t *titles.Title, index int, c *chunk.Chunk) {
	key := t.Key(index)
	if holders := h.Members.Holders(key); len(holders) > 0 {
		// Its copy may be a spare, which this makes a full one.
		h.Deliveries.send(h.Ctx, delivery{key: key, chunk: c, to: holders[:1]})
	} else {
		h.spreadOut(h.Ctx, t, index, c, claimFirm)
	}
}

// AwaitHandover returns once every chunk of the prefixes that were given up is on its way.
func (h *Holding) AwaitHandover(ctx context.Context) error {
	queue := &h.Pins.leaving
	queue.mu.Lock()
	done := queue.done
	queue.mu.Unlock()
	if done != nil {
		select {
		case <-done:
		case <-ctx.Done():
		case <-h.Ctx.Done():
		}
	}
	return ctx.Err()
}
