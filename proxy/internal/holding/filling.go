package holding

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// Pass is passive filling. It takes each chunk that enters the neighborhood,
// from the origin or from another proxy, and sends it where it is to be held. It
// blocks while the holders cannot keep up, so a fast reader cannot outrun them.
func (h *Holding) Pass(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk, via wire.Via) {
	h.enter(t, index, c, via)
	h.Place(ctx, t, index, c)
}

// maxAside bounds the chunks that are being placed after their viewers got them.
const maxAside = 64

// PassBy is Pass for a chunk that a viewer needs by a deadline. If that is
// near, the viewer does not wait for the holders.
func (h *Holding) PassBy(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk, via wire.Via, due time.Time) {
	if time.Until(due) > anyChoice || h.aside.Load() >= maxAside {
		h.Pass(ctx, t, index, c, via)
		return
	}
	h.enter(t, index, c, via)
	h.setAside(c, func() { h.Place(h.Ctx, t, index, c) })
}

// setAside keeps a chunk for work that its viewer does not wait for.
func (h *Holding) setAside(c *chunk.Chunk, work func()) {
	h.aside.Add(1)
	c.Retain()
	h.Go(func() {
		defer h.aside.Add(-1)
		defer c.Release()
		work()
	})
}

// enter is the part of Pass that never waits.
func (h *Holding) enter(t *titles.Title, index int, c *chunk.Chunk, via wire.Via) {
	key := t.Key(index)
	fresh, err := t.CIDs.Set(index, c.CID)
	if err != nil {
		h.Log.Warn("cannot save a chunk's CID", "title", t.Name.Display(), "error", err)
	}
	if fresh && via == wire.Via_VIA_ORIGIN {
		h.OnCID(key)
	}
	h.Recent.add(key, c, via)
	if !t.Stored().GetNoStore() {
		h.Keep(key, c)
		h.OnEnter(t, index, c, via)
	}
}

// Keep puts a chunk on the proxy's own disk, if there is room.
func (h *Holding) Keep(key chunk.Key, c *chunk.Chunk) bool {
	if t := h.Titles.Get(key.Title); t != nil && t.Stored().GetNoStore() {
		return false
	}
	err := h.Store.Put(key, c)
	if err != nil && !errors.Is(err, store.ErrFull) && h.Ctx.Err() == nil {
		h.Log.Warn("cannot cache a chunk", "error", err)
	}
	return err == nil
}

// Place delivers a chunk to those whom the plan names, and failing that spreads
// it over the peers' unpinned space.
func (h *Holding) Place(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk) {
	if t.Stored().GetNoStore() {
		return
	}
	key := t.Key(index)
	settled := h.Store.Pinned(key) && h.Store.Has(key)
	for _, id := range h.Pins.Holders(key) {
		switch {
		case h.Members.Takes(id):
			if settled = true; !h.Members.Index.Has(id, key) {
				h.Deliveries.send(ctx, delivery{key: key, chunk: c, to: []peer.ID{id}})
			}
		case h.Overlay.View().Member(id) != nil && !h.Overlay.Index.Has(id, key):
			h.Deliveries.send(ctx, delivery{key: key, chunk: c, to: []peer.ID{id}})
		}
	}
	switch {
	case t.Current().GetPartOf().GetLive() || len(h.Members.Holders(key)) > 0:
	case settled:
		h.spreadBesideViewers(ctx, t, index, c, claimSpare)
	case t.Wanted():
		h.spreadBesideViewers(ctx, t, index, c, claimFirm)
	default:
		h.spreadBesideViewers(ctx, t, index, c, claimIdle)
	}
}

// ampleLink is how many times a title's rate a link needs, to carry a viewing, a copy
// for a holder and a spare.
const ampleLink = 4

// spreadBesideViewers spreads a chunk unless the link to one of its viewers is thin.
// The holders may be behind the same link, and a viewer keeps what it watches.
func (h *Holding) spreadBesideViewers(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk, may claim) {
	slowest := func() (units.Rate, bool) { return h.Members.SlowestViewer(t.ID, t.Name.String()) }
	rate, pending := slowest()
	decide := func(ctx context.Context) {
		if float64(rate) >= ampleLink*t.Current().Rate() {
			h.spreadOut(ctx, t, index, c, may)
		}
	}
	if !pending || t.Current().Chunks() == 1 || h.aside.Load() >= maxAside {
		decide(ctx)
		return
	}
	h.setAside(c, func() {
		for pending && h.Sleep(10*time.Millisecond, nil) {
			rate, pending = slowest()
		}
		decide(h.Ctx)
	})
}

// Accept takes a chunk that the plan gives to this neighborhood, from the
// title's keeper.
func (h *Holding) Accept(from peer.ID, d exchange.Delivery) bool {
	t := h.Titles.Get(d.Key.Title)
	if t == nil || d.Key.Index >= t.Current().Chunks() {
		return false
	}
	if known := t.CIDs.Get(d.Key.Index); known.Known() && known != d.Chunk.CID {
		return false
	}
	if !h.Recent.Has(d.Key) {
		h.Pass(h.Ctx, t, d.Key.Index, d.Chunk, wire.Via_VIA_RELAY)
		h.Recent.Served(d.Key, from)
	}
	return true
}
