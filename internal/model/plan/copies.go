package plan

import (
	"cmp"
	"slices"

	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/units"
)

// addCopies lets each site in turn fill its spare space with what saves most,
// and swap what saves least for something better. That puts copies near
// demand, and doubles what only a flaky peer holds. It never raises the cost.
func (m *maker) addCopies(best priced) priced {
	rounds := 4
	if len(m.Titles)*len(m.Proxies) > 1e6 {
		rounds = 1
	}
	for range rounds {
		c := newCopier(m, best)
		for _, s := range slices.Concat(m.proxies, m.pools) {
			if s.space > 0 {
				c.improve(s)
			}
		}
		next := m.evaluate(c.holdings())
		gain := best.Cost - next.Cost
		if gain > 1e-9*best.Cost {
			best = next
		}
		if gain <= 1e-3*best.Cost {
			break
		}
	}
	return best
}

// margin is how much more a copy must save than the one that it displaces.
const margin = 1.05

// cell is a stretch of a title with its holders in the layout being improved.
type cell struct {
	stretch
	nodes []int
	costs []float64 // the unit cost to each home proxy
	// anchored cells keep a copy on some proxy. Barred ones get none, since a
	// longer prefix would change the batches.
	anchored, barred bool
}

type copier struct {
	*maker
	cells []cell
	room  []units.Size
	spare []float64
}

func newCopier(m *maker, start priced) *copier {
	c := &copier{maker: m, room: m.free(start.held), spare: slices.Clone(start.spare)}
	homes := len(m.Proxies)
	for i, spans := range start.held {
		t := &m.Titles[i]
		edges := []units.Size{m.minPrefix[i]}
		for _, s := range m.previous[i] {
			edges = append(edges, s.from, s.to)
		}
		// Where demand falls along a title, its parts are judged apart.
		sloped := len(t.Watched) > 0 || m.Scheme == cost.UPatch || m.Scheme == cost.MPatch || m.Scheme == cost.MMerge || m.Scheme == cost.Tapping
		for grains := t.grains(t.Size); sloped && len(m.Titles)*homes <= 1e5 && grains > t.grains(t.Size)/32; grains = grains * 2 / 3 {
			edges = append(edges, t.bytes(grains))
		}
		segments, before := cut(t.Size, spans, edges...), cut(t.Size, m.previous[i])
		rates, prefix := m.perByte(i, segments), m.prefix(segments)
		for k, s := range segments {
			for before[0].to <= s.from {
				before = before[1:]
			}
			next := cell{stretch: stretch{i, s.from, s.to, rates[k*homes : (k+1)*homes], before[0].nodes}}
			next.anchored = m.promised(next.stretch) || m.Scheme.Batches() && s.to <= prefix
			next.barred = m.Scheme.Batches() && s.to > prefix
			c.cells = append(c.cells, next)
			c.setNodes(len(c.cells)-1, s.nodes)
		}
	}
	return c
}

func (c *copier) holdings() holdings {
	held := make(holdings, len(c.Titles))
	for _, cell := range c.cells {
		for _, at := range cell.nodes {
			held[cell.title] = append(held[cell.title], span{cell.from, cell.to, at})
		}
	}
	for i := range held {
		held[i] = joined(held[i])
	}
	return held
}

func (c *copier) setNodes(k int, nodes []int) {
	costs := make([]float64, len(c.Proxies))
	for home := range costs {
		costs[home] = c.unitCost(nodes, home)
	}
	c.cells[k].nodes, c.cells[k].costs = nodes, costs
}

// split ends cell k at a byte, and returns the index of the cell that follows.
func (c *copier) split(k int, at units.Size) int {
	c.cells = append(c.cells, c.cells[k])
	c.cells[k].to, c.cells[len(c.cells)-1].from = at, at
	return len(c.cells) - 1
}

// bid is what each byte of a cell saves at a node, or would save at a site.
type bid struct {
	cell, node int
	saving     float64
}

// improve gives one site its best contents, with all other sites as they are.
func (c *copier) improve(s site) {
	paths := make([]float64, len(c.Proxies))
	for home := range paths {
		paths[home] = c.path(c.nodes[s.first].Holder, home)
	}
	var tenants []bid
	for k := range c.cells {
		for _, at := range c.cells[k].nodes {
			if s.has(at) {
				if saving, free := c.saving(k, at); free {
					tenants = append(tenants, bid{k, at, saving})
				}
			}
		}
	}
	// Among equals, the start of a title is the first to come and the last to go.
	ascending := func(a, b bid) int {
		return cmp.Or(cmp.Compare(float32(a.saving), float32(b.saving)), cmp.Compare(c.cells[b.cell].from, c.cells[a.cell].from),
			cmp.Compare(b.cell, a.cell), cmp.Compare(a.node, b.node))
	}
	slices.SortFunc(tenants, ascending)

	var largest units.Size
	for _, node := range c.nodes[s.first:s.end] {
		largest = max(largest, node.space)
	}
	roomiest := slices.Max(c.room[s.first:s.end])
	var applicants []bid
	for k := range c.cells {
		cell := &c.cells[k]
		if s.first < len(c.Proxies) && (cell.barred || slices.Contains(cell.nodes, s.first)) {
			continue
		}
		saving, _ := cell.prospect(paths)
		saving *= s.availability * cell.loyalty(s)
		if step := c.step(k); saving > 0 && (step <= roomiest || step <= largest && len(tenants) > 0 && saving > margin*tenants[0].saving) {
			applicants = append(applicants, bid{cell: k, saving: saving})
		}
	}
	slices.SortFunc(applicants, ascending)
	for _, applicant := range slices.Backward(applicants) {
		if c.step(applicant.cell) > roomiest && (len(tenants) == 0 || applicant.saving <= margin*tenants[0].saving) {
			continue
		}
		tenants = c.admit(s, applicant, paths, tenants)
		roomiest = slices.Max(c.room[s.first:s.end])
	}
}

