package sim

import (
	"slices"

	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/model/share"
	"github.com/copacc/copacc/internal/scenario"
)

// cell is one step of a title's playback time.
type cell struct {
	parts    []part // in order, covering the cell
	leftover leftover
}

// part is a stretch of a cell that the plan gives to the same holders throughout.
type part struct {
	share.Span
	pins []pin
}

// pin is what one holder has of a part.
type pin struct {
	holder     *holder
	generation int
	have       share.Span
}

// caches is all that the swarm holds.
type caches struct {
	in       plan.Input
	eras     eras
	era      int
	step     float64
	cold     bool
	holders  *holders
	spare    []*lru   // of each neighborhood; they have space only if cold
	titles   [][]cell // nil until a title is first played
	bitrates []float64
	tally    *tally
	sources  []source // scratch
}

type source struct {
	pin  *pin
	cost float64
}

func newCaches(in plan.Input, settings scenario.Simulation, eras eras, step float64, tally *tally) *caches {
	c := &caches{in: in, eras: eras, step: step, cold: settings.Cold, tally: tally,
		holders: newHolders(in, settings, step), titles: make([][]cell, len(in.Titles))}
	for j, proxy := range in.Proxies {
		space := float64(proxy.Space)
		for _, peer := range proxy.Peers {
			if peer.Upload != 0 {
				space += float64(peer.Space) * peer.Availability * (1 - settings.PeerFailure.Value)
			}
		}
		c.spare = append(c.spare, newLRU(j, space))
	}
	for _, title := range in.Titles {
		c.bitrates = append(c.bitrates, bitrate(title))
	}
	return c
}

// deliver brings one cell's worth of a send to its home proxy.
func (c *caches) deliver(s send) {
	for c.era+1 < len(c.eras) && c.eras[c.era+1].begin <= s.time {
		c.era++
		for title, cells := range c.titles {
			if cells != nil && len(c.eras[c.era-1].layouts[title].Pieces)+len(c.eras[c.era].layouts[title].Pieces) > 0 {
				c.repin(title)
			}
		}
	}
	title, home := int(s.title), int(s.home)
	if c.titles[title] == nil {
		c.open(title)
	}
	cell, rate := &c.titles[title][s.cell], c.bitrates[title]
	c.tally.fetched(s.time, length(s.Span)*rate, home)
	for i := range cell.parts {
		part := &cell.parts[i]
		wanted := overlap(part.Span, s.Span)
		if wanted.To <= wanted.From {
			continue
		}
		missing := length(wanted) * rate
		if len(part.pins) > 0 {
			missing = c.fromPins(s.time, part, wanted, home, rate)
		}
		if kept := &cell.leftover; kept.owner != nil && missing > 0 {
			bytes := min(missing, length(overlap(kept.have, wanted))*rate)
			c.tally.moved(s.time, bytes, kept.owner.proxy, home, false)
			missing -= bytes
		}
		if missing > 0 {
			c.tally.fromOrigin(s.time, missing)
		}
		if c.cold && len(part.pins) == 0 {
			c.spare[home].keep(&cell.leftover, wanted, rate)
		}
	}
}

// fromPins takes what it can from the cheapest holders that answer, and returns
// the bytes still missing. Holders that lack the span get it as it passes.
func (c *caches) fromPins(now float64, part *part, wanted share.Span, home int, rate float64) (missing float64) {
	sources := c.sources[:0]
	for i := range part.pins {
		p := &part.pins[i]
		if !c.holders.answers(p.holder, now) {
			continue
		}
		if p.generation != p.holder.generation {
			p.generation = p.holder.generation
			c.hold(p, share.Span{}, rate)
		}
		unit := c.in.Hop(p.holder.Proxy, home)
		if p.holder.IsPeer() {
			unit += c.in.Paths.Peer
		}
		at := len(sources)
		for sources = append(sources, source{}); at > 0 && sources[at-1].cost > unit; at-- {
			sources[at] = sources[at-1]
		}
		sources[at] = source{p, unit}
	}
	c.sources = sources

	missing = length(wanted) * rate
	for _, s := range sources {
		h, held := s.pin.holder, length(overlap(s.pin.have, wanted))
		// What an earlier holder sent is taken to overlap what a partly filled one has.
		if useful := missing - (length(wanted)-held)*rate; useful > 0 && s.cost <= c.in.Paths.Origin {
			bytes := c.holders.take(h, now, useful)
			c.tally.moved(now, bytes, h.Proxy, home, h.IsPeer())
			missing -= bytes
		}
		if held < length(wanted) {
			c.tally.moved(now, (length(wanted)-held)*rate, home, h.Proxy, h.IsPeer())
			c.hold(s.pin, join(s.pin.have, wanted), rate)
		}
	}
	return missing
}

