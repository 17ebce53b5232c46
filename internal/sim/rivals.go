package sim

import (
	"container/heap"
	"slices"
	"sort"

	"github.com/copacc/copacc/internal/accesslog"
	"github.com/copacc/copacc/internal/units"
)

// reuse is some bytes that a viewing plays, with the next viewing that plays them.
type reuse struct {
	// next is the number of viewings if there is none.
	next  int
	bytes units.Size
}

// reuses has, for each viewing, what becomes of its bytes, in the order of playing.
// That is all that LRU and foresight need, and it is the same for any disk.
type reuses [][]reuse

func reusesOf(log *accesslog.Log) reuses {
	// A title's stretches each run up to the start of the next.
	type stretch struct {
		from units.Size
		next int
	}
	titles, all := make([][]stretch, len(log.Titles)), make(reuses, len(log.Viewings))
	for i, v := range slices.Backward(log.Viewings) {
		s := titles[v.Title]
		if s == nil {
			s = []stretch{{0, len(all)}}
		}
		containing := func(at units.Size) int { return sort.Search(len(s), func(k int) bool { return s[k].from > at }) - 1 }
		first, last := containing(v.From), containing(v.To)
		for k := first; k <= last; k++ {
			to := v.To
			if k < last {
				to = s[k+1].from
			}
			if bytes := to - max(s[k].from, v.From); bytes > 0 {
				all[i] = append(all[i], reuse{s[k].next, bytes})
			}
		}
		after := stretch{v.To, s[last].next}
		if s[first].from < v.From {
			first++
		}
		titles[v.Title] = slices.Replace(s, first, last+1, stretch{v.From, i}, after)
	}
	return all
}

// lru returns the bytes that an LRU cache of so much disk would hit. It evicts
// byte by byte, and never what the viewing under way has still to play.
func (all reuses) lru(disk units.Size) (hit units.Size) {
	var order []reuse
	var used units.Size
	waiting := make([]units.Size, len(all)+1)
	for now, played := range all {
		hit, used = hit+waiting[now], used-waiting[now]
		for _, r := range played {
			order, used, waiting[r.next] = append(order, r), used+r.bytes, waiting[r.next]+r.bytes
		}
		for used > disk {
			oldest := &order[0]
			if oldest.next > now { // or else its bytes have been played again, and are further on
				taken := min(oldest.bytes, used-disk)
				oldest.bytes, used, waiting[oldest.next] = oldest.bytes-taken, used-taken, waiting[oldest.next]-taken
			}
			if oldest.next <= now || oldest.bytes == 0 {
				order = order[1:]
			}
		}
	}
	return hit
}

// foresight returns the most bytes that any cache of so much disk could hit. By
// Belady's rule, it evicts those whose next viewing is furthest away.
func (all reuses) foresight(disk units.Size) (hit units.Size) {
	var furthest latestFirst
	var used units.Size
	waiting := make([]units.Size, len(all))
	for now, played := range all {
		hit, used = hit+waiting[now], used-waiting[now]
		for _, r := range played {
			if r.next == len(all) {
				continue
			}
			if waiting[r.next] == 0 {
				heap.Push(&furthest, r.next)
			}
			used, waiting[r.next] = used+r.bytes, waiting[r.next]+r.bytes
		}
		for used > disk {
			next := furthest[0]
			taken := min(waiting[next], used-disk)
			if used, waiting[next] = used-taken, waiting[next]-taken; waiting[next] == 0 {
				heap.Pop(&furthest)
			}
		}
	}
	return hit
}

// latestFirst is a heap of viewings' numbers.
type latestFirst []int

func (h latestFirst) Len() int           { return len(h) }
func (h latestFirst) Less(a, b int) bool { return h[a] > h[b] }
func (h latestFirst) Swap(a, b int)      { h[a], h[b] = h[b], h[a] }
func (h *latestFirst) Push(x any)        { *h = append(*h, x.(int)) }
func (h *latestFirst) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
