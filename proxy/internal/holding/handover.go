package holding

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// ReadBatch chunks are read before any of them is stored, so that two full caches
// can trade chunks without evicting what the other is to get.
const ReadBatch = 96

// displaced is a chunk that has to leave its holder for a pinned one, though it
// may be worth more than what others hold.
type displaced struct {
	title *titles.Title
	index int
	chunk *chunk.Chunk
}

// read gets the chunks that a spot displaces, while their holder still has them.
func (h *Holding) read(s *spot) (all []displaced) {
	for _, key := range s.displaces {
		t := h.Titles.Get(key.Title)
		if t == nil || key.Index >= t.Current().Chunks() {
			continue
		}
		var got *chunk.Chunk
		if s.holder == h.Self {
			got, _ = h.Store.Get(key) // what cannot be read cannot be handed on
		} else if cid := t.CIDs.Get(key.Index); cid.Known() {
			ctx, cancel := context.WithTimeout(h.Ctx, anyChoice)
			got, _, _ = h.Network.Get(ctx, s.holder, exchange.Want{ // as above
				Key: key, CID: cid, Size: t.Current().ChunkLength(key.Index), Due: time.Now().Add(anyChoice), Reach: wire.Reach_REACH_DISK,
			})
			cancel()
		}
		if got != nil {
			all = append(all, displaced{t, key.Index, got})
		}
	}
	return all
}

// handOver finds displaced chunks another place, if their rank gives them one.
func (h *Holding) handOver(all []displaced) {
	for _, d := range all {
		work := func() {
			defer h.handing.Add(-1)
			defer d.chunk.Release()
			h.place(h.Ctx, d.title, d.index, d.chunk, true)
		}
		if h.handing.Add(1) > maxAside || !h.Go(work) {
			work()
		}
	}
}

// AwaitHandover returns once every displaced chunk is on its way.
func (h *Holding) AwaitHandover(ctx context.Context) error {
	for h.handing.Load() > 0 && ctx.Err() == nil && h.Sleep(10*time.Millisecond, ctx.Done()) {
	}
	return ctx.Err()
}

// Entrust takes a chunk at once to the peer that the plan gives it, and reports
// whether that has kept it.
func (h *Holding) Entrust(id peer.ID, key chunk.Key, c *chunk.Chunk) bool {
	if h.Deliveries.resting(id) {
		return false
	}
	s := h.Pool.vacate(id, key, len(c.Data), false)
	leaving := h.read(s)
	kept := h.Deliveries.deliver(id, delivery{key: key, chunk: c, replaces: s.replaces})
	h.Pool.settle(s, kept)
	h.handOver(leaving)
	return kept
}
