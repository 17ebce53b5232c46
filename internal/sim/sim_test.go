package sim

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/accesslog"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/scenario"
	"github.com/copacc/copacc/internal/units"
)

// campus loads two small neighborhoods, with more keys for three of the tables.
func campus(t testing.TB, scheme, library, proxies, simulation string) (plan.Input, scenario.Simulation) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "campus.toml")
	text := fmt.Sprintf(`scheme = %q
		[library]
		videos = 12
		min_length = "20m"
		max_length = "30m"
		bitrate = "1Mbit"
		zipf = 1.0
		%s
		[[proxies]]
		count = 2
		cache = "5%%"
		requests_per_minute = 3
		peers = 3
		peer_cache = "3%%"
		%s
		[simulation]
		duration = "48h"
		%s`, scheme, library, proxies, simulation)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	s := must(scenario.Load(path))
	return Prepare(s), s.Simulation
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func simulate(in plan.Input, settings scenario.Simulation) Result {
	return must(Run(context.Background(), in, settings, must(Generate(in, settings))))
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s is %v, want %v within %v%%", what, got, want, 100*tolerance)
	}
}

func TestCountsAgreeWithThePlanner(t *testing.T) {
	for _, c := range []struct{ name, scheme, library, proxies, simulation string }{
		{scheme: "unicast"}, {scheme: "sbatch"}, {scheme: "upatch"}, {scheme: "mpatch"}, {scheme: "mmerge"}, {scheme: "suffix-multicast"}, {scheme: "tapping"},
		{name: "viewers leave", scheme: "upatch", library: "watched = [1.0, 0.6, 0.3]"},
		{name: "peers are flaky", scheme: "sbatch", proxies: "peer_availability = 0.6"},
		{name: "peers come and go", scheme: "sbatch", proxies: "peer_availability = 0.6", simulation: `peer_session = "10m"`},
		{name: "uploads are capped", scheme: "unicast", proxies: `peer_upload = "1Mbit"`},
		{name: "transit-stub", scheme: "mpatch", simulation: "transit_stub = true"},
	} {
		t.Run(c.scheme+" "+c.name, func(t *testing.T) {
			in, settings := campus(t, c.scheme, c.library, c.proxies, c.simulation)
			planned, counted := must(plan.Make(t.Context(), in)), simulate(in, settings)
			near(t, "cost", counted.Cost, planned.Cost, 0.03)
			near(t, "uncached cost", counted.UncachedCost, planned.UncachedCost, 0.03)
			near(t, "origin rate", counted.Bytes.Origin/counted.Seconds, planned.OriginRate, 0.03)
		})
	}
}

func TestTheSeedDecidesEverything(t *testing.T) {
	in, settings := campus(t, "upatch", "", "", "peer_failure = 0.2\ndrift = 0.2\nreplan_every = \"2h\"\ncold = true")
	settings.Duration.Seconds = 6 * hour
	first := simulate(in, settings)
	if again := simulate(in, settings); !reflect.DeepEqual(first, again) {
		t.Errorf("one seed gave %v and %v", first.Bytes, again.Bytes)
	}
	settings.Seed++
	if simulate(in, settings).Bytes == first.Bytes {
		t.Error("another seed gave the same run")
	}
}

func TestTroubleCostsTheUplink(t *testing.T) {
	origin := func(simulation string) float64 {
		in, settings := campus(t, "sbatch", "", "", simulation)
		settings.Duration.Seconds = 12 * hour
		return simulate(in, settings).Bytes.Origin
	}
	calm := origin("")
	for _, trouble := range []string{`peer_failure = "50%"`, `peer_lifetime = "5m"`, `work_ahead = "1MB"`, "drift = 0.3"} {
		if got := origin(trouble); got < 1.03*calm {
			t.Errorf("with %s the origin sends %.3g bytes, and %.3g without", trouble, got, calm)
		}
	}
}

