package layout

import (
	"cmp"
	"slices"
)

const (
	// headroom is how much faster than a video one holder must be to carry it alone.
	headroom = 1.25
	// LeastWidth is how many peers a title is cut for, where there are as many.
	LeastWidth = 8
	maxWidth   = 64
	// leeway is how many chunks a peer may be off its share, so that it keeps
	// what it has.
	leeway = 2
)

// Horizontal reports whether a video is cut horizontally, given the operator's
// choice, the video's rate and that of a holder.
func Horizontal(cut string, videoRate float64, holderRate int64) bool {
	return cut == "horizontal" || cut != "vertical" && float64(holderRate) < videoRate*headroom
}

// stripe is what one neighborhood's peers hold of a subject, in a horizontal cut.
type stripe struct {
	subject *subject
	home    int
	// copies has the number of holders for each cell.
	copies []uint8
}

// lane is one peer's share of a stripe. credit is how many chunks it is owed.
type lane struct {
	number int
	credit float64
}

// cutHorizontally gives each of several peers a share of every stretch, by its rate.
// When one is full, another joins.
func (p *Proposal) cutHorizontally(d *stripe) {
	s := p.survey
	ranked := p.candidates(d)
	var lanes []*lane
	for at, c := range d.subject.all() {
		for range d.copies[at] {
			var rate float64
			lanes = slices.DeleteFunc(lanes, func(h *lane) bool { return !p.fits(h.number, c) })
			for _, h := range lanes {
				rate += float64(s.holders[h.number].rate)
			}
			for ; len(ranked) > 0 && len(lanes) < maxWidth && (len(lanes) < LeastWidth || rate < 2*d.subject.rate()); ranked = ranked[1:] {
				if p.fits(ranked[0], c) {
					lanes, rate = append(lanes, &lane{number: ranked[0]}), rate+float64(s.holders[ranked[0]].rate)
				}
			}
			for _, h := range lanes {
				h.credit += float64(s.holders[h.number].rate) / rate
			}
			if h := p.owed(lanes, c); h != nil {
				h.credit--
				p.pin(h.number, c)
			}
		}
	}
}

// fits reports whether a holder has room for a cell, outside its unpinned space.
func (p *Proposal) fits(number int, c cell) bool {
	h := p.survey.holders[number]
	return p.room[number]-(h.limit-h.space) >= c.size
}

// candidates ranks a neighborhood's peers: by what they have of a subject, then by room.
func (p *Proposal) candidates(d *stripe) []int {
	has := map[int]int{}
	for _, f := range d.subject.files {
		for _, each := range p.survey.claimed[f.id] {
			has[each.holder] += each.chunks.Len()
		}
	}
	ranked := slices.Clone(p.survey.lenders[d.home])
	slices.SortStableFunc(ranked, func(a, b int) int { return cmp.Or(cmp.Compare(has[b], has[a]), cmp.Compare(p.room[b], p.room[a])) })
	return ranked
}

// owed returns who gets a cell, or nil if all have it.
func (p *Proposal) owed(lanes []*lane, c cell) (best *lane) {
	var most float64
	for _, h := range lanes {
		claim := h.credit
		if p.survey.planned.has(h.number, c.Key) {
			claim += 2 * leeway
		} else if p.survey.held.has(h.number, c.Key) {
			claim += leeway
		}
		if !p.pins[h.number].Has(c.Key) && (best == nil || claim > most) {
			best, most = h, claim
		}
	}
	return best
}
