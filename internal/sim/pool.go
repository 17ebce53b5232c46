package sim

import (
	"slices"

	"github.com/copacc/copacc/internal/accesslog"
	"github.com/copacc/copacc/internal/model/retain"
)

// extent is the bytes [from, to) of a title.
type extent struct{ from, to int64 }

func (e extent) within(other extent) extent {
	return extent{max(e.from, other.from), min(e.to, other.to)}
}
func (e extent) bytes() int64 { return max(0, e.to-e.from) }

// extents are in order, and do not touch.
type extents []extent

// gaps appends the parts of an extent that are missing.
func (all extents) gaps(of extent, to extents) extents {
	for _, e := range all {
		if gap := of.within(extent{of.from, e.from}); gap.bytes() > 0 {
			to = append(to, gap)
		}
		of.from = max(of.from, e.to)
	}
	if of.bytes() > 0 {
		to = append(to, of)
	}
	return to
}

func (all extents) with(added extent) extents {
	first := 0
	for first < len(all) && all[first].to < added.from {
		first++
	}
	last := first
	for ; last < len(all) && all[last].from <= added.to; last++ {
		added = extent{min(added.from, all[last].from), max(added.to, all[last].to)}
	}
	return slices.Replace(all, first, last, added)
}

// trimmed takes up to so many bytes out of a range, from its end, and says how many.
func (all extents) trimmed(of extent, bytes int64) (left extents, taken int64) {
	for i := len(all) - 1; i >= 0 && taken < bytes; i-- {
		cut := all[i].within(of)
		if cut.from = max(cut.from, cut.to-(bytes-taken)); cut.bytes() == 0 {
			continue
		}
		before, after := extent{all[i].from, cut.from}, extent{cut.to, all[i].to}
		if taken += cut.bytes(); after.bytes() > 0 {
			all = slices.Insert(all, i+1, after)
		}
		if all[i] = before; before.bytes() == 0 {
			all = slices.Delete(all, i, i+1)
		}
	}
	return all, taken
}

// pool is a neighborhood's disks, run by the ranking as a proxy runs them.
type pool struct {
	ranking *retain.Ranking[int]
	titles  []accesslog.Title
	held    []extents
	free    int64
}

func (p *pool) step(part retain.Part[int]) extent {
	size := int64(p.titles[part.Title].Size)
	return extent{retain.StepStart(part.Step, size), retain.StepStart(part.Step+1, size)}
}

// keep takes in as much of an extent that was missing as the ranking has room for.
func (p *pool) keep(title int, missing extent) {
	size := int64(p.titles[title].Size)
	for step := retain.StepOf(missing.from, size); step <= retain.StepOf(missing.to-1, size); step++ {
		part := retain.Part[int]{Title: title, Step: step}
		e := missing.within(p.step(part))
		if p.free < e.bytes() {
			p.ranking.Evict(&part, func(victim retain.Part[int]) retain.Verdict {
				var taken int64
				p.held[victim.Title], taken = p.held[victim.Title].trimmed(p.step(victim), e.bytes()-p.free)
				if p.free += taken; p.free < e.bytes() {
					return retain.Emptied
				}
				return retain.Enough
			})
		}
		if e.to = min(e.to, e.from+p.free); e.bytes() > 0 {
			p.held[title], p.free = p.held[title].with(e), p.free-e.bytes()
			p.ranking.Hold(title, 1<<step)
		}
	}
}
