package place

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/copacc/copacc/internal/units"
)

// Swap climbs from what the bins hold now towards the bandwidth that target
// serves. It swaps a cold object of a bin with spare bandwidth for a hot one
// that is uncached or in an overloaded bin. It returns target itself unless it
// comes within the share slack of it with less copying.
func Swap(objects []Object, bins []Bin, target []Part, slack float64) []Part {
	s := newSwapper(objects, bins)
	goal, budget := (1-slack)*Served(target), Copied(objects, target)
	random := rand.New(rand.NewPCG(1, 2)) // chance breaks cycles; the seed keeps plans repeatable
	for failures := 0; s.served() < goal; {
		if s.copied >= budget || failures > 20*len(bins) {
			return target
		}
		if failures++; s.improve(s.underloaded(random)) {
			failures = 0
		}
	}
	if s.copied > budget {
		return target
	}
	return s.parts()
}

// replica is a copy of an object with its share of the demand.
type replica struct {
	object int
	size   units.Size
	demand float64
}

func (r replica) heat() float64 { return r.demand / float64(r.size) }

// binLoad is a bin with its contents, coldest first.
type binLoad struct {
	Bin
	load     float64
	replicas []replica
}

// swapper has a load for each bin, and a last one without bandwidth for what is uncached.
type swapper struct {
	objects []Object
	loads   []binLoad
	copied  units.Size
}

func newSwapper(objects []Object, bins []Bin) *swapper {
	s := &swapper{objects: objects, loads: make([]binLoad, len(bins)+1)}
	for j, bin := range bins {
		s.loads[j].Bin = bin
	}
	for i, o := range objects {
		held := slices.DeleteFunc(slices.Clone(o.Held), func(j int) bool { return s.loads[j].Space < o.Size })
		if len(held) == 0 {
			held = []int{len(bins)}
		}
		for _, j := range held {
			r, on := replica{i, o.Size, o.Demand / float64(len(held))}, &s.loads[j]
			on.replicas, on.load, on.Space = append(on.replicas, r), on.load+r.demand, on.Space-r.size
		}
	}
	for _, on := range s.loads {
		slices.SortStableFunc(on.replicas, func(a, b replica) int { return cmp.Compare(a.heat(), b.heat()) })
	}
	return s
}

func (s *swapper) served() (total float64) {
	for _, on := range s.loads {
		total += min(on.load, on.Bandwidth)
	}
	return total
}

// underloaded draws a bin in proportion to its spare bandwidth.
func (s *swapper) underloaded(random *rand.Rand) (bin int) {
	var total float64
	for j, on := range s.loads[:len(s.loads)-1] {
		// An unlimited bin weighs much, but not everything.
		if spare := min(on.Bandwidth-on.load, 1e12); spare > 0 {
			if total += spare; random.Float64()*total < spare {
				bin = j
			}
		}
	}
	return bin
}

// improve brings into a bin the hottest object that raises the bandwidth served.
func (s *swapper) improve(bin int) bool {
	to, uncached := &s.loads[bin], len(s.loads)-1
	source, evictions := -1, 0
	var hottest replica
	for j, from := range s.loads {
		if j == bin || from.load <= from.Bandwidth || len(from.replicas) == 0 {
			continue
		}
		hot := from.replicas[len(from.replicas)-1]
		if source >= 0 && hot.heat() <= hottest.heat() || s.holds(bin, hot.object) {
			continue
		}
		room, net, cold := to.Space, hot.demand, 0
		for ; room < hot.size && cold < len(to.replicas); cold++ {
			room, net = room+to.replicas[cold].size, net-to.replicas[cold].demand
		}
		gain := min(to.load+net, to.Bandwidth) - min(to.load, to.Bandwidth)
		if j != uncached {
			gain -= max(0, from.Bandwidth-(from.load-hot.demand))
		}
		if room >= hot.size && gain > noise*hot.demand {
			source, evictions, hottest = j, cold, hot
		}
	}
	if source < 0 {
		return false
	}
	s.take(source, len(s.loads[source].replicas)-1)
	for range evictions {
		cold := s.take(bin, 0)
		if source != uncached && s.loads[source].Space >= cold.size && !s.holds(source, cold.object) {
			s.put(source, cold)
		} else {
			s.put(uncached, cold)
		}
	}
	s.put(bin, hottest)
	return true
}

func (s *swapper) holds(bin, object int) bool {
	return len(s.objects[object].Held) > 1 && // else there is one replica, and it is elsewhere
		slices.ContainsFunc(s.loads[bin].replicas, func(r replica) bool { return r.object == object })
}

// copying returns the bytes that it takes to have r in a bin.
func (s *swapper) copying(bin int, r replica) units.Size {
	if bin == len(s.loads)-1 || slices.Contains(s.objects[r.object].Held, bin) {
		return 0
	}
	return r.size
}

func (s *swapper) take(bin, k int) replica {
	on := &s.loads[bin]
	r := on.replicas[k]
	on.replicas, on.load, on.Space = slices.Delete(on.replicas, k, k+1), on.load-r.demand, on.Space+r.size
	s.copied -= s.copying(bin, r)
	return r
}

func (s *swapper) put(bin int, r replica) {
	on := &s.loads[bin]
	k, _ := slices.BinarySearchFunc(on.replicas, r.heat(), func(a replica, heat float64) int { return cmp.Compare(a.heat(), heat) })
	on.replicas, on.load, on.Space = slices.Insert(on.replicas, k, r), on.load+r.demand, on.Space-r.size
	s.copied += s.copying(bin, r)
}

func (s *swapper) parts() (parts []Part) {
	for j, on := range s.loads[:len(s.loads)-1] {
		for _, r := range slices.Backward(on.replicas) {
			reserved := min(r.demand, on.Bandwidth)
			parts = append(parts, Part{Object: r.object, Bin: j, To: r.size, Bandwidth: reserved})
			on.Bandwidth -= reserved
		}
	}
	return parts
}
