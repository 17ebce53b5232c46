package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/units"
)

// node is a holder with its limits. Proxies and peers are numbered together:
// first the proxies, then the peers of each proxy in turn.
type node struct {
	Holder
	space        units.Size
	bandwidth    float64 // bytes per second, or +Inf
	availability float64
}

// meanBandwidth allows for the time that the node is away.
func (n node) meanBandwidth() float64 {
	if n.availability == 0 {
		return 0
	}
	return n.bandwidth * n.availability
}

// network is an input with its holders numbered.
type network struct {
	*Input
	nodes     []node
	firstPeer []int // of each proxy, and one more for the end
	capped    bool  // whether any holder's bandwidth is
}

func newNetwork(in *Input) *network {
	n := &network{Input: in}
	limit := func(rate units.Rate) float64 {
		if rate <= 0 {
			return math.Inf(1)
		}
		n.capped = true
		return float64(rate)
	}
	for j, proxy := range in.Proxies {
		n.nodes = append(n.nodes, node{Holder{j, NoPeer}, proxy.Space, limit(proxy.Bandwidth), 1})
	}
	for j, proxy := range in.Proxies {
		n.firstPeer = append(n.firstPeer, len(n.nodes))
		for k, peer := range proxy.Peers {
			if peer.Upload == 0 || peer.Availability == 0 {
				peer = Peer{}
			}
			n.nodes = append(n.nodes, node{Holder{j, k}, peer.Space, limit(peer.Upload), peer.Availability})
		}
	}
	n.firstPeer = append(n.firstPeer, len(n.nodes))
	return n
}

// number returns a holder's index in nodes, if there is such a holder.
func (n *network) number(h Holder) (int, bool) {
	if h.Proxy < 0 || h.Proxy >= len(n.Proxies) || h.Peer < NoPeer || h.Peer >= len(n.Proxies[h.Proxy].Peers) {
		return 0, false
	}
	if h.IsPeer() {
		return n.firstPeer[h.Proxy] + h.Peer, true
	}
	return h.Proxy, true
}

// path returns the unit cost from a holder to a home proxy.
func (n *network) path(from Holder, home int) float64 {
	if from.IsPeer() {
		return n.Paths.Peer + n.Hop(from.Proxy, home)
	}
	return n.Hop(from.Proxy, home)
}

// span is a range of a title's bytes at one node.
type span struct {
	from, to units.Size
	node     int
}

// segment is a range of a title's bytes that the same nodes hold throughout.
type segment struct {
	from, to units.Size
	nodes    []int // ascending
}

// spans turns a layout into bytes, without the holders that do not exist.
func (n *network) spans(title int, layouts []Layout) []span {
	if title >= len(layouts) {
		return nil
	}
	var spans []span
	for _, p := range layouts[title].Pieces {
		from, to := layouts[title].Bytes(p, n.Titles[title].Size)
		if at, ok := n.number(p.Holder); ok && max(from, 0) < to {
			spans = append(spans, span{max(from, 0), to, at})
		}
	}
	return spans
}

// cut divides a whole title into segments, at the ends of spans and at extra.
func cut(size units.Size, spans []span, extra ...units.Size) []segment {
	edges := append(make([]units.Size, 0, 2+len(extra)+2*len(spans)), 0, size)
	edges = append(edges, extra...)
	for _, s := range spans {
		edges = append(edges, s.from, s.to)
	}
	slices.Sort(edges)
	edges = slices.Compact(edges)
	segments := make([]segment, len(edges)-1)
	for i := range segments {
		segments[i].from, segments[i].to = edges[i], edges[i+1]
	}
	for _, s := range spans {
		for i, _ := slices.BinarySearch(edges, s.from); edges[i] < s.to; i++ {
			if at, held := slices.BinarySearch(segments[i].nodes, s.node); !held {
				segments[i].nodes = slices.Insert(segments[i].nodes, at, s.node)
			}
		}
	}
	return segments
}

