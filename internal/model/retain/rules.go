package retain

import "math"

// rule is one way to weigh how often a title is watched against how lately.
type rule struct {
	// bonus is the turns that a title gains each time its count doubles.
	bonus float64
	// A count halves in halfLife turns.
	halfLife float64
	// A viewing that follows the last by burst turns counts half. Quick repeats say
	// little about next week.
	burst float64
}

// rules are the contestants. The first is in force until another does better.
var rules = [...]rule{
	{bonus: 4, halfLife: 6, burst: 1.0 / 4},
	{bonus: 0, halfLife: 4, burst: 1.0 / 4}, // LRU
	{bonus: 2, halfLife: 4, burst: 1.0 / 4},
	{bonus: 3, halfLife: 8, burst: 1.0 / 32}, // for steady demand, where every repeat counts
}

const (
	// leastWeight is what even the quickest repeat counts, so that a class is noticed.
	leastWeight = 1.0 / 32
	// A count stops at mostCount. That is enough to keep a favorite, and more would
	// only keep it for longer after taste has changed.
	mostCount = 4
)

func (r rule) faded(count float32, turns float64) float64 {
	return float64(count) * math.Exp2(-turns/r.halfLife)
}

// count returns a title's count after a viewing that follows the last by gap turns.
func (r rule) count(before float32, gap float64) float32 {
	if before == 0 {
		return 1
	}
	return float32(min(max(1, r.faded(before, gap)+max(leastWeight, gap/(gap+r.burst))), mostCount))
}

// worth is in turns. A count below one is that of a step which most viewers skip.
func (r rule) worth(last, count float64) float64 {
	switch {
	case count > 1:
		return last + r.bonus*math.Log2(count)
	case count < 1:
		return last + math.Log2(count)
	default:
		return last
	}
}

// A rival comes into force when its lead is significance times what chance would
// give, over either of two spans. The short one notices a change of taste, and
// the long one a small but steady lead. They are half-lives, in turns.
const significance = 1.5

var spans = [...]float64{2, 16}

// contest runs each rule on a shadow cache, which holds sizes and no bytes.
type contest struct {
	shadows [len(rules)]shadow
	inForce int
	leads   [len(spans)][len(rules)]lead
	// usual is the size of a viewing, as a moving mean.
	usual float64
}

// lead sums the bytes by which a rival has hit more than the rule in force, and their squares.
type lead struct{ sum, squares float64 }

type shadow struct {
	queue
	bytes []float64
	used  float64
}

// view returns the bytes that were held of a title, and keeps all of it that fits.
func (s *shadow) view(title int32, worth, bytes, capacity float64) (hit float64) {
	for int(title) >= len(s.bytes) {
		s.bytes = append(s.bytes, 0)
	}
	hit = min(s.bytes[title], bytes)
	s.used, s.bytes[title] = s.used+bytes-s.bytes[title], bytes
	// Less than a byte too much is rounding.
	for s.set(title, worth); s.used >= capacity+1 && len(s.heap) > 0; {
		victim := s.heap[0].title
		taken := min(s.bytes[victim], s.used-capacity)
		if s.used, s.bytes[victim] = s.used-taken, s.bytes[victim]-taken; s.bytes[victim] == 0 {
			s.remove(victim)
		}
	}
	return hit
}

// view plays a viewing on all shadows, and reports whether another rule is now in force.
func (c *contest) view(title int32, worths [len(rules)]float64, bytes, capacity, turns float64) bool {
	var hits [len(rules)]float64
	for i := range c.shadows {
		hits[i] = c.shadows[i].view(title, worths[i], bytes, capacity)
	}
	c.usual += (bytes - c.usual) / 16
	best, strongest := c.inForce, significance
	for span, halfLife := range spans {
		keep := math.Exp2(-turns / halfLife)
		for i := range rules {
			l, more := &c.leads[span][i], hits[i]-hits[c.inForce]
			l.sum, l.squares = l.sum*keep+more, l.squares*keep*keep+more*more
			if l.sum <= 0 {
				continue
			}
			if strength := l.sum / math.Sqrt(l.squares+c.usual*c.usual); strength > strongest {
				best, strongest = i, strength
			}
		}
	}
	if best == c.inForce {
		return false
	}
	c.inForce, c.leads = best, [len(spans)][len(rules)]lead{}
	return true
}

func (c *contest) forget(title int32) {
	for i := range c.shadows {
		if s := &c.shadows[i]; s.has(title) {
			s.used, s.bytes[title] = s.used-s.bytes[title], 0
			s.remove(title)
		}
	}
}

func (c *contest) holds(title int32) bool {
	for i := range c.shadows {
		if c.shadows[i].has(title) {
			return true
		}
	}
	return false
}
