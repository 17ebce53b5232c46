package place

import (
	"math"

	"github.com/copacc/copacc/internal/units"
)

// Spread assigns objects to bins that are all equally near, as the peers of
// one neighborhood are. An object stays where it is held. The others go, in
// their order, to the most available bin, and among similar ones to the emptiest.
func Spread(objects []Object, bins []Bin) []Part {
	var parts []Part
	free, placed := spaces(bins), make([]units.Size, len(objects))
	put := func(i, bin int) {
		if bytes := objects[i].fitting(placed[i], free[bin]); bytes > 0 {
			parts = append(parts, Part{Object: i, Bin: bin, From: placed[i], To: placed[i] + bytes})
			placed[i], free[bin] = placed[i]+bytes, free[bin]-bytes
		}
	}
	smallest := units.Size(math.MaxInt64)
	for i, o := range objects {
		smallest = min(smallest, o.Grain, o.Size)
		for _, bin := range o.Held {
			put(i, bin)
		}
	}
	var open queue
	offer := func(bin int) {
		if free[bin] >= smallest {
			open.push(-math.Round(20*bins[bin].Availability)-0.9*float64(free[bin])/float64(bins[bin].Space), bin)
		}
	}
	for bin := range bins {
		offer(bin)
	}
	// Some bins with only scraps of room are kept for smaller objects, but not
	// all: every later object would try them again.
	const mostScraps = 32
	for i := range objects {
		var tried []int
		for placed[i] < objects[i].Size && len(open) > 0 {
			bin := open.pop()
			put(i, bin)
			if len(tried) < mostScraps || free[bin] > bins[bin].Space/16 || placed[i] == objects[i].Size {
				tried = append(tried, bin)
			}
		}
		for _, bin := range tried {
			offer(bin)
		}
	}
	return parts
}
