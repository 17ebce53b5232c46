package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/copacc/copacc/internal/model/allocate"
	"github.com/copacc/copacc/internal/model/cost"
)

// allocate sizes the prefixes and prefix-of-suffixes, with room for some
// replicas of each prefix.
func (m *maker) allocate(replicas int) (allocate.Result, Allocation, error) {
	p := m.pooled(replicas)
	switch {
	case m.Allocation == Proportional:
		return allocate.Proportional(p), Proportional, nil
	case m.Allocation == Whole:
		return allocate.Whole(p), Whole, nil
	case m.Allocation == Exact, m.Allocation == "" && allocate.Quick(p):
		result, err := allocate.Exact(p)
		return result, Exact, err
	default:
		return allocate.Fast(p), Fast, nil
	}
}

// pooled takes all proxies as one cache and all peers as another. A byte in
// either is at each site with the odds of that site's share of the space.
// Viewers still share streams only with those of their own home proxy.
func (m *maker) pooled(replicas int) allocate.Problem {
	p := allocate.Problem{ProxySpace: m.pooledSpace(m.proxies, replicas), PeerSpace: m.pooledSpace(m.pools, 1)}
	near, far := m.meanCosts(m.proxies), m.meanCosts(m.pools)
	for home := range far {
		if replicas > 1 { // the home proxy is that much more likely to have one
			near[home] *= float64(len(m.Proxies)-replicas) / float64(len(m.Proxies)-1)
		}
		// The solvers count on a proxy being no worse a holder than a peer.
		if p.ProxySpace == 0 {
			near[home] = far[home]
		}
		far[home] = max(far[home], near[home])
	}
	model := m.Model()
	for i := range m.Titles {
		t := &m.Titles[i]
		audiences, weight, length := m.audiences(t, near, far), m.weight(t), t.Length.Seconds()
		title := allocate.Title{Size: t.Size, Grain: t.grain(), MinPrefix: t.grains(m.minPrefix[i]), Rate: t.rate(),
			Convex: m.Scheme == cost.Unicast && slices.IsSortedFunc(t.Watched, descending)}
		title.Cost = func(s allocate.Split) (total float64) {
			prefix, end := t.second(t.bytes(s.Prefix)), t.second(t.bytes(s.End))
			for _, a := range audiences {
				sources := [3]cost.Stretch{{End: prefix, Cost: a.near}, {End: end, Cost: a.far}, {End: length, Cost: model.Paths.Origin}}
				total += a.homes * model.Cost(cost.Demand{Rate: a.rate, Length: length, Prefix: prefix, Sources: sources[:], Watched: t.Watched})
			}
			return total * weight
		}
		if m.Scheme.Batches() {
			// A grain that joins the prefix is no longer shared.
			for _, a := range audiences {
				unit, load := a.near, a.rate*length
				if model.Multicast() {
					unit += m.Paths.Peer
				}
				title.Rise += weight * a.homes * unit * a.rate * t.second(t.bytes(1)) * load / (1 + load)
			}
		}
		p.Titles = append(p.Titles, title)
	}
	return p
}

func descending(a, b float64) int { return cmp.Compare(b, a) }

// siteCost returns the expected unit cost from a site to a home proxy.
func (m *maker) siteCost(s site, home int) float64 {
	if s.space == 0 {
		return m.Paths.Origin
	}
	saved := max(0, m.Paths.Origin-m.path(m.nodes[s.first].Holder, home))
	return m.Paths.Origin - s.availability*saved
}

// meanCosts returns the unit cost to each home proxy, averaged over the sites' space.
func (m *maker) meanCosts(sites []site) []float64 {
	var space float64
	for _, s := range sites {
		space += float64(s.space)
	}
	costs := make([]float64, len(m.Proxies))
	for home := range costs {
		costs[home] = m.Paths.Origin
		if space > 0 {
			costs[home] = 0
			for _, s := range sites {
				costs[home] += m.siteCost(s, home) * (float64(s.space) / space)
			}
		}
	}
	return costs
}

// audience is some home proxies with about the same demand for a title.
type audience struct {
	homes, rate float64
	near, far   float64 // unit costs from proxies and from peers
}

// audiences groups a title's home proxies by powers of three of their rates.
// Under unicast the cost is linear in the rate, and one group is exact.
func (m *maker) audiences(t *Title, near, far []float64) []audience {
	var groups [4]audience
	top := slices.Max(t.Rates)
	for home, rate := range t.Rates {
		if rate == 0 {
			continue
		}
		g := &groups[0]
		if m.Scheme != cost.Unicast && rate < top {
			g = &groups[int(min(math.Log(top/rate)/math.Log(3), float64(len(groups)-1)))]
		}
		g.homes, g.rate, g.near, g.far = g.homes+1, g.rate+rate, g.near+rate*near[home], g.far+rate*far[home]
	}
	var audiences []audience
	for _, g := range groups {
		if g.homes > 0 {
			audiences = append(audiences, audience{g.homes, g.rate / g.homes, g.near / g.rate, g.far / g.rate})
		}
	}
	return audiences
}
