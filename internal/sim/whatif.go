package sim

import (
	"context"
	"math"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/copacc/copacc/internal/accesslog"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/scenario"
	"github.com/copacc/copacc/internal/units"
)

// Question asks what one neighborhood would have saved on a log's viewings.
type Question struct {
	Log    *accesslog.Log
	Scheme cost.Scheme
	// Replay plays the log against caches that start empty. Otherwise the
	// planner's formulas price the log's mean request rates.
	Replay    bool
	WorkAhead units.Size // of each viewer, in a replay
	Disk      units.Size // a size to try besides the usual ones, or 0
	// ProxyShare is the part of each disk that is the proxy's. Peers lend the rest.
	ProxyShare float64
}

// Answer is the uplink's traffic at several sizes of disk.
type Answer struct {
	// Cost and UncachedCost are at the recommended size, in streams of the mean bitrate.
	Cost         float64    `json:"cost"`
	UncachedCost float64    `json:"uncached_cost"`
	Recommended  Sizing     `json:"recommended"`
	Played       units.Size `json:"played"`  // what the uplink carries with no cache
	Library      units.Size `json:"library"` // all the titles in the log
	Sizes        []Sizing   `json:"sizes"`   // ascending
	// Uncached is Result.Uplink with no cache, over Seconds. Only a replay has it.
	Uncached []float64 `json:"-"`
	Seconds  float64   `json:"seconds"`
}

// Sizing is the outcome with one size of disk. Only a replay has more than Disk and Origin.
type Sizing struct {
	Disk   units.Size `json:"disk"`
	Origin units.Size `json:"origin"`
	// LRU and Foresight are what the origin sends to other caches of the same disk,
	// and ProxyLRU to an LRU cache of ProxyDisk alone. None of them shares streams.
	LRU       units.Size `json:"lru_origin,omitempty"`
	Foresight units.Size `json:"foresight_origin,omitempty"`
	ProxyDisk units.Size `json:"proxy_disk,omitempty"`
	ProxyLRU  units.Size `json:"proxy_lru_origin,omitempty"`
	Peak      units.Rate `json:"peak_uplink,omitempty"`
	Uplink    []float64  `json:"-"`

	cost, uncachedCost float64
}

// Saved is the share of the uplink's traffic that a sizing takes away.
func (a Answer) Saved(s Sizing) float64 { return max(0, 1-float64(s.Origin)/float64(a.Played)) }

// Enough is the share of the greatest saving that the recommended size reaches.
const Enough = 0.9

var diskShares = []float64{0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1}

// WhatIf answers a question.
func WhatIf(ctx context.Context, q Question) (Answer, error) {
	in, trace, err := fromLog(q.Log, q.Scheme)
	if err != nil {
		return Answer{}, err
	}
	a := Answer{Seconds: trace.End}
	for _, title := range q.Log.Titles {
		a.Library += title.Size
	}
	for _, v := range q.Log.Viewings {
		a.Played += v.To - v.From
	}
	disks := []units.Size{q.Disk}
	for _, share := range diskShares {
		disks = append(disks, roundUp(share*float64(a.Library)))
	}
	slices.Sort(disks)
	for _, disk := range slices.Compact(disks) {
		a.Sizes = append(a.Sizes, Sizing{Disk: disk})
	}
	var replayed *replay
	if q.Replay {
		replayed = newReplay(q, in, trace)
		a.Uncached = replayed.uncached()
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range a.Sizes {
		group.Go(func() error {
			in, size := in, &a.Sizes[i]
			in.Proxies = []plan.Proxy{{Space: size.Disk}}
			if q.Replay {
				size.ProxyDisk = units.Size(float64(size.Disk) * q.ProxyShare)
				return replayed.run(ctx, size)
			}
			return size.price(ctx, in, trace)
		})
	}
	if err := group.Wait(); err != nil {
		return Answer{}, err
	}
	a.recommend()
	return a, nil
}

// price has the planner price the repeats. The first viewing of each title
// crosses the uplink whatever the disk, and fills the caches.
func (s *Sizing) price(ctx context.Context, in plan.Input, trace Trace) error {
	seen := newCensus(in)
	seen.observe(trace.Viewings, trace.End)
	firsts := seen.withoutFirsts()
	in.Titles = seen.titles()
	made, err := plan.Make(ctx, in)
	if err != nil {
		return err
	}
	firstsCost := firsts * (in.Paths.Origin + in.Paths.Peer) * perStream(in, trace.End)
	s.Origin = units.Size(math.Round(made.OriginRate*trace.End + firsts))
	s.cost, s.uncachedCost = made.Cost+firstsCost, made.UncachedCost+firstsCost
	return nil
}

func (a *Answer) recommend() {
	best := 0.0
	for _, size := range a.Sizes {
		best = max(best, a.Saved(size))
	}
	a.Recommended = a.Sizes[slices.IndexFunc(a.Sizes, func(s Sizing) bool { return a.Saved(s) >= Enough*best })]
	a.Cost, a.UncachedCost = a.Recommended.cost, a.Recommended.uncachedCost
}

// roundUp gives a size that prints exactly: two digits of a binary unit.
func roundUp(bytes float64) units.Size {
	unit := float64(units.MiB)
	for bytes >= unit*1000 {
		unit *= 1024
	}
	switch {
	case bytes >= 100*unit:
		unit *= 10
	case bytes < 10*unit:
		unit /= 10
	}
	return units.Size(math.Ceil(math.Ceil(bytes/unit-1e-9) * unit))
}

// fromLog returns a log as the trace of one proxy that has no disk and knows no demand.
func fromLog(log *accesslog.Log, scheme cost.Scheme) (plan.Input, Trace, error) {
	in := plan.Input{Scheme: scheme, Paths: cost.DefaultPaths(), Proxies: []plan.Proxy{{}}, Allocation: plan.Fast}
	for _, title := range log.Titles {
		seconds := min(max(float64(title.Size)/float64(title.Rate), 1e-3), 30*day)
		in.Titles = append(in.Titles, plan.Title{Length: time.Duration(seconds * float64(time.Second)), Size: title.Size, Rates: []float64{0}})
	}
	var trace Trace
	var bytes, seconds float64
	for _, v := range log.Viewings {
		title := in.Titles[v.Title]
		second := func(at units.Size) float64 { return float64(at) / float64(title.Size) * title.Length.Seconds() }
		trace.Viewings = append(trace.Viewings, Viewing{Title: v.Title, Start: v.Start, From: second(v.From), To: second(v.To)})
		bytes, seconds = bytes+float64(v.To-v.From), seconds+second(v.To)-second(v.From)
	}
	in.StreamRate = bytes / seconds
	trace, err := trace.normalized(in)
	return Prepare(scenario.Scenario{Input: in}), trace, err
}
