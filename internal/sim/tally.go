package sim

import (
	"math"
	"slices"

	"github.com/copacc/copacc/internal/model/plan"
)

// Result is what a run counted.
type Result struct {
	// Cost is the sum over paths of unit cost times the mean number of streams,
	// or times bytes per second if the input has no StreamRate.
	Cost float64 `json:"cost"`
	// UncachedCost is Cost for the same viewings by plain unicast with no cache.
	UncachedCost float64 `json:"uncached_cost"`
	Seconds      float64 `json:"seconds"`
	Viewings     int     `json:"viewings"`
	Bytes        Bytes   `json:"bytes"`
	// Uplink has the origin's bytes per second in equal intervals of the run.
	Uplink []float64 `json:"uplink"`
	// BusiestProxy is the most bytes per second that one proxy sent, on average.
	BusiestProxy float64 `json:"busiest_proxy"`
}

// Bytes is the traffic on each kind of path.
type Bytes struct {
	Played  float64 `json:"played"`
	Origin  float64 `json:"origin"`
	Proxies float64 `json:"proxies"` // between proxies
	Peers   float64 `json:"peers"`   // out of peers' caches, and into them
	LastHop float64 `json:"last_hop"`
}

// PeakUplink is the origin's bytes per second in the busiest interval.
func (r Result) PeakUplink() float64 { return slices.Max(r.Uplink) }

// tally counts what happens between a trace's Begin and End.
type tally struct {
	in         plan.Input
	begin, end float64
	multicast  bool
	viewings   int
	bytes      Bytes
	cost       float64 // of the paths between proxies, whose costs differ
	uplink     []float64
	sent       []float64 // by each proxy
}

func newTally(in plan.Input, trace Trace, step float64) *tally {
	intervals := min(max((trace.End-trace.Begin)/(4*step), 1), 168)
	return &tally{in: in, begin: trace.Begin, end: trace.End, multicast: in.Model().Multicast(),
		uplink: make([]float64, int(intervals)), sent: make([]float64, len(in.Proxies))}
}

// within returns how many of a viewing's seconds are counted.
func within(v Viewing, begin, end float64) float64 {
	return max(0, min(v.Start+v.To-v.From, end)-max(v.Start, begin))
}

func (t *tally) viewing(v Viewing) {
	if v.Start >= t.begin && v.Start < t.end {
		t.viewings++
	}
	bytes := within(v, t.begin, t.end) * bitrate(t.in.Titles[v.Title])
	t.bytes.Played += bytes
	if !t.multicast {
		t.bytes.LastHop += bytes
		t.sent[v.Proxy] += bytes
	}
}

// fetched counts bytes that have reached a home proxy for its viewers.
func (t *tally) fetched(now, bytes float64, home int) {
	if t.multicast && now >= t.begin {
		t.bytes.LastHop += bytes
		t.sent[home] += bytes
	}
}

func (t *tally) fromOrigin(now, bytes float64) {
	if now >= t.begin {
		t.bytes.Origin += bytes
		t.uplink[min(int((now-t.begin)/(t.end-t.begin)*float64(len(t.uplink))), len(t.uplink)-1)] += bytes
	}
}

// moved counts bytes between two proxies, and to or from a peer at one end.
func (t *tally) moved(now, bytes float64, from, to int, peer bool) {
	if now < t.begin {
		return
	}
	if peer {
		t.bytes.Peers += bytes
	}
	if from != to {
		t.bytes.Proxies += bytes
		t.cost += bytes * t.in.Hop(from, to)
		t.sent[from] += bytes
	}
}

// perStream turns a sum of bytes into a mean number of streams.
func perStream(in plan.Input, seconds float64) float64 {
	if in.StreamRate > 0 {
		return 1 / seconds / in.StreamRate
	}
	return 1 / seconds
}

func (t *tally) result() Result {
	seconds, paths, b := t.end-t.begin, t.in.Paths, t.bytes
	for i := range t.uplink {
		t.uplink[i] = math.Round(t.uplink[i] * float64(len(t.uplink)) / seconds)
	}
	return Result{
		Cost:         (t.cost + b.Origin*paths.Origin + (b.Peers+b.LastHop)*paths.Peer) * perStream(t.in, seconds),
		UncachedCost: b.Played * (paths.Origin + paths.Peer) * perStream(t.in, seconds),
		Seconds:      seconds, Viewings: t.viewings, Uplink: t.uplink,
		Bytes:        Bytes{math.Round(b.Played), math.Round(b.Origin), math.Round(b.Proxies), math.Round(b.Peers), math.Round(b.LastHop)},
		BusiestProxy: math.Round(slices.Max(t.sent) / seconds),
	}
}
