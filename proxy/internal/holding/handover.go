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
	key   chunk.Key
	title *titles.Title
	chunk *chunk.Chunk
}

// read gets the chunks that a spot displaces, while their holder still has them.
func (h *Holding) read(s *spot) (all []displaced) {
	for _, d := range s.displaces {
		if d.title = h.Titles.Get(d.key.Title); d.title == nil || d.key.Index >= d.title.Current().Chunks() {
			d.chunk.Release()
			continue
		}
		if cid := d.title.CIDs.Get(d.key.Index); s.holder != h.Self && cid.Known() {
			ctx, cancel := context.WithTimeout(h.Ctx, anyChoice)
			d.chunk, _, _ = h.Network.Get(ctx, s.holder, exchange.Want{ // what cannot be read cannot be handed on
				Key: d.key, CID: cid, Size: d.title.Current().ChunkLength(d.key.Index), Due: time.Now().Add(anyChoice), Reach: wire.Reach_REACH_DISK,
			})
			cancel()
		}
		if d.chunk != nil {
			all = append(all, d)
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
			h.place(h.Ctx, d.title, d.key.Index, d.chunk, true)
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
