package layout

import (
	"context"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/wire"
)

// leastGain is the share of the cost that a new plan must save.
const leastGain = 0.01

// Proposal is a new plan, in chunks.
type Proposal struct {
	// Worthwhile is set if it saves more than the copying costs, or if the plan
	// in force no longer fits.
	Worthwhile bool
	// Copied is the bytes that holders neither have nor had been given.
	Copied int64

	// InForce is what the plan in force costs under the present demand.
	InForce plan.Evaluation

	survey     *Survey
	evaluation plan.Evaluation
	// pins and room are by holder.
	pins []chunk.Sets
	room []int64
}

// Propose makes a plan that stays close to what is held.
func (s *Survey) Propose(ctx context.Context) (*Proposal, error) {
	made, err := plan.Make(ctx, s.input)
	if err != nil {
		return nil, err
	}
	p := &Proposal{survey: s, evaluation: made.Evaluation}
	for _, h := range s.holders {
		// A chunk may end a little past its piece, in the space that is left unpinned.
		p.pins, p.room = append(p.pins, chunk.Sets{}), append(p.room, h.limit)
	}
	var stripes []*stripe
	for i, subject := range s.subjects {
		stripes = append(stripes, p.assign(subject, made.Titles[i])...)
	}
	for _, d := range stripes {
		p.cutHorizontally(d)
	}

	inForce := make([]plan.Layout, len(s.subjects))
	for i, subject := range s.subjects {
		inForce[i], _ = subject.layoutOf(s.planned, s.holders)
	}
	now, err := plan.Evaluate(s.input, inForce)
	gain := now.Cost - made.Cost
	saved, spent := gain*s.input.StreamRate*s.horizon, float64(p.Copied)*(s.input.Paths.Proxy+s.input.Paths.Peer)
	p.Worthwhile = gain > leastGain*now.Cost && saved > spent || s.stale || s.overfull()
	if p.InForce = now; err != nil || s.input.Scheme == s.scheme {
		return p, err
	}
	// The plan was made as if for unicast, but is priced for what really happens.
	priced := s.input
	priced.Scheme = s.scheme
	if p.InForce, err = plan.Evaluate(priced, inForce); err == nil {
		p.evaluation, err = plan.Evaluate(priced, made.Titles)
	}
	return p, err
}

// overfull reports whether the plan in force gives somebody more than its disk cap.
func (s *Survey) overfull() bool {
	pinned := make([]int64, len(s.holders))
	for _, subject := range s.subjects {
		if !subject.anyOf(s.planned) {
			continue
		}
		for _, c := range subject.all() {
			for _, each := range s.planned[c.Title] {
				if !each.chunks.Has(c.Index) {
					continue
				}
				if pinned[each.holder] += c.size; pinned[each.holder] > s.holders[each.holder].limit {
					return true
				}
			}
		}
	}
	return false
}

// assign pins a subject's pieces, except those that are to be cut horizontally.
func (p *Proposal) assign(subject *subject, layout plan.Layout) (stripes []*stripe) {
	s := p.survey
	byHome := map[int]*stripe{}
	for _, piece := range layout.Pieces {
		home := piece.Holder.Proxy
		if piece.Holder.IsPeer() && byHome[home] == nil && Horizontal(s.homes[home].Cut, subject.rate(), s.holders[s.number(piece.Holder)].rate) {
			byHome[home] = &stripe{subject: subject, home: home, copies: make([]uint8, subject.cells)}
			stripes = append(stripes, byHome[home])
		}
	}
	for _, piece := range layout.Pieces {
		for at, c := range subject.within(int64(piece.From)*grain, int64(piece.To)*grain) {
			if d := byHome[piece.Holder.Proxy]; d != nil && piece.Holder.IsPeer() {
				d.copies[at] = min(d.copies[at], maxWidth-1) + 1
			} else {
				p.pin(s.number(piece.Holder), c)
			}
		}
	}
	return stripes
}

func (s *Survey) number(h plan.Holder) int {
	if h.IsPeer() {
		return s.lenders[h.Proxy][h.Peer]
	}
	return h.Proxy
}

func (p *Proposal) pin(holder int, c cell) {
	if p.room[holder] >= c.size && p.pins[holder].Add(c.Key) {
		if p.room[holder] -= c.size; !p.survey.claimed.has(holder, c.Key) {
			p.Copied += c.size
		}
	}
}

// Layouts returns each neighborhood's part of the plan. keeper names the proxy
// that reads a file from its origin, and so passes its chunks on to the others.
func (p *Proposal) Layouts(term, version uint64, keeper func(name string) peer.ID) []*wire.Layout {
	s := p.survey
	layouts, shares := make([]*wire.Layout, len(s.homes)), make([]chunk.Sets, len(s.homes))
	for home := range layouts {
		layouts[home] = &wire.Layout{
			Term: term, Version: version, Scheme: s.scheme.String(), Cost: p.evaluation.Cost, UncachedCost: p.evaluation.UncachedCost,
		}
		shares[home] = chunk.Sets{}
	}
	for number, h := range s.holders {
		if len(p.pins[number]) > 0 {
			layouts[h.Proxy].Shares = append(layouts[h.Proxy].Shares, &wire.Share{Holder: []byte(h.id), Chunks: p.pins[number].Holdings()})
		}
		for title, set := range p.pins[number] {
			shares[h.Proxy].Merge(title, set)
		}
	}
	type route struct{ from, to int }
	passedOn := map[route]*wire.Share{}
	for _, subject := range s.subjects {
		for _, name := range slices.Sorted(maps.Keys(subject.files)) {
			f, id := subject.files[name], keeper(name)
			from := slices.IndexFunc(s.homes, func(n Neighborhood) bool { return n.Proxy == id })
			for home, layout := range layouts {
				if shares[home][f.id] == nil {
					continue
				}
				layout.Titles = append(layout.Titles, s.whereabouts(f, home))
				if from < 0 || from == home {
					continue
				}
				r := route{from, home}
				if passedOn[r] == nil {
					passedOn[r] = &wire.Share{Holder: []byte(s.homes[home].Proxy)}
					layouts[from].Shares = append(layouts[from].Shares, passedOn[r])
				}
				passedOn[r].Chunks = append(passedOn[r].Chunks, shares[home][f.id].Holding(f.id))
			}
		}
	}
	return layouts
}

// whereabouts tells a neighborhood where else a file is to be had.
func (s *Survey) whereabouts(f *file, home int) *wire.PlannedTitle {
	title := &wire.PlannedTitle{
		Title: f.Title, KnownBy: []byte(s.homes[f.knownBy].Proxy),
		HeldElsewhere: slices.ContainsFunc(s.held[f.id], func(each possession) bool { return s.holders[each.holder].Proxy != home }),
	}
	for _, each := range s.passing[f.id] {
		if each.holder != home && chunk.Count(title.Passing) < int64(each.chunks.Len()) {
			title.PassingAt, title.Passing = []byte(s.homes[each.holder].Proxy), each.chunks.Holding(f.id)
		}
	}
	return title
}
