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

// Keep puts a chunk on the proxy's own disk: as the firm copy if it belongs there, and
// otherwise as a spare, if that costs no firm copy its place.
func (h *Holding) Keep(key chunk.Key, c *chunk.Chunk) bool {
	t := h.Titles.Get(key.Title)
	if t != nil && t.Stored().GetNoStore() {
		return false
	}
	// A live stream is soon over, so it stays on the proxy.
	if t == nil || h.Store.IsFirm(key) || !h.Store.Pinned(key) && !t.Current().GetPartOf().GetLive() {
		return h.stored(h.Store.Keep(key, c, 0))
	}
	h.Pool.introduce(t)
	prefix, promised := h.Pins.prefixOf(t.ID, t.Current().Size)
	s := h.Pool.vacate(h.Self, key, len(c.Data), prefix != nil && !promised)
	if s == nil {
		h.Pins.Forget(t.ID)
		return false
	}
	leaving := h.read(s)
	kept := h.fill(s, c)
	h.handOver(leaving)
	return kept
}

// fill writes a chunk into the room that the proxy has kept for it.
func (h *Holding) fill(s *spot, c *chunk.Chunk) bool {
	kept := h.stored(h.Store.Put(s.key, c))
	h.Pool.settle(s, kept)
	return kept
}

func (h *Holding) stored(err error) bool {
	if err != nil && !errors.Is(err, store.ErrFull) && h.Ctx.Err() == nil {
		h.Log.Warn("cannot cache a chunk", "error", err)
	}
	return err == nil
}

// send starts the delivery of a chunk to the peer that has kept room for it, and
// returns whom it went to first.
func (h *Holding) send(ctx context.Context, s *spot, c *chunk.Chunk) peer.ID {
	leaving := h.read(s)
	taker := h.Deliveries.send(ctx, delivery{
		key: s.key, chunk: c, to: append([]peer.ID{s.holder}, s.others...), replaces: s.replaces,
		done: func(taker peer.ID) {
			if h.Pool.settle(s, taker == s.holder); taker == "" && h.Store.Has(s.key) {
				h.stored(h.Store.Put(s.key, c)) // the proxy's spare is now the only copy
			}
		},
	})
	h.handOver(leaving)
	return taker
}

// Place delivers a chunk to those whom the plan names, and failing that gives it
// one firm copy, wherever the neighborhood has room or holds something less worthy.
func (h *Holding) Place(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk) {
	if !t.Stored().GetNoStore() {
		h.place(ctx, t, index, c, false)
	}
}

func (h *Holding) place(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk, handedOn bool) {
	key := t.Key(index)
	if handedOn && h.Store.Pinned(key) {
		h.Keep(key, c)
	}
	settled := h.Store.IsFirm(key)
	for _, id := range h.Pins.Holders(key) {
		switch {
		case h.Members.Takes(id):
			if settled = true; !h.Members.Index.Has(id, key) && !h.Members.Firm.Has(id, key) {
				h.send(ctx, h.Pool.vacate(id, key, len(c.Data), false), c)
			}
		case h.Overlay.View().Member(id) != nil && !h.Overlay.Index.Has(id, key):
			h.Deliveries.send(ctx, delivery{key: key, chunk: c, to: []peer.ID{id}})
		}
	}
	if h.Members.HasFirm(key) || t.Current().GetPartOf().GetLive() {
		return
	}
	if handedOn {
		h.spreadOut(ctx, t, index, c, spreading{settled: settled, handedOn: true})
	} else {
		h.spreadBesideViewers(ctx, t, index, c, spreading{settled: settled})
	}
}

// ampleLink is how many times a title's rate a link needs, to carry a viewing, a copy
// for a holder and a spare.
const ampleLink = 4

// spreadBesideViewers spreads a chunk, but to no peer if the link to one of its viewers is thin.
// The holders may be behind the same link, and a viewer keeps what it watches.
func (h *Holding) spreadBesideViewers(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk, how spreading) {
	slowest := func() (units.Rate, bool) { return h.Members.SlowestViewer(t.ID, t.Name.String()) }
	rate, pending := slowest()
	decide := func(ctx context.Context) {
		how.thin = float64(rate) < ampleLink*t.Current().Rate()
		h.spreadOut(ctx, t, index, c, how)
	}
	if !pending || t.Current().Chunks() == 1 || len(h.spreadOf(t).ring) == 0 || h.aside.Load() >= maxAside {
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
