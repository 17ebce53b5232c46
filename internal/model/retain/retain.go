// Package retain decides what a neighborhood's disks keep, as one cache.
//
// A title's worth is when it was last watched, plus a bonus for how often: a rule
// of the LRFU family. Several such rules run on shadow caches, from plain recency
// to a strong regard for frequency, and the one that does best on the demand at hand is
// in force (rules.go). Within a title, the steps that few people play are worth
// less (steps.go).
//
// Time is counted in turns. In one turn, viewers play as many bytes as the cache
// holds, so no constant depends on the size of a site. The package has no clock
// or disk: the proxy and the simulator say what is watched and what is held.
package retain

import (
	"math"
	"slices"
)

const (
	// A title that is not held is forgotten after forgetTurns, or when maxGone such
	// titles have been watched since.
	forgetTurns = 48
	maxGone     = 100_000
	// maxPassed bounds the steps that one search for a victim passes over.
	maxPassed = 1024
)

// Ranking orders the steps of titles by their worth. It is not safe for concurrent use.
type Ranking[K comparable] struct {
	capacity float64
	now      float64

	numbers map[K]int32
	titles  []title[K]
	vacant  []int32
	sweepAt int

	// held has the titles that can be evicted from, by their least worthy step.
	held    queue
	site    playing
	contest contest
	// top is the greatest worth that each rule has given.
	top [len(rules)]float64
}

type title[K comparable] struct {
	key     K
	size    int64
	last    float64
	counts  [len(rules)]float32
	playing playing
	// shares says how much each step is played, against the most played one.
	shares [Steps]float32
	held   Mask
}

// New returns a ranking for a cache of so many bytes.
func New[K comparable](capacity int64) *Ranking[K] {
	r := &Ranking[K]{numbers: map[K]int32{}}
	r.Resize(capacity)
	return r
}

// Resize changes the size of the cache.
func (r *Ranking[K]) Resize(capacity int64) { r.capacity = float64(max(capacity, 1)) }

// number finds a title. One that is new ranks below all that have been watched.
func (r *Ranking[K]) number(key K) int32 {
	n, known := r.numbers[key]
	if known {
		return n
	}
	if len(r.numbers) >= r.sweepAt {
		r.sweep()
	}
	if last := len(r.vacant) - 1; last >= 0 {
		n, r.vacant = r.vacant[last], r.vacant[:last]
	} else {
		n, r.titles = int32(len(r.titles)), append(r.titles, title[K]{})
	}
	r.numbers[key], r.titles[n] = n, title[K]{key: key, last: r.now - forgetTurns/2}
	r.titles[n].shares, _ = playing{}.shares(r.site)
	return n
}

// View counts the start of a viewing.
func (r *Ranking[K]) View(key K, size int64) {
	n := r.number(key)
	t := &r.titles[n]
	var mean float64
	t.shares, mean = t.playing.shares(r.site)
	bytes := float64(size) * mean
	// The least step keeps the order of viewings on a disk that dwarfs them.
	turns := min(max(bytes/r.capacity, 1e-9), 1)
	r.now += turns
	var worths [len(rules)]float64
	for i, rule := range rules {
		t.counts[i] = rule.count(t.counts[i], r.now-t.last)
		worths[i] = rule.worth(r.now, float64(t.counts[i]))
		r.top[i] = max(r.top[i], worths[i])
	}
	t.size, t.last = size, r.now
	if r.contest.view(n, worths, bytes, r.capacity, turns) {
		for _, each := range slices.Clone(r.held.heap) {
			r.requeue(each.title)
		}
	}
	r.requeue(n)
}

// Played counts the steps that a viewing has played, once it has stopped.
func (r *Ranking[K]) Played(key K, steps Mask) {
	if n, known := r.numbers[key]; known && steps != 0 {
		t := &r.titles[n]
		t.playing.add(steps, titleMemory)
		r.site.add(steps, siteMemory)
		t.shares, _ = t.playing.shares(r.site)
		r.requeue(n)
	}
}

// Assume ranks a title at least as if it had just been watched, and so often in
// all. It counts no viewing.
func (r *Ranking[K]) Assume(key K, size int64, viewings float64) {
	r.raise(key, size, func(int) float64 { return viewings })
}

// Expect ranks a title with the most popular, until that fades.
func (r *Ranking[K]) Expect(key K, size int64) {
	r.raise(key, size, func(i int) float64 { return math.Exp2((r.top[i] - r.now) / max(rules[i].bonus, 1)) })
}

