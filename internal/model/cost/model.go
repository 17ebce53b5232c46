package cost

import "math"

// Model is a scheme on a network.
type Model struct {
	Scheme Scheme
	Paths  Paths
	Merge  *MergeTable // needed by MMerge only
	// UnicastOnly is set if the last hop has no multicast, whatever the scheme.
	UnicastOnly bool
}

// Multicast reports whether viewers share streams on the last hop too.
func (m Model) Multicast() bool { return m.Scheme.Multicast() && !m.UnicastOnly }

// sharedHop returns the part of the last hop's cost that sharing can save.
func (m Model) sharedHop() float64 {
	if m.Multicast() {
		return m.Paths.Peer
	}
	return 0
}

// Stretch is a part of a title that reaches the home proxy at one unit cost.
// It starts where the stretch before it ends.
type Stretch struct {
	End  float64 // seconds from the start of the title
	Cost float64 // 0 from the proxy's own disk, Paths.Origin from the origin
}

// Demand is one title as one home proxy sees it.
type Demand struct {
	Rate    float64   // requests per second
	Length  float64   // seconds
	Prefix  float64   // seconds from the start that proxies hold without a hole
	Sources []Stretch // in order, ending at Length
	// Watched cuts the title into equal steps and gives the share of viewers
	// who play each. Empty means that everyone watches to the end.
	Watched []float64
}

// Prefixed returns the demand at a lone proxy that holds a prefix and fetches
// the suffix from the origin.
func (m Model) Prefixed(rate, length, prefix float64) Demand {
	return Demand{Rate: rate, Length: length, Prefix: prefix,
		Sources: []Stretch{{End: prefix}, {End: length, Cost: m.Paths.Origin}}}
}

// Threshold returns the patching threshold with the least cost, in seconds.
// For UPatch it is G: a request up to Prefix+G after the one that started a
// whole suffix shares that suffix. For MPatch it is T: a request up to T after
// a whole stream began shares that stream. Other schemes have none.
func (m Model) Threshold(d Demand) float64 {
	switch m.Scheme {
	case UPatch:
		return upatchWindow(&d) - d.Prefix
	case MPatch:
		return mpatchWindow(&d, m.sharedHop())
	default:
		return 0
	}
}

// Cost returns the expected cost of serving d at the best threshold.
func (m Model) Cost(d Demand) float64 {
	traffic := m.Traffic(d)
	var total, fetched, from float64
	for _, source := range d.Sources {
		streams := traffic.Fetched(from, source.End)
		total += streams * source.Cost
		fetched += streams
		from = source.End
	}
	if m.Multicast() {
		return total + fetched*m.Paths.Peer
	}
	return total + traffic.Played()*m.Paths.Peer
}

// Traffic tells how often each part of a title is sent.
//
// All schemes but MMerge and Tapping are one renewal process. A request opens a window;
// those who arrive within it share its stream from the position shared on;
// each gets a patch for what it has missed of that.
type Traffic struct {
	rate, length   float64
	shared, window float64
	watched        []float64
	merge          merging
	taps           bool
}

// Traffic returns the streams that serve d at the best threshold.
func (m Model) Traffic(d Demand) Traffic {
	t := Traffic{rate: d.Rate, length: d.Length, watched: d.Watched}
	switch m.Scheme {
	case Unicast:
		t.shared = d.Length
	case SBatch, SuffixMulticast:
		t.shared, t.window = d.Prefix, d.Prefix
	case UPatch:
		t.shared, t.window = d.Prefix, upatchWindow(&d)
	case MPatch:
		t.window = mpatchWindow(&d, m.sharedHop())
	case MMerge:
		t.merge.MergeTable = m.Merge
	case Tapping:
		t.taps = true
	}
	return t
}

// Played returns the mean number of viewers.
func (t *Traffic) Played() float64 {
	if len(t.watched) == 0 {
		return t.rate * t.length
	}
	var sum float64
	for _, share := range t.watched {
		sum += share
	}
	return t.rate * t.length * sum / float64(len(t.watched))
}

// Fetched returns the mean number of streams that bring the seconds [from, to)
// of the title to the home proxy.
func (t *Traffic) Fetched(from, to float64) float64 {
	if to <= from || t.rate <= 0 {
		return 0
	}
	if len(t.watched) == 0 {
		return t.fetchedBy(1, from, to)
	}
	var streams float64
	step := t.length / float64(len(t.watched))
	for i := int(from / step); i < len(t.watched) && from < to; i++ {
		end := min(to, float64(i+1)*step)
		streams += t.fetchedBy(t.watched[i], from, end)
		from = end
	}
	return streams
}

// fetchedBy is Fetched where one share of the viewers is still watching.
func (t *Traffic) fetchedBy(share, from, to float64) float64 {
	rate := t.rate * share
	if t.merge.MergeTable != nil {
		return t.merge.streams(rate*t.length, from/t.length, to/t.length)
	}
	if t.taps {
		// Second x serves all who came in the x seconds before, so it is sent once in x + 1/rate.
		return math.Log((1 + rate*to) / (1 + rate*from))
	}
	if to <= t.shared {
		return rate * (to - from)
	}
	var streams float64
	if from < t.shared {
		streams, from = rate*(t.shared-from), t.shared
	}
	perWindow := to - from
	if share < 1 {
		// The shared stream runs on while anyone of its window watches.
		perWindow *= 1 - (1-share)*math.Exp(-rate*t.window)
	}
	if from < t.window {
		first, last := t.window-from, max(0, t.window-to)
		perWindow += rate * (first*first - last*last) / 2
	}
	return streams + perWindow*t.rate/(1+t.rate*t.window)
}
