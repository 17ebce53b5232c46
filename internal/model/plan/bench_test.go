package plan_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/model/share"
	"github.com/copacc/copacc/internal/scenario"
	"github.com/copacc/copacc/internal/units"
)

// swarm caches a fifth of a library, half of that on peers. Every proxy has
// its own request rate and its own favorites, so placement needs the flow.
func swarm(scheme cost.Scheme, titles, proxies, peers int) plan.Input {
	library := scenario.Library{Videos: titles, MinLength: 100 * time.Minute, MaxLength: 140 * time.Minute,
		Grain: 2 * time.Minute, Bitrate: 2 * units.Mbit, Zipf: 0.729}
	in := plan.Input{Scheme: scheme, Paths: cost.DefaultPaths(), Titles: library.Titles()}
	if scheme == cost.MMerge {
		in.Merge = share.MergeTable()
	}
	var size units.Size
	for _, t := range in.Titles {
		size += t.Size
	}
	var audiences []scenario.Audience
	for j := range proxies {
		audiences = append(audiences, scenario.Audience{PerMinute: float64(25 + j), Favorite: j % titles})
		peer := plan.Peer{Space: size / 10 / units.Size(peers), Upload: units.Unlimited, Availability: 1}
		in.Proxies = append(in.Proxies, plan.Proxy{Space: size / 10 / units.Size(proxies), Peers: slices.Repeat([]plan.Peer{peer}, peers/proxies)})
	}
	library.Request(in.Titles, audiences)
	return in
}

var schemes = []cost.Scheme{cost.Unicast, cost.SBatch, cost.UPatch, cost.MPatch, cost.MMerge, cost.SuffixMulticast, cost.Tapping}

func BenchmarkMake(b *testing.B) {
	for _, size := range [][3]int{{1000, 20, 200}, {100_000, 50, 10_000}} {
		for _, scheme := range schemes {
			b.Run(fmt.Sprintf("titles=%d/%v", size[0], scheme), func(b *testing.B) {
				in := swarm(scheme, size[0], size[1], size[2])
				for b.Loop() {
					p, err := plan.Make(b.Context(), in)
					if err != nil {
						b.Fatal(err)
					}
					b.ReportMetric(100*p.Gap, "%gap")
					b.ReportMetric(100*p.Cost/p.UncachedCost, "%cost")
				}
			})
		}
	}
}