// step is the least that can be held of a cell.
func (c *copier) step(k int) units.Size {
	return min(c.Titles[c.cells[k].title].grain(), c.cells[k].to-c.cells[k].from)
}

// loyalty favors what a site holds already.
func (cell *cell) loyalty(s site) float64 {
	if slices.ContainsFunc(cell.held, s.has) {
		return margin
	}
	return 1
}

// prospect returns what each byte of a new copy would save, and the load that it would draw.
func (cell *cell) prospect(paths []float64) (saving, load float64) {
	for home, path := range paths {
		if cheaper := cell.costs[home] - path; cheaper > 1e-9*path {
			saving, load = saving+cheaper*cell.rates[home], load+cell.rates[home]
		}
	}
	return saving, load
}

// saving returns what each byte of a node's copy saves, and whether it may go.
func (c *copier) saving(k, node int) (saving float64, free bool) {
	cell := &c.cells[k]
	others := without(cell.nodes, node)
	switch {
	case len(others) == len(cell.nodes):
		return 0, false
	case cell.anchored && node < len(c.Proxies) && (len(others) == 0 || others[0] >= len(c.Proxies)):
		return 0, false
	case slices.ContainsFunc(cell.nodes, func(at int) bool { return c.spare[at] <= 0 }):
		return 0, false // copies of this share a load that unit costs do not show
	}
	for home, rate := range cell.rates {
		saving += rate * (c.unitCost(others, home) - cell.costs[home])
	}
	return saving * cell.loyalty(site{first: node, end: node + 1}), true
}

func without(nodes []int, node int) []int {
	return slices.DeleteFunc(slices.Clone(nodes), func(at int) bool { return at == node })
}

// admit copies as much of a cell into a site as pays, and returns the tenants that are left.
func (c *copier) admit(s site, applicant bid, paths []float64, tenants []bid) []bid {
	k := applicant.cell
	grain := c.Titles[c.cells[k].title].grain()
	_, load := c.cells[k].prospect(paths)
	load = max(load, 1e-100)
	for {
		cell := c.cells[k]
		carries := func(at int) bool {
			return c.spare[at] >= load*float64(c.step(k)) && !slices.Contains(cell.nodes, at)
		}
		at := c.host(s, k, carries)
		if at < 0 {
			if len(tenants) == 0 || applicant.saving <= margin*tenants[0].saving {
				return tenants
			}
			tenant := tenants[0]
			saving, free := c.saving(tenant.cell, tenant.node)
			stale := !free || applicant.saving <= margin*saving || tenant.cell == k
			if stale || !carries(tenant.node) || c.evict(tenant, cell.to-cell.from-c.room[tenant.node]) {
				tenants = tenants[1:]
			}
			continue
		}
		bytes, rest := cell.to-cell.from, -1
		if most := min(float64(c.room[at]), c.spare[at]/load); most < float64(bytes) {
			bytes = max(c.step(k), min(units.Size(most), c.room[at])/grain*grain)
		}
		if bytes < cell.to-cell.from {
			rest = c.split(k, cell.from+bytes)
		}
		c.room[at], c.spare[at] = c.room[at]-bytes, c.spare[at]-load*float64(bytes)
		c.setNodes(k, slices.Sorted(slices.Values(append(slices.Clone(cell.nodes), at))))
		if k = rest; k < 0 {
			return tenants
		}
	}
}

// host returns the node of a site to copy a cell to, or -1: one that has it
// already, or else the one with the most room that is there most.
func (c *copier) host(s site, k int, carries func(int) bool) int {
	best, step := -1, c.step(k)
	worth := func(at int) float64 { return float64(c.room[at]) * c.nodes[at].availability }
	for at := s.first; at < s.end; at++ {
		if c.room[at] < step || !carries(at) {
			continue
		}
		if slices.Contains(c.cells[k].held, at) {
			return at
		}
		if best < 0 || worth(at) > worth(best) {
			best = at
		}
	}
	return best
}

// evict frees bytes from the end of a tenant, and reports whether all of it is gone.
func (c *copier) evict(tenant bid, bytes units.Size) (gone bool) {
	k := tenant.cell
	grain := c.Titles[c.cells[k].title].grain()
	if keep := (c.cells[k].to - bytes) / grain * grain; keep > c.cells[k].from {
		k = c.split(k, keep)
	}
	c.room[tenant.node] += c.cells[k].to - c.cells[k].from
	c.setNodes(k, without(c.cells[k].nodes, tenant.node))
	return k == tenant.cell
}