// hold sets what a pin has, at the expense of its neighborhood's free space.
func (c *caches) hold(p *pin, have share.Span, rate float64) {
	c.spare[p.holder.Proxy].reserve((length(have) - length(p.have)) * rate)
	p.have = have
}

// open lays a title out when it is first played. Caches that do not start cold
// have held the first plan all along.
func (c *caches) open(title int) {
	cells := make([]cell, int(c.in.Titles[title].Length.Seconds()/c.step)+1)
	c.titles[title] = cells
	if !c.cold {
		for k, parts := range c.cut(title, 0) {
			cells[k].parts = parts
			for _, part := range parts {
				for i := range part.pins {
					c.hold(&part.pins[i], part.Span, c.bitrates[title])
				}
			}
		}
	}
	if c.cold || c.era > 0 {
		c.repin(title)
	}
}

// repin moves a title to the plan in force. A holder keeps what it has of its
// new pins, and what it gives up stays in free space for as long as that lasts.
func (c *caches) repin(title int) {
	rate := c.bitrates[title]
	for k, parts := range c.cut(title, c.era) {
		cell := &c.titles[title][k]
		var given, kept share.Span
		if len(cell.parts) == 1 && len(parts) == 1 && len(cell.parts[0].pins)+len(parts[0].pins) == 0 {
			continue // it keeps its age
		}
		owner := cell.leftover.owner
		if owner != nil {
			given = cell.leftover.have
			cell.leftover.drop()
		}
		for _, old := range cell.parts {
			for _, p := range old.pins {
				c.spare[p.holder.Proxy].reserve(-length(p.have) * rate)
				if c.cold && length(p.have) > 0 && p.generation == p.holder.generation {
					given, owner = join(given, p.have), c.spare[p.holder.Proxy]
				}
			}
		}
		for _, part := range parts {
			if len(part.pins) == 0 {
				kept = join(kept, overlap(given, part.Span))
			}
			for i := range part.pins {
				p := &part.pins[i]
				have := inherit(p, part.Span, cell.parts)
				if owner != nil && owner.proxy == p.holder.Proxy {
					have = join(have, overlap(given, part.Span))
				}
				c.hold(p, have, rate)
			}
		}
		if cell.parts = parts; length(kept) > 0 {
			owner.keep(&cell.leftover, kept, rate)
		}
	}
}

// inherit returns what a pin's holder had of a span under the plan before.
func inherit(p *pin, span share.Span, before []part) (have share.Span) {
	p.generation = p.holder.generation
	for _, part := range before {
		for _, old := range part.pins {
			if old.holder == p.holder && old.generation == p.generation {
				have = join(have, overlap(old.have, span))
			}
		}
	}
	return have
}

// cut divides each cell of a title at the ends of an era's pieces. The pins are empty.
func (c *caches) cut(title, era int) [][]part {
	t, layout := c.in.Titles[title], c.eras[era].layouts[title]
	seconds, cells := t.Length.Seconds(), len(c.titles[title])
	spans := make([]share.Span, len(layout.Pieces))
	edges := append(make([]float64, 0, 1+cells+2*len(spans)), seconds)
	for k := range cells {
		edges = append(edges, min(float64(k)*c.step, seconds))
	}
	for i, piece := range layout.Pieces {
		from, to := layout.Bytes(piece, t.Size)
		spans[i] = share.Span{From: float64(from) / float64(t.Size) * seconds, To: float64(to) / float64(t.Size) * seconds}
		edges = append(edges, spans[i].From, spans[i].To)
	}
	slices.Sort(edges)
	edges = slices.Compact(edges)
	parts := make([]part, len(edges)-1)
	for i := range parts {
		parts[i].Span = share.Span{From: edges[i], To: edges[i+1]}
	}
	for i, span := range spans {
		for at, _ := slices.BinarySearch(edges, span.From); edges[at] < span.To; at++ {
			parts[at].pins = append(parts[at].pins, pin{holder: c.holders.find(layout.Pieces[i].Holder)})
		}
	}
	byCell := make([][]part, cells)
	for k := range byCell {
		n := 0
		for n < len(parts) && parts[n].From < float64(k+1)*c.step {
			n++
		}
		byCell[k], parts = parts[:n], parts[n:]
	}
	return byCell
}