func TestReplanningFollowsDrift(t *testing.T) {
	in, settings := campus(t, "unicast", "", "", "drift = 1\ndrift_every = \"12h\"")
	stale := simulate(in, settings)
	settings.ReplanEvery.Seconds = hour
	if fresh := simulate(in, settings); fresh.Cost > 0.9*stale.Cost {
		t.Errorf("replanning costs %v, and the first plan %v", fresh.Cost, stale.Cost)
	}
}

func TestTheUplinkFollowsTheDay(t *testing.T) {
	r := simulate(campus(t, "unicast", "", "", "daily_swing = 0.8"))
	near(t, "viewings", float64(r.Viewings), 6*48*60, 0.03)
	if night, noon := r.Uplink[1], r.Uplink[len(r.Uplink)/4]; noon < 4*night {
		t.Errorf("the uplink carries %v at night and %v at noon", night, noon)
	}
}

// film is one title of 24 seconds and 24 MB, behind a proxy with the given disk.
func film(scheme cost.Scheme, disk units.Size, rate float64) plan.Input {
	return plan.Input{Scheme: scheme, Paths: cost.DefaultPaths(), Proxies: []plan.Proxy{{Space: disk}},
		Titles: []plan.Title{{Length: 24 * time.Second, Size: 24e6, Grain: 1e6, Rates: []float64{rate}}}}
}

func TestATraceIsCountedToTheByte(t *testing.T) {
	var crowd Trace
	for i := range 10 {
		crowd.Viewings = append(crowd.Viewings, Viewing{Start: float64(9 - i), To: 24})
	}
	apart := Trace{Viewings: []Viewing{{Start: 0, From: 3.3, To: 10}, {Start: 100, To: 24}, {Start: 200, To: 24}}}
	for _, c := range []struct {
		story  string
		in     plan.Input
		trace  Trace
		origin float64
	}{
		{"with nothing, each viewer has a copy", film(cost.Unicast, 0, 0), crowd, 240e6},
		{"a prefix is fetched once, and a suffix for each of two batches", film(cost.SBatch, 6e6, 1), crowd, 6e6 + 2*18e6},
		{"with no plan, later viewers patch", film(cost.UPatch, 0, 0), crowd, 24e6 + 45e6},
		{"free space holds what passed", film(cost.Unicast, 24e6, 0), apart, 24e6},
		{"so do pins", film(cost.Unicast, 24e6, 1), apart, 24e6},
	} {
		r := must(Run(t.Context(), c.in, scenario.Simulation{Cold: true}, c.trace))
		near(t, c.story, r.Bytes.Origin, c.origin, 1e-6)
	}
}

func TestLRUForgetsTheOldest(t *testing.T) {
	in := film(cost.Unicast, 48e6, 0)
	in.Titles = slices.Repeat(in.Titles, 3)
	var trace Trace
	for i, title := range []int{0, 1, 0, 2, 0, 1} { // the two repeats of title 0 are hits
		trace.Viewings = append(trace.Viewings, Viewing{Title: title, Start: 100 * float64(i), To: 24})
	}
	near(t, "origin bytes", must(LRU.Run(t.Context(), in, scenario.Simulation{}, trace)).Bytes.Origin, 4*24e6, 1e-6)
}

func TestAChainBreaksAtAGap(t *testing.T) {
	in := film(cost.Unicast, 0, 0)
	in.Proxies[0].Peers = []plan.Peer{{Space: 5e6, Upload: units.Unlimited, Availability: 1}}
	trace := Trace{Viewings: []Viewing{{Start: 0, To: 12}, {Start: 4, To: 24}, {Start: 8, To: 24}, {Start: 14, To: 24}}}
	r := must(Chain.Run(t.Context(), in, scenario.Simulation{}, trace))
	if want := (Bytes{Played: 84e6, Origin: 48e6, Peers: 36e6, LastHop: 84e6}); r.Bytes != want {
		t.Errorf("got %+v, want %+v", r.Bytes, want)
	}
}

