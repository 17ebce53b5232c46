package holding

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/smooth"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/proxy/internal/layout"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// cycleChunks is the length of the pattern that a horizontal cut repeats.
	cycleChunks = 1024
	// fallbacks is how many holders a chunk is offered to in turn.
	fallbacks = 3
)

// spread is how one title is laid over the peers that are here, where no plan says.
type spread struct {
	// It holds while the peers and the manifest stay as they are.
	generation uint64
	revision   uint32
	size       int64
	used       time.Time
	// ring is the holders in this title's own order.
	ring []members.Lender
	// A vertical cut gives each holder stretch chunks in turn, from first on. A
	// horizontal one repeats cycle, which has the first width holders in it.
	first, stretch int
	cycle          []int
	width          int
	// ample is set if the peers have free space for two copies.
	ample bool
}

func (h *Holding) spreadOf(t *titles.Title) *spread {
	generation, view := h.Members.Generation(), t.Current()
	h.mu.Lock()
	s := h.spreads[t.ID]
	if s != nil {
		s.used = time.Now()
	}
	h.mu.Unlock()
	if s != nil && s.generation == generation && s.revision == view.Revision && s.size == view.Size {
		return s
	}

	s = &spread{generation: generation, revision: view.Revision, size: view.Size, used: time.Now(), first: prefixChunks(view, h.Store.Usage().Limit)}
	lenders := h.Members.Lenders()
	// A viewer keeps what it watches anyway, and that would push out what it was given.
	if others := slices.DeleteFunc(slices.Clone(lenders), func(l members.Lender) bool { return h.Members.Watches(l.ID, t.ID, t.Name.String()) }); len(others) > 0 {
		lenders = others
	}
	ids, free := make([]peer.ID, len(lenders)), 0
	for i, l := range lenders {
		ids[i] = l.ID
		free += h.freeChunks(l) + h.Members.Index.CountOf(l.ID, t.ID)
	}
	var rates []int64
	var total float64
	for _, id := range cluster.Rank(t.ID.String(), ids) {
		l := lenders[slices.Index(ids, id)]
		if s.ring = append(s.ring, l); len(rates) < layout.LeastWidth || total < 2*view.Rate() {
			rates, total = append(rates, l.Rate), total+float64(l.Rate)
		}
	}
	if s.width, s.ample = len(rates), free >= 2*view.Chunks(); s.width > 0 {
		s.stretch = min(max((view.Chunks()-s.first+s.width-1)/s.width, 1), wire.PageChunks)
		if layout.Horizontal(h.Cut, view.Rate(), slices.Min(rates)) {
			s.cycle = smooth.Horizontal(min(cycleChunks, view.Chunks()), rates)
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.spreads[t.ID] = s
	return s
}

// Sweep forgets the spreads of the titles that have been idle.
func (h *Holding) Sweep() {
	h.mu.Lock()
	defer h.mu.Unlock()
	idle := titles.Idle
	if len(h.spreads) > titles.Many {
		idle = titles.BriefIdle
	}
	maps.DeleteFunc(h.spreads, func(_ wire.TitleID, s *spread) bool { return time.Since(s.used) > idle })
}

// order returns the holders in the order in which a chunk is offered to them. In
// a horizontal cut the second choice rotates, so that when one holder fails, all
// the others share its work.
func (s *spread) order(index int) []members.Lender {
	first := max(index-s.first, 0) / s.stretch % len(s.ring)
	if index < s.first {
		first = index % len(s.ring)
	}
	if s.cycle != nil {
		first = s.cycle[index%len(s.cycle)]
	}
	order := slices.Concat(s.ring[first:], s.ring[:first])
	if s.cycle != nil && s.width > 2 {
		second := (first + 1 + index/s.width%(s.width-1)) % s.width
		at := (second - first + len(s.ring)) % len(s.ring)
		order[1], order[at] = order[at], order[1]
	}
	return order
}

// freeChunks is how many more chunks a peer can take without evicting any.
func (h *Holding) freeChunks(l members.Lender) int {
	held, _ := h.Members.Index.Count(l.ID)
	return max(0, l.Chunks-held-h.Deliveries.underWay(l.ID))
}

// claim is what a chunk may take of the peers' unpinned space.
type claim int

const (
	// claimSpare is for a chunk that is settled elsewhere: space that is ample.
	claimSpare claim = iota
	// claimIdle is for another neighborhood's chunk: space that is free.
	claimIdle
	// claimFirm is for this neighborhood's own: also what other titles have.
	claimFirm
)

// spreadOut gives a chunk to a peer with free space, or else to one that has
// other titles to evict. Where space is ample, a second peer gets a spare copy.
func (h *Holding) spreadOut(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk, may claim) {
	s := h.spreadOf(t)
	if len(s.ring) == 0 {
		return
	}
	var free, evicting []peer.ID
	planned := h.Pins.Holders(t.Key(index))
	for _, l := range s.order(index) {
		if len(free) > fallbacks {
			break
		}
		switch {
		case h.Deliveries.resting(l.ID) || slices.Contains(planned, l.ID):
		case h.freeChunks(l) > 0:
			free = append(free, l.ID)
		case h.Members.Index.CountOf(l.ID, t.ID)+h.Deliveries.underWay(l.ID) < l.Chunks-h.Pins.Assigned(l.ID):
			evicting = append(evicting, l.ID)
		}
	}
	key := t.Key(index)
	if may == claimFirm {
		to := slices.Concat(free, evicting)
		taker := h.Deliveries.send(ctx, delivery{key: key, chunk: c, to: to[:min(len(to), fallbacks)]})
		free = slices.DeleteFunc(free, func(id peer.ID) bool { return id == taker })
	}
	if s.ample || may == claimIdle {
		h.Deliveries.send(ctx, delivery{key: key, chunk: c, to: free, spare: true})
	}
}
