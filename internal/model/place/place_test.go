package place

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/copacc/copacc/internal/units"
)

// randomCase has objects of one or two grains, and just enough room for them.
func randomCase(r *rand.Rand) ([]Object, []Bin) {
	objects, bins := make([]Object, 1+r.IntN(5)), make([]Bin, 1+r.IntN(4))
	for i := range objects {
		objects[i] = Object{Size: units.Size(1 + r.IntN(2)), Grain: 1, Demand: 10 * r.Float64(), Held: r.Perm(len(bins))[:r.IntN(2)]}
		for range bins {
			objects[i].Costs = append(objects[i].Costs, float64(r.IntN(10)))
		}
		for range objects[i].Size {
			bins[r.IntN(len(bins))].Space++
		}
	}
	bins[0].Space += units.Size(r.IntN(2))
	for j := range bins {
		bins[j].Bandwidth, bins[j].Availability = 12*r.Float64(), 1
	}
	return objects, bins
}

func price(objects []Object, parts []Part) (cost float64, bytes units.Size) {
	for _, p := range parts {
		cost, bytes = cost+objects[p.Object].Costs[p.Bin]*float64(p.To-p.From), bytes+p.To-p.From
	}
	return cost, bytes
}

// leastCost tries every bin for every grain.
func leastCost(objects []Object, placed units.Size, free []units.Size) float64 {
	if len(objects) == 0 {
		return 0
	}
	if placed == objects[0].Size {
		return leastCost(objects[1:], 0, free)
	}
	least := math.Inf(1)
	for j := range free {
		if free[j] > 0 {
			free[j]--
			least = min(least, objects[0].Costs[j]+leastCost(objects, placed+1, free))
			free[j]++
		}
	}
	return least
}

func TestFlowIsOptimalAndSoIsGreedyWhereItSaysSo(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for i := range 600 {
		objects, bins := randomCase(r)
		if i%2 == 0 {
			for k := 1; k < len(objects); k++ {
				for j, cost := range objects[0].Costs {
					objects[k].Costs[j] = objects[k].Demand*cost + float64(k)
				}
			}
			if !GreedyIsOptimal(objects) {
				t.Fatalf("case %d: equal tastes were not recognized", i)
			}
		}
		want := leastCost(objects, 0, spaces(bins))
		if got, _ := price(objects, Flow(objects, bins)); math.Abs(got-want) > 1e-6 {
			t.Fatalf("case %d: the flow costs %v, brute force %v", i, got, want)
		}
		if got, _ := price(objects, Greedy(objects, bins)); GreedyIsOptimal(objects) && math.Abs(got-want) > 1e-6 {
			t.Fatalf("case %d: greedy costs %v, brute force %v", i, got, want)
		}
	}
}

func TestNoMethodOverdrawsABin(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for i := range 1000 {
		objects, bins := randomCase(r)
		for k := range objects {
			objects[k].Grain = units.Size(1 + r.IntN(3))
			objects[k].Size += units.Size(r.IntN(3))
		}
		fresh := DFF(objects, bins)
		matched := MWPM(objects, bins, fresh)
		swapped := Swap(objects, bins, matched, 0.02)
		if Copied(objects, matched) > Copied(objects, fresh) || Copied(objects, swapped) > Copied(objects, matched) ||
			Served(swapped) < 0.98*Served(fresh)-1e-9 {
			t.Fatalf("case %d: reconfiguring made it worse", i)
		}
		for method, parts := range [][]Part{fresh, matched, swapped, SFF(objects, bins), BySpace(objects, bins),
			Flow(objects, bins), Greedy(objects, bins), Spread(objects, bins)} {
			left := slices.Clone(bins)
			for _, p := range parts {
				bin, o := &left[p.Bin], objects[p.Object]
				bin.Space, bin.Bandwidth = bin.Space-(p.To-p.From), bin.Bandwidth-p.Bandwidth
				if bin.Space < 0 || bin.Bandwidth < -1e-6 || p.From%o.Grain != 0 || p.To%o.Grain != 0 && p.To != o.Size {
					t.Fatalf("case %d, method %d: part %+v leaves %+v", i, method, p, *bin)
				}
			}
		}
	}
}

func TestAHotObjectIsReplicated(t *testing.T) {
	objects := []Object{{Size: 1, Grain: 1, Demand: 15}, {Size: 1, Grain: 1, Demand: 1}}
	bins := []Bin{{Space: 1, Bandwidth: 10}, {Space: 1, Bandwidth: 10}}
	if dff, space := Served(DFF(objects, bins)), Served(BySpace(objects, bins)); dff != 15 || space != 11 {
		t.Errorf("DFF serves %v and placement by space %v, want 15 and 11", dff, space)
	}
}

func TestMWPMUndoesAPermutation(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	bins := slices.Repeat([]Bin{{Space: 1, Bandwidth: 1}}, 20)
	var objects []Object
	for _, held := range r.Perm(len(bins)) {
		objects = append(objects, Object{Size: 1, Grain: 1, Demand: 1, Held: []int{held}})
	}
	if copied := Copied(objects, MWPM(objects, bins, DFF(objects, bins))); copied != 0 {
		t.Errorf("copies %d objects", copied)
	}
}

func TestMWPMCopiesNoMoreThanAnyOtherMatching(t *testing.T) {
	r := rand.New(rand.NewPCG(4, 4))
	bins := slices.Repeat([]Bin{{Space: 8, Bandwidth: 100}}, 5)
	for range 20 {
		var objects []Object
		for range 40 {
			objects = append(objects, Object{Size: 1, Grain: 1, Demand: r.Float64(), Held: []int{r.IntN(len(bins))}})
		}
		fresh := DFF(objects, bins)
		least := Copied(objects, fresh)
		var try func(order []int)
		try = func(order []int) {
			for bin := range bins {
				if !slices.Contains(order, bin) {
					try(append(order, bin))
				}
			}
			if len(order) == len(bins) {
				moved := slices.Clone(fresh)
				for k := range moved {
					moved[k].Bin = order[moved[k].Bin]
				}
				least = min(least, Copied(objects, moved))
			}
		}
		try(nil)
		if copied := Copied(objects, MWPM(objects, bins, fresh)); copied != least {
			t.Fatalf("MWPM copies %d objects, and the best of all matchings %d", copied, least)
		}
	}
}
