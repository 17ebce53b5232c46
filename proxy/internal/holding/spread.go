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
	// watching are the lenders that the ring leaves out.
	watching []peer.ID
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
	// A viewer has the title coming in already, and needs its link and its room for that.
	others := slices.DeleteFunc(slices.Clone(lenders), func(l members.Lender) bool {
		watches := h.Members.Watches(l.ID, t.ID, t.Name.String())
		if watches {
			s.watching = append(s.watching, l.ID)
		}
		return watches
	})
	if len(others) > 0 {
		lenders = others
	} else {
		s.watching = nil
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

// Sweep forgets the spreads of the titles that have been idle, and old viewings.
func (h *Holding) Sweep() {
	h.Pool.sweep()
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

// holders returns all who may get a chunk's firm copy, the most fitting first.
func (s *spread) holders(index int, proxy peer.ID) (ids []peer.ID) {
	if len(s.ring) > 0 {
		for _, l := range s.order(index) {
			ids = append(ids, l.ID)
		}
	}
	return append(append(ids, proxy), s.watching...)
}

// spreading is how a chunk that no peer has firm is to be spread.
type spreading struct {
	// settled is set if it has a firm copy elsewhere, handedOn if it has had to
	// leave its holder, and thin if no peer may be sent it.
	settled, handedOn, thin bool
}

// spreadOut gives a chunk its firm copy, and where space is ample a spare.
func (h *Holding) spreadOut(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk, how spreading) {
	// Another neighborhood's chunk is for its own peers to hold.
	foreign := !how.handedOn && !t.Wanted()
	among, taker := []peer.ID{h.Self}, peer.ID("")
	if !foreign && !how.thin {
		among = h.spreadOf(t).holders(index, h.Self)
	}
	if !how.settled {
		switch s := h.Pool.find(t, index, len(c.Data), among, how.handedOn); {
		case s == nil:
		case s.holder == h.Self:
			h.fill(s, c)
		default:
			taker = h.send(ctx, s, c)
		}
	}
	if !how.handedOn && !how.thin && (taker != "" || len(h.Members.Holders(t.Key(index))) == 0) {
		h.spare(ctx, t, index, c, taker, foreign)
	}
}

// spare gives a peer with free space an extra copy, if space is ample or anyway is
// set. That is not the peer that has the firm one.
func (h *Holding) spare(ctx context.Context, t *titles.Title, index int, c *chunk.Chunk, firm peer.ID, anyway bool) {
	s := h.spreadOf(t)
	if len(s.ring) == 0 || !s.ample && !anyway {
		return
	}
	var free []peer.ID
	planned := h.Pins.Holders(t.Key(index))
	for _, l := range s.order(index) {
		if len(free) < fallbacks && l.ID != firm && !slices.Contains(planned, l.ID) && !h.Deliveries.resting(l.ID) && h.freeChunks(l) > 0 {
			free = append(free, l.ID)
		}
	}
	h.Deliveries.send(ctx, delivery{key: t.Key(index), chunk: c, to: free, spare: true})
}