func (r *Ranking[K]) raise(key K, size int64, count func(rule int) float64) {
	n := r.number(key)
	t := &r.titles[n]
	r.now += 1e-9
	for i, rule := range rules {
		t.counts[i] = float32(max(min(count(i), mostCount), rule.faded(t.counts[i], r.now-t.last)))
		r.top[i] = max(r.top[i], rule.worth(r.now, float64(max(t.counts[i], 1))))
	}
	t.size, t.last = size, r.now
	r.requeue(n)
}

// Size returns a title's size, or 0 if it has not been watched.
func (r *Ranking[K]) Size(key K) int64 {
	if n, known := r.numbers[key]; known {
		return r.titles[n].size
	}
	return 0
}

// Hold notes that some steps of a title have bytes that may be evicted.
func (r *Ranking[K]) Hold(key K, steps Mask) {
	n := r.number(key)
	if t := &r.titles[n]; t.held|steps != t.held {
		t.held |= steps
		r.requeue(n)
	}
}

func (r *Ranking[K]) worth(t *title[K], step int) float64 {
	rule := r.contest.inForce
	return rules[rule].worth(t.last, float64(max(t.counts[rule], 1)*t.shares[step]))
}

// weakest returns the held step that is played least, and of equals the last.
func (t *title[K]) weakest() (step int) {
	step = -1
	for each := range Steps {
		if t.held.Has(each) && (step < 0 || t.shares[each] <= t.shares[step]) {
			step = each
		}
	}
	return step
}

func (r *Ranking[K]) requeue(n int32) {
	if t := &r.titles[n]; t.held == 0 {
		r.held.remove(n)
	} else {
		r.held.set(n, r.worth(t, t.weakest()))
	}
}

// Part is one step of a title.
type Part[K comparable] struct {
	Title K
	Step  int
}

// Verdict is what a cache has made of a victim.
type Verdict int

const (
	// Enough means that room has been made.
	Enough Verdict = iota
	// Emptied means that the step has nothing more to evict, and more room is needed.
	Emptied
	// Passed means that the step has bytes that are of no use now.
	Passed
)

// Evict offers victims, the least worthy first, and reports whether they were
// enough. It stops before one that is worth as much as the newcomer, which may be
// nil. take must not change the ranking.
func (r *Ranking[K]) Evict(newcomer *Part[K], take func(victim Part[K]) Verdict) bool {
	limit := math.Inf(1)
	if newcomer != nil {
		limit = r.worth(&r.titles[r.number(newcomer.Title)], newcomer.Step)
	}
	var passed []Part[K]
	defer func() {
		for _, part := range passed {
			r.Hold(part.Title, 1<<part.Step)
		}
	}()
	for len(r.held.heap) > 0 && len(passed) < maxPassed {
		least := r.held.heap[0]
		t := &r.titles[least.title]
		victim := Part[K]{t.key, t.weakest()}
		if least.worth > limit || least.worth == limit && (victim.Title != newcomer.Title || victim.Step <= newcomer.Step) {
			break
		}
		switch take(victim) {
		case Enough:
			return true
		case Passed:
			passed = append(passed, victim)
		case Emptied:
		}
		t.held &^= 1 << victim.Step
		r.requeue(least.title)
	}
	return false
}

// Lasting reports whether a title has been watched so often that the cache would
// keep it for another turn with no viewing. While plain recency does best, none has.
func (r *Ranking[K]) Lasting(key K) bool {
	n, known := r.numbers[key]
	if !known {
		return false
	}
	margin := r.now
	if len(r.held.heap) > 0 {
		margin = max(margin, r.held.heap[0].worth)
	}
	t, rule := &r.titles[n], r.contest.inForce
	return rules[rule].worth(t.last, float64(max(t.counts[rule], 1))) >= margin+1
}

// Forget drops a title that will not be watched again.
func (r *Ranking[K]) Forget(key K) {
	if n, known := r.numbers[key]; known {
		r.held.remove(n)
		r.contest.forget(n)
		delete(r.numbers, key)
		r.vacant = append(r.vacant, n)
	}
}

// sweep forgets the titles that have long been neither watched nor held.
func (r *Ranking[K]) sweep() {
	var gone []int32
	var lasts []float64
	for _, n := range r.numbers {
		if t := &r.titles[n]; t.held == 0 && !r.contest.holds(n) {
			gone, lasts = append(gone, n), append(lasts, t.last)
		}
	}
	before := r.now - forgetTurns
	if len(gone) > maxGone {
		slices.Sort(lasts)
		before = max(before, lasts[len(lasts)-maxGone-1])
	}
	for _, n := range gone {
		if r.titles[n].last <= before {
			r.Forget(r.titles[n].key)
		}
	}
	r.sweepAt = len(r.numbers)*3/2 + 1024
}
