package retain

// Steps is the number of equal parts in which a title is ranked.
const Steps = 8

// Mask has a bit for each step.
type Mask uint8

// All is every step.
const All Mask = 1<<Steps - 1

// Has reports whether a step is in the mask.
func (m Mask) Has(step int) bool { return m&(1<<step) != 0 }

// StepOf returns the step in which a position lies, in a title of some length.
// The unit may be bytes or chunks.
func StepOf(position, length int64) int {
	return int(min(max(position*Steps/max(length, 1), 0), Steps-1))
}

// StepStart returns the first position of a step, and for Steps the length.
func StepStart(step int, length int64) int64 { return (int64(step)*length + Steps - 1) / Steps }

// Touching returns the steps that the positions [from, to) touch.
func Touching(from, to, length int64) Mask {
	if to <= from {
		return 0
	}
	return All << StepOf(from, length) & (All >> (Steps - 1 - StepOf(to-1, length)))
}

// About so many viewings are remembered of how one title is played, and of all.
const (
	titleMemory = 64
	siteMemory  = 1024
)

// playing counts viewings that have stopped, and those of them that played each step.
type playing struct {
	viewings float32
	steps    [Steps]float32
}

func (p *playing) add(steps Mask, memory float32) {
	keep := 1 - 1/memory
	p.viewings = p.viewings*keep + 1
	for step := range p.steps {
		if p.steps[step] *= keep; steps.Has(step) {
			p.steps[step]++
		}
	}
}

// shares returns how much each step is played against the most played one, and
// the share of the title that a viewing plays. One more viewer is imagined who
// behaves as those of the whole site do, and the site has some who play all.
func (p playing) shares(site playing) (shares [Steps]float32, mean float64) {
	var most float32
	for step := range shares {
		shares[step] = (p.steps[step] + (site.steps[step]+Steps)/(site.viewings+Steps)) / (p.viewings + 1)
		most, mean = max(most, shares[step]), mean+float64(shares[step])/Steps
	}
	for step := range shares {
		shares[step] /= most
	}
	return shares, mean
}