func TestBaselinesServeTheSameViewings(t *testing.T) {
	in, settings := campus(t, "suffix-multicast", "", "", "")
	settings.Duration.Seconds = 12 * hour
	trace := must(Generate(in, settings))
	ours := must(Run(t.Context(), in, settings, trace))
	costs := map[Baseline]float64{}
	for _, baseline := range Baselines(in) {
		r := must(baseline.Run(t.Context(), in, settings, trace))
		near(t, string(baseline)+"'s uncached cost", r.UncachedCost, ours.UncachedCost, 1e-6)
		near(t, string(baseline)+"'s viewings", float64(r.Viewings), float64(ours.Viewings), 0)
		costs[baseline] = r.Cost
	}
	near(t, "the cost with no cache", costs[NoCache], ours.UncachedCost, 0.005)
	if order := []float64{costs[ProxiesAlone], ours.Cost, costs[Isolated], costs[LRU], costs[NoCache]}; !slices.IsSorted(order) || costs[PeersAlone] < ours.Cost {
		t.Errorf("ours costs %v, and the baselines %v", ours.Cost, costs)
	}
}

func TestABadTraceIsRefused(t *testing.T) {
	for _, v := range []Viewing{{Title: 1}, {Proxy: -1}, {To: 25}, {From: 2, To: 1}, {Start: math.NaN()}} {
		if _, err := Run(t.Context(), film(cost.Unicast, 0, 0), scenario.Simulation{}, Trace{Viewings: []Viewing{v}}); err == nil {
			t.Errorf("%+v was accepted", v)
		}
	}
}

func TestARunCanBeInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, film(cost.Unicast, 0, 0), scenario.Simulation{}, Trace{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestTransitStubCostsAreShortestPaths(t *testing.T) {
	between, total := transitStub(20, 3, 7), 0.0
	for a := range between {
		for b := range between {
			total += between[a][b]
			for via := range between {
				if between[a][b] != between[b][a] || between[a][b] > between[a][via]+between[via][b]+1e-9 {
					t.Fatalf("from %d to %d by %d: %v", a, b, via, between)
				}
			}
		}
	}
	near(t, "the mean", total/20/19, 3, 1e-9)
}

func TestTheRecommendedDiskHoldsWhatIsWatchedAgain(t *testing.T) {
	const size = 100 * units.MiB
	log := &accesslog.Log{Titles: slices.Repeat([]accesslog.Title{{Size: size, Rate: 4 * units.Mbit}}, 20)}
	for i := range 360 { // two favorites in turn, and every other title once
		title := i % 2
		if i%20 == 19 {
			title = 2 + i/20
		}
		log.Viewings = append(log.Viewings, accesslog.Viewing{Title: title, Start: float64(i) * hour, To: size})
	}
	for _, replay := range []bool{false, true} {
		a := must(WhatIf(t.Context(), Question{Log: log, Scheme: cost.UPatch, Replay: replay}))
		if a.Recommended.Disk != 2*size || a.Played != 360*size {
			t.Errorf("replay %v: %v of traffic, and %+v", replay, a.Played, a.Recommended.Disk)
		}
		near(t, "origin bytes with room for all", float64(a.Sizes[len(a.Sizes)-1].Origin), float64(a.Library), 0.01)
	}
}

func TestAnExperimentStartsAtNoCache(t *testing.T) {
	e := Experiments()[0]
	e.X, e.Curves = []float64{0, 20}, e.Curves[len(e.Curves)-1:]
	if err := e.Run(t.Context()); err != nil {
		t.Fatal(err)
	}
	if y := e.Curves[0].Y; math.Abs(y[0]-100) > 0.5 || y[1] > 20 {
		t.Errorf("%s costs %v%% of no cache", e.Curves[0].Name, y)
	}
}

func BenchmarkRun(b *testing.B) {
	in, settings := campus(b, "upatch", "", "", "")
	trace := must(Generate(in, settings))
	for b.Loop() {
		must(Run(b.Context(), in, settings, trace))
	}
	b.ReportMetric(float64(b.N*len(trace.Viewings))/b.Elapsed().Seconds(), "viewings/s")
}
