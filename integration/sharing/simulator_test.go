package sharing

import (
	"flag"
	"math"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/multicast"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/scenario"
	"github.com/copacc/copacc/internal/sim"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
	"github.com/copacc/copacc/wire"
)

var (
	traceSeed    = flag.Uint64("seed", 1, "the seed of the trace that is compared with the simulator")
	traceViewers = flag.Int("viewers", 8, "the viewings in that trace")
	traceLength  = flag.Duration("length", 6*time.Minute, "the length of its film")
)

const manyViewings = 50

// One Poisson trace, with six arrivals in a film's length, is played in the
// simulator and on real nodes. The proxy holds an eighth of the film.
func TestRealNodesAgreeWithTheSimulator(t *testing.T) {
	testenv.Long(t)
	film := rig.Film(t, clip.Options{Duration: *traceLength, Bitrate: units.Mbit / 2})
	for _, c := range []struct {
		name      string
		scheme    cost.Scheme
		multicast bool
	}{
		{"sbatch", cost.SBatch, false},
		{"upatch", cost.UPatch, false},
		{"mpatch", cost.MPatch, true},
		{"mmerge", cost.MMerge, true},
		{"suffix-multicast", cost.SuffixMulticast, true},
		{"tapping", cost.Tapping, false},
		{"auto", cost.Tapping, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			sharing := proxy.Sharing{Scheme: c.scheme.String()}
			if c.name == "auto" {
				if *traceViewers < manyViewings {
					t.Skip("it settles on tapping only after some viewings; use -viewers 50")
				}
				sharing.Scheme = c.name
			}
			if c.multicast {
				sharing.Multicast = "239.255.46.51:4652"
				defer multicast.Simulate(netip.MustParseAddrPort(sharing.Multicast))()
			}
			inWorld(t, film, func(w *world) { w.compare(c.scheme, sharing) })
		})
	}
}

func (w *world) compare(scheme cost.Scheme, sharing proxy.Sharing) {
	t, length, size := w.t, *traceLength, float64(len(w.file))
	prefix, meanGap := int64(len(w.file)/8/wire.DefaultChunkSize*wire.DefaultChunkSize), length.Seconds()/6
	var trace sim.Trace
	for random, at := rand.New(rand.NewPCG(*traceSeed, 0)), 0.0; len(trace.Viewings) < *traceViewers; at += random.ExpFloat64() * meanGap {
		trace.Viewings = append(trace.Viewings, sim.Viewing{Start: at, To: length.Seconds()})
	}

	w.Network = new(nodetest.Pipes).Link
	home := w.Proxy(proxy.Config{Libraries: w.library, Revalidate: 24 * time.Hour, CacheBytes: prefix, Sharing: sharing})
	_, _ = home.Now().Prefetch(t.Context(), rig.LibraryName+"/film.mp4") // it says that not all of the film fits
	if _, err := home.Now().Replan(t.Context()); err != nil {
		t.Fatal(err)
	}
	before, began := home.Now().Status(), time.Now()
	for _, v := range trace.Viewings {
		w.viewers.Go(func() {
			start := began.Add(time.Second + time.Duration(v.Start*float64(time.Second)))
			time.Sleep(time.Until(start) - time.Second)
			p := w.Peer(home, peer.Config{})
			time.Sleep(time.Until(start))
			if err := paced(w, p); err != nil {
				t.Errorf("%s: %v", p.Config.Name, err)
			}
			if err := p.Close(); err != nil {
				t.Error(err)
			}
		})
	}
	w.viewers.Wait()
	after := home.Now().Status()

	simulated, err := sim.Run(t.Context(), sim.Prepare(scenario.Scenario{Input: plan.Input{
		Scheme: scheme, UnicastOnly: sharing.Multicast == "", Paths: cost.DefaultPaths(), Proxies: []plan.Proxy{{Space: units.Size(prefix)}},
		Titles: []plan.Title{{Length: length, Size: units.Size(size), Rates: []float64{1 / meanGap}}},
	}}), scenario.Simulation{WorkAhead: &scenario.Bytes{Size: 16 * units.MiB}}, trace)
	if err != nil {
		t.Fatal(err)
	}
	agree := func(what string, got, want float64) {
		if t.Logf("%s: %.3f against %.3f, %+.1f%%", what, got, want, 100*(got/want-1)); !(math.Abs(got/want-1) <= 0.1) {
			t.Error("that is more than 10% apart")
		}
	}
	origin, lastHop := float64(after.Received.Origin-before.Received.Origin), float64(after.Sent)
	agree("copies from the origin, live and simulated", origin/size, simulated.Bytes.Origin/size)
	agree("copies on the last hop, live and simulated", lastHop/size, simulated.Bytes.LastHop/size)
	if after.Plan.Cost/after.Plan.UncachedCost >= before.Plan.Cost/before.Plan.UncachedCost {
		t.Errorf("the price has not followed the demand: %+v, and before the viewings %+v", after.Plan, before.Plan)
	}
	// A few viewings say nothing of what is to be expected.
	if paths := cost.DefaultPaths(); len(trace.Viewings) >= manyViewings {
		counted := (origin*paths.Origin + lastHop*paths.Peer) / (simulated.Bytes.Played * (paths.Origin + paths.Peer))
		agree("share of the cost with no cache, expected and counted", after.Plan.Cost/after.Plan.UncachedCost, counted)
	}
}
