package papers

import (
	"time"

	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/model/share"
	"github.com/copacc/copacc/internal/scenario"
	"github.com/copacc/copacc/internal/units"
)

// zipf is the exponent that the papers write as θ = 0.271.
const zipf = 0.729

// input returns a library with equal demand at proxies that have no space yet, and its size.
func input(library scenario.Library, proxies int, perMinute float64) (plan.Input, float64) {
	in := plan.Input{Titles: library.Titles(), StreamRate: float64(library.Bitrate), Proxies: make([]plan.Proxy, proxies)}
	audiences := make([]scenario.Audience, proxies)
	for j := range audiences {
		audiences[j].PerMinute = perMinute
	}
	library.Request(in.Titles, audiences)
	var size float64
	for _, t := range in.Titles {
		size += float64(t.Size)
	}
	return in, size
}

// prefixCaching has one proxy and 100 videos of two hours.
func prefixCaching(p *planner) Table {
	by := func(method plan.Allocation, scheme cost.Scheme, perMinute, lastHop, cachePercent float64) float64 {
		library := scenario.Library{Videos: 100, MinLength: 2 * time.Hour, MaxLength: 2 * time.Hour,
			Grain: time.Minute, Bitrate: units.Mbit, Zipf: zipf}
		if method == plan.Proportional { // its shares are fractions of a minute
			library.Grain = 100 * time.Millisecond
		}
		in, size := input(library, 1, perMinute)
		in.Scheme, in.Allocation, in.Paths = scheme, method, cost.Paths{Origin: 1, Peer: lastHop}
		in.Proxies[0].Space = units.Size(size * cachePercent / 100)
		if scheme == cost.MMerge {
			in.Merge = share.MergeTable()
		}
		return p.plan(in).Cost
	}
	best := func(scheme cost.Scheme, perMinute, lastHop, cachePercent float64) float64 {
		return by(plan.Exact, scheme, perMinute, lastHop, cachePercent)
	}
	below := func(a, b float64) float64 { return 100 * (1 - a/b) }
	const sbatch, upatch, mpatch, mmerge = cost.SBatch, cost.UPatch, cost.MPatch, cost.MMerge

	batched, patched, bare := best(sbatch, 30, 0, 10), best(upatch, 30, 0, 10), best(upatch, 30, 0, 0)
	prefixes, whole := best(upatch, 100, 0, 20), by(plan.Whole, upatch, 100, 0, 20)
	return Table{"Prefix caching at one proxy", []Row{
		{"SBatch, cache 10%: cost", "", 619.54, batched, streams},
		{"  against no cache", "17%", 17.2, 100 * batched / best(sbatch, 30, 0, 0), percent},
		{"UPatch, no cache: cost", "", 679.92, bare, streams},
		{"UPatch, cache 10%: cost", "", 382.18, patched, streams},
		{"  against no cache", "88%", 56.2, 100 * patched / bare, percent},
		{"UPatch below SBatch, cache 1%", "69%", 67.9, below(best(upatch, 30, 0, 1), best(sbatch, 30, 0, 1)), percent},
		{"Optimal below PP, cache 20%, SBatch", "26%", 24.6, below(best(sbatch, 30, 0, 20), by(plan.Proportional, sbatch, 30, 0, 20)), percent},
		{"Optimal below PP, cache 20%, UPatch", "11%", 9.9, below(best(upatch, 30, 0, 20), by(plan.Proportional, upatch, 30, 0, 20)), percent},
		{"UPatch, 100/min, cache 20%: cost of prefixes", "", 337.83, prefixes, streams},
		{"  cost of 0-1 caching", "", 853.55, whole, streams},
		{"  prefixes below 0-1", "60%", 60.4, below(prefixes, whole), percent},
		{"MPatch, peer 0.5, cache 10% against none", "65%", 72.4, 100 * best(mpatch, 30, 0.5, 10) / best(mpatch, 30, 0.5, 0), percent},
		{"MPatch below UPatch, peer 0.1, cache 10%, 10/min", "25%", 23.5, below(best(mpatch, 10, 0.1, 10), best(upatch, 10, 0.1, 10)), percent},
		{"  at 100/min", "61%", 59.0, below(best(mpatch, 100, 0.1, 10), best(upatch, 100, 0.1, 10)), percent},
		{"MMerge, peer 0.5, cache 10% against none", "85%", 0, 100 * best(mmerge, 30, 0.5, 10) / best(mmerge, 30, 0.5, 0), percent},
		{"  at a cache of 5%", "", 0, 100 * best(mmerge, 30, 0.5, 5) / best(mmerge, 30, 0.5, 0), percent},
		{"MMerge, peer 0.5, cache 1%: optimal below PP", "20%", 0, below(best(mmerge, 30, 0.5, 1), by(plan.Proportional, mmerge, 30, 0.5, 1)), percent},
		{"MMerge, 100/min, cache 20%: prefixes below 0-1", "35%", 0, below(best(mmerge, 100, 0, 20), by(plan.Whole, mmerge, 100, 0, 20)), percent},
	}}
}
