package papers

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/copacc/copacc/internal/model/place"
	"github.com/copacc/copacc/internal/scenario"
	"github.com/copacc/copacc/internal/units"
)

// cluster is five proxies of 100 Mbit/s with 40 GB in all, and 100 videos of
// one to two hours that are cut into objects of a minute.
type cluster struct {
	bins    []place.Bin
	objects []place.Object
	video   []int     // of each object
	demand  []float64 // for each minute of each video
}

func newCluster() *cluster {
	in, _ := input(scenario.Library{Videos: 100, MinLength: time.Hour, MaxLength: 2 * time.Hour,
		Grain: time.Minute, Bitrate: 3 * units.Mbit / 2, Zipf: 0.7}, 1, 4)
	c := &cluster{bins: slices.Repeat([]place.Bin{{Space: 8e9, Bandwidth: float64(100 * units.Mbit)}}, 5)}
	for i, t := range in.Titles {
		c.demand = append(c.demand, t.Rates[0]*float64(t.Grain))
		for range t.Size / t.Grain {
			c.objects, c.video = append(c.objects, place.Object{Size: t.Grain, Grain: t.Grain, Demand: c.demand[i]}), append(c.video, i)
		}
	}
	return c
}

// ceiling is bandwidth that no placement can exceed: that of one proxy with
// everybody's space and bandwidth.
func (c *cluster) ceiling() float64 {
	var slots units.Size
	var bandwidth, demand float64
	for _, bin := range c.bins {
		slots, bandwidth = slots+bin.Space/c.objects[0].Size, bandwidth+bin.Bandwidth
	}
	hottest := slices.SortedFunc(slices.Values(c.objects), func(a, b place.Object) int { return cmp.Compare(b.Demand, a.Demand) })
	for _, o := range hottest[:slots] {
		demand += o.Demand
	}
	return min(bandwidth, demand)
}

func (c *cluster) hold(parts []place.Part) {
	for i := range c.objects {
		c.objects[i].Held = nil
	}
	for _, p := range parts {
		c.objects[p.Object].Held = append(c.objects[p.Object].Held, p.Bin)
	}
}

// shuffle and trade are two readings of "a tenth of the videos change their ranks".
// The first mixes the ranks of any ten, and in the second five trade with the next in rank.
func shuffle(demand []float64, random *rand.Rand) {
	chosen := random.Perm(len(demand))[:len(demand)/10]
	random.Shuffle(len(chosen), func(a, b int) { demand[chosen[a]], demand[chosen[b]] = demand[chosen[b]], demand[chosen[a]] })
}

func trade(demand []float64, random *rand.Rand) {
	ranked := slices.Sorted(slices.Values(demand))
	for _, pair := range random.Perm(len(demand) / 2)[:len(demand)/20] {
		a, b := slices.Index(demand, ranked[2*pair]), slices.Index(demand, ranked[2*pair+1])
		demand[a], demand[b] = demand[b], demand[a]
	}
}

// reconfigured has means over rounds: the objects that are copied, those of them that no
// proxy held, and the share of DFF's bandwidth that is served.
type reconfigured struct{ copied, uncached, served float64 }

func reconfigure(rounds int, drift func([]float64, *rand.Rand), method func(c *cluster, fresh []place.Part) []place.Part) (mean reconfigured) {
	c, random := newCluster(), rand.New(rand.NewPCG(1, 1))
	c.hold(place.DFF(c.objects, c.bins))
	for range rounds {
		drift(c.demand, random)
		for i := range c.objects {
			c.objects[i].Demand = c.demand[c.video[i]]
		}
		fresh := place.DFF(c.objects, c.bins)
		parts := method(c, fresh)
		mean.copied += float64(place.Copied(c.objects, parts)/c.objects[0].Size) / float64(rounds)
		for _, p := range parts {
			if len(c.objects[p.Object].Held) == 0 {
				mean.uncached += 1 / float64(rounds)
			}
		}
		c.hold(parts)
		mean.served += c.served() / place.Served(fresh) / float64(rounds)
	}
	return mean
}

// served works out what the proxies can send from what they hold, whatever a method has claimed.
func (c *cluster) served() (total float64) {
	loads := make([]float64, len(c.bins))
	for _, o := range c.objects {
		for _, bin := range o.Held {
			loads[bin] += o.Demand / float64(len(o.Held))
		}
	}
	for bin, load := range loads {
		total += min(load, c.bins[bin].Bandwidth)
	}
	return total
}

func clusterPlacement(rounds int) Table {
	const mbit, objects = "%.1f Mbit/s", "%.0f"
	c := newCluster()
	served := func(method func([]place.Object, []place.Bin) []place.Part) float64 {
		return place.Served(method(c.objects, c.bins)) / float64(units.Mbit)
	}
	match := func(c *cluster, fresh []place.Part) []place.Part { return place.MWPM(c.objects, c.bins, fresh) }
	afresh := reconfigure(rounds, shuffle, func(_ *cluster, fresh []place.Part) []place.Part { return fresh })
	matched := reconfigure(rounds, shuffle, match)
	swapped := reconfigure(rounds, shuffle, func(c *cluster, fresh []place.Part) []place.Part {
		return place.Swap(c.objects, c.bins, match(c, fresh), 0.02)
	})
	first := place.DFF(c.objects, c.bins)
	unmoved := reconfigure(rounds, shuffle, func(*cluster, []place.Part) []place.Part { return first })
	return Table{"Placement under bandwidth limits", []Row{
		{"Served: upper bound", "", 0, c.ceiling() / float64(units.Mbit), mbit},
		{"  DFF", "near the optimum", 0, served(place.DFF), mbit},
		{"  SFF", "below DFF", 0, served(place.SFF), mbit},
		{"  by space alone", "below DFF", 0, served(place.BySpace), mbit},
		{"Objects copied in a round: DFF afresh", "", 0, afresh.copied, objects},
		{"  MWPM", "about 520", 0, matched.copied, objects},
		{"  afresh over MWPM", "2.3", 0, afresh.copied / matched.copied, "%.1f"},
		{"  swapping", "about 147", 0, swapped.copied, objects},
		{"  MWPM, counting only what no proxy held", "", 0, matched.uncached, objects},
		{"  MWPM, if only neighbours trade ranks", "", 0, reconfigure(rounds, trade, match).copied, objects},
		{"Served against DFF: by swapping", "98% or more", 0, 100 * swapped.served, percent},
		{"  if nothing is moved", "", 0, 100 * unmoved.served, percent},
	}}
}
