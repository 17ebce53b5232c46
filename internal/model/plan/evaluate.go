package plan

import (
	"cmp"
	"slices"

	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/units"
)

// Evaluate returns the expected cost of any layout, one for each title, and
// the copying that leads to it from in.Previous. The layouts may use any grain.
//
// A home proxy fetches each part from the cheapest holder that is there and
// has bandwidth left, or else from the origin. What a peer holds passes through
// that peer's proxy. Space is not checked.
func Evaluate(in Input, layouts []Layout) (Evaluation, error) {
	if err := in.check(); err != nil {
		return Evaluation{}, err
	}
	n := newNetwork(&in)
	return n.evaluate(n.holdings(layouts)).Evaluation, nil
}

// holdings has the spans of each title.
type holdings [][]span

func (n *network) holdings(layouts []Layout) holdings {
	held := make(holdings, len(n.Titles))
	for i := range held {
		held[i] = n.spans(i, layouts)
	}
	return held
}

// priced is a layout with its evaluation.
type priced struct {
	Evaluation
	held       holdings
	spare      []float64 // bandwidth of each node
	overloaded bool      // whether a node turned demand away
}

func (n *network) evaluate(held holdings) priced {
	p := priced{held: held, spare: make([]float64, len(n.nodes))}
	for at, node := range n.nodes {
		p.spare[at] = node.meanBandwidth()
	}
	// Demand that has a choice of holders waits for demand that has none.
	type choice struct {
		nodes []int
		rates []float64
	}
	var choices []choice
	var rates []float64
	homes := len(n.Proxies)
	for _, i := range n.byDemand() {
		t := &n.Titles[i]
		segments := cut(t.Size, held[i])
		rates = n.fetched(i, segments, rates)
		var delivered float64
		for k, s := range segments {
			wanted := rates[k*homes : (k+1)*homes]
			delivered += sum(wanted)
			if n.capped && len(s.nodes) > 1 {
				choices = append(choices, choice{s.nodes, slices.Clone(wanted)})
			} else {
				n.serve(&p, s.nodes, wanted)
			}
		}
		plain := cost.Model{}.Traffic(cost.Demand{Rate: t.rate(), Length: t.Length.Seconds(), Watched: t.Watched})
		played := plain.Played() * t.bitrate()
		if !n.Model().Multicast() {
			delivered = played
		}
		p.Cost += delivered * n.Paths.Peer
		p.UncachedCost += played * (n.Paths.Origin + n.Paths.Peer)
		p.Copied += missing(t.Size, segments, n.spans(i, n.Previous))
	}
	for _, c := range choices {
		n.serve(&p, c.nodes, c.rates)
	}
	if n.StreamRate > 0 {
		p.Cost, p.UncachedCost = p.Cost/n.StreamRate, p.UncachedCost/n.StreamRate
	}
	return p
}

// serve books the rate that each home proxy wants of a segment on its holders.
func (n *network) serve(p *priced, nodes []int, wanted []float64) {
	var buffer [64]source
	// A holder with little bandwidth does most good in its own neighborhood.
	first := 0
	if len(nodes) > 0 {
		first = n.nodes[nodes[0]].Proxy
	}
	for turn := range wanted {
		home := (first + turn) % len(wanted)
		left := wanted[home]
		if left == 0 {
			continue
		}
		for _, s := range n.sources(buffer[:0], nodes, home) {
			served := left * n.nodes[s.node].availability
			if served > p.spare[s.node] {
				served, p.overloaded = p.spare[s.node], true
			}
			p.spare[s.node] -= served
			p.Cost += served * s.cost
			if left -= served; left <= 0 {
				break
			}
		}
		p.Cost += left * n.Paths.Origin
		p.OriginRate += left
	}
}

// missing returns the bytes of the segments that their nodes did not hold before.
func missing(size units.Size, segments []segment, previous []span) (bytes units.Size) {
	before := cut(size, previous)
	for _, s := range segments {
		for before[0].to <= s.from {
			before = before[1:]
		}
		for _, b := range before {
			if b.from >= s.to {
				break
			}
			for _, at := range s.nodes {
				if !slices.Contains(b.nodes, at) {
					bytes += min(s.to, b.to) - max(s.from, b.from)
				}
			}
		}
	}
	return bytes
}

// byDemand returns the titles, the most requested first.
func (n *network) byDemand() []int {
	order, rates := make([]int, len(n.Titles)), make([]float64, len(n.Titles))
	for i := range order {
		order[i], rates[i] = i, n.Titles[i].rate()
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(rates[b], rates[a]) })
	return order
}

func sum(values []float64) (total float64) {
	for _, value := range values {
		total += value
	}
	return total
}