// prefix returns how many bytes from the start the proxies hold without a hole.
func (n *network) prefix(segments []segment) (end units.Size) {
	for _, s := range segments {
		if len(s.nodes) == 0 || s.nodes[0] >= len(n.Proxies) {
			break
		}
		end = s.to
	}
	return end
}

// source is a node as seen from one home proxy.
type source struct {
	node int
	cost float64
}

// sources appends the nodes that are no dearer than the origin, cheapest first.
func (n *network) sources(into []source, nodes []int, home int) []source {
	for _, at := range nodes {
		if unit := n.path(n.nodes[at].Holder, home); unit <= n.Paths.Origin {
			into = append(into, source{at, unit})
		}
	}
	if len(into) > 1 {
		slices.SortStableFunc(into, func(a, b source) int { return cmp.Compare(a.cost, b.cost) })
	}
	return into
}

// unitCost returns the expected cost of a stream from the cheapest of the
// nodes that is there, or else from the origin.
func (n *network) unitCost(nodes []int, home int) float64 {
	// Nothing behind the cheapest sure source is ever asked.
	sure := n.Paths.Origin
	var buffer [8]int
	flaky := buffer[:0]
	for _, at := range nodes {
		if holder := &n.nodes[at]; holder.availability < 1 {
			flaky = append(flaky, at)
		} else {
			sure = min(sure, n.path(holder.Holder, home))
		}
	}
	if len(flaky) == 0 {
		return sure
	}
	var sorted [8]source
	expected, missing := 0.0, 1.0
	for _, s := range n.sources(sorted[:0], flaky, home) {
		if s.cost < sure {
			served := missing * n.nodes[s.node].availability
			expected, missing = expected+served*s.cost, missing-served
		}
	}
	return expected + missing*sure
}

// demand returns a title as a home proxy sees it. It reuses buffer.
func (n *network) demand(title int, segments []segment, home int, buffer []cost.Stretch) cost.Demand {
	t := &n.Titles[title]
	d := cost.Demand{Rate: t.Rates[home], Length: t.Length.Seconds(), Prefix: t.second(n.prefix(segments)),
		Sources: buffer[:0], Watched: t.Watched}
	for _, s := range segments {
		d.Sources = append(d.Sources, cost.Stretch{End: t.second(s.to), Cost: n.unitCost(s.nodes, home)})
	}
	return d
}

// fetched returns the bytes per second at which each home proxy fetches each
// segment, as rates[segment*proxies+home]. It reuses buffer.
func (n *network) fetched(title int, segments []segment, buffer []float64) []float64 {
	t, homes, model := &n.Titles[title], len(n.Proxies), n.Model()
	rates := slices.Grow(buffer[:0], len(segments)*homes)[:len(segments)*homes]
	clear(rates)
	d := cost.Demand{Length: t.Length.Seconds(), Prefix: t.second(n.prefix(segments)), Watched: t.Watched}
	patched := n.Scheme == cost.UPatch || n.Scheme == cost.MPatch
	for home, rate := range t.Rates {
		switch {
		case rate == 0:
			continue
		case patched: // the threshold depends on the sources
			d = n.demand(title, segments, home, d.Sources)
		case home > 0 && rate == t.Rates[home-1]:
			for i := range segments {
				rates[i*homes+home] = rates[i*homes+home-1]
			}
			continue
		}
		d.Rate = rate
		traffic := model.Traffic(d)
		for i, s := range segments {
			rates[i*homes+home] = traffic.Fetched(t.second(s.from), t.second(s.to)) * t.bitrate()
		}
	}
	return rates
}

// Demands returns a title of a layout as each home proxy sees it, which is
// what Model().Threshold needs. The input must be one that Make accepts.
func Demands(in Input, layouts []Layout) func(title, home int) cost.Demand {
	n := newNetwork(&in)
	return func(title, home int) cost.Demand {
		return n.demand(title, cut(in.Titles[title].Size, n.spans(title, layouts)), home, nil)
	}
}
