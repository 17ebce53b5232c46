package sim

import (
	"context"
	"math"
	"slices"
	"sort"

	"github.com/copacc/copacc/internal/accesslog"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/model/retain"
	"github.com/copacc/copacc/internal/model/share"
	"github.com/copacc/copacc/internal/units"
)

// sent is an extent that is played from a time on.
type sent struct {
	extent
	start float64
}

// replay is what is the same for every size of disk.
type replay struct {
	log    *accesslog.Log
	in     plan.Input
	trace  Trace
	reuses reuses
	// sends has what the proxy has to obtain from each viewing on. Viewers who
	// share a stream need less than they play.
	sends     [][]sent
	intervals int
}

func newReplay(q Question, in plan.Input, trace Trace) *replay {
	r := &replay{log: q.Log, in: in, trace: trace, reuses: reusesOf(q.Log), sends: make([][]sent, len(q.Log.Viewings))}
	r.intervals = int(min(max(trace.End/(4*stepFor(in, trace)), 1), 168))
	audiences := make([][]int, len(q.Log.Titles))
	for i, v := range q.Log.Viewings {
		audiences[v.Title], r.sends[i] = append(audiences[v.Title], i), []sent{{extent{int64(v.From), int64(v.To)}, v.Start}}
	}
	for title, audience := range audiences {
		if len(audience) > 1 && q.Scheme != cost.Unicast {
			r.share(in.Titles[title], audience, q.WorkAhead)
		}
	}
	return r
}

// rateArrivals is how many arrivals a proxy measures a title's rate over.
const rateArrivals = 32

// share runs the sharing policy on one title's viewings. Each send is put down to
// the latest viewing that had begun when it did.
func (r *replay) share(title plan.Title, audience []int, workAhead units.Size) {
	length, model := title.Length.Seconds(), r.in.Model()
	viewings := make([]share.Viewing, len(audience))
	for k, i := range audience {
		v := r.trace.Viewings[i]
		viewings[k], r.sends[i] = share.Viewing{Start: v.Start, From: v.From, To: v.To, Buffer: float64(workAhead) / bitrate(title)}, r.sends[i][:0]
	}
	begun := func(time float64) int {
		return max(1, sort.Search(len(viewings), func(k int) bool { return viewings[k].Start > time+1e-6 }))
	}
	titleAt := func(time float64) share.Title {
		last := begun(time) - 1
		first := max(0, last+1-rateArrivals)
		rate := float64(last-first) / max(time-viewings[first].Start, length)
		return share.Title{Length: length, Threshold: model.Threshold(model.Prefixed(rate, length, 0))}
	}
	at := func(second float64) int64 { return int64(math.Round(second * bitrate(title))) }
	for _, send := range share.Schedule(share.For(r.in.Scheme), titleAt, viewings) {
		i := audience[begun(send.Start)-1]
		r.sends[i] = append(r.sends[i], sent{extent{at(send.From), min(at(send.To), int64(title.Size))}, send.Start})
	}
}

// spread adds an extent's bytes to the intervals in which it is played, as rates.
func (r *replay) spread(rates []float64, title int, s sent) {
	width, rate := r.trace.End/float64(len(rates)), bitrate(r.in.Titles[title])
	end := s.start + float64(s.bytes())/rate
	for i := int(s.start / width); i < len(rates) && float64(i)*width < end; i++ {
		rates[i] += rate * (min(end, float64(i+1)*width) - max(s.start, float64(i)*width)) / width
	}
}

// uncached returns the uplink's rate over time with no cache.
func (r *replay) uncached() []float64 {
	rates := make([]float64, r.intervals)
	for _, v := range r.log.Viewings {
		r.spread(rates, v.Title, sent{extent{int64(v.From), int64(v.To)}, v.Start})
	}
	return rates
}

// run fills in a sizing. A viewing takes effect on the caches when it begins.
func (r *replay) run(ctx context.Context, s *Sizing) error {
	p := pool{ranking: retain.New[int](int64(s.Disk)), titles: r.log.Titles, held: make([]extents, len(r.log.Titles)), free: int64(s.Disk)}
	s.Uplink = make([]float64, r.intervals)
	var played, obtained units.Size
	var missing extents
	for i, v := range r.log.Viewings {
		if i%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		size := int64(r.log.Titles[v.Title].Size)
		p.ranking.View(v.Title, size)
		for _, send := range r.sends[i] {
			missing = p.held[v.Title].gaps(send.extent, missing[:0])
			for _, gap := range missing {
				s.Origin += units.Size(gap.bytes())
				r.spread(s.Uplink, v.Title, sent{gap, send.start + float64(gap.from-send.from)/bitrate(r.in.Titles[v.Title])})
				p.keep(v.Title, gap)
			}
			obtained += units.Size(send.bytes())
		}
		p.ranking.Played(v.Title, retain.Touching(int64(v.From), int64(v.To), size))
		played += v.To - v.From
	}
	s.Peak = units.Rate(slices.Max(s.Uplink))
	s.LRU, s.ProxyLRU, s.Foresight = played-r.reuses.lru(s.Disk), played-r.reuses.lru(s.ProxyDisk), played-r.reuses.foresight(s.Disk)

	paths, lastHop, stream := r.in.Paths, played, perStream(r.in, r.trace.End)
	if r.in.Model().Multicast() {
		lastHop = obtained
	}
	s.cost, s.uncachedCost = (float64(s.Origin)*paths.Origin+float64(lastHop)*paths.Peer)*stream, float64(played)*(paths.Origin+paths.Peer)*stream
	return nil
}
