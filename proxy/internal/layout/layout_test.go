package layout

import (
	"context"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"pgregory.net/rapid"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/wire"
)

const mib = 1 << 20

func id(number int) (title wire.TitleID) {
	title[0], title[1] = byte(number), byte(number>>8)
	return title
}

// outline is a file that plays at 500 kB/s.
func outline(number int, size int64) *wire.Outline {
	title := id(number)
	return &wire.Outline{Title: title[:], Name: fmt.Sprint("films/", number), Size: size, ChunkSize: grain, DurationMs: size / 500}
}

// home is a neighborhood whose titles have one size, and these viewings.
func home(name string, space, size int64, viewings ...float64) Neighborhood {
	n := Neighborhood{peer.ID(name), &wire.Census{Space: space, Statistics: &wire.Statistics{}}}
	for i, count := range viewings {
		file := outline(i, size)
		n.Statistics.Demands = append(n.Statistics.Demands, &wire.Demand{Name: file.Name, Viewings: count, Files: []*wire.Outline{file}})
	}
	return n
}

func (n Neighborhood) lend(space int64, rates ...int64) Neighborhood {
	for _, rate := range rates {
		n.Lenders = append(n.Lenders, &wire.Lender{Id: fmt.Appendf(nil, "%s%d", string(n.Proxy), len(n.Lenders)), Space: space, Rate: rate, Availability: 1})
	}
	return n
}

type outcome struct {
	*Proposal
	layouts []*wire.Layout
	pinned  map[string]chunk.Sets
}

// propose plans, with the first proxy as every title's keeper.
func propose(t rapid.TB, scheme cost.Scheme, homes ...Neighborhood) outcome {
	t.Helper()
	survey, err := NewSurvey(homes, Terms{Scheme: scheme, Paths: cost.DefaultPaths()})
	if err != nil {
		t.Fatal(err)
	}
	p, err := survey.Propose(context.Background())
	if err != nil {
		t.Fatal(err)
	}
	o := outcome{p, p.Layouts(1, 1, func(string) peer.ID { return homes[0].Proxy }), map[string]chunk.Sets{}}
	for _, layout := range o.layouts { // a proxy's own share replaces the keeper's note of it
		for _, share := range layout.Shares {
			if o.pinned[string(share.Holder)], err = chunk.DecodeHoldings(share.Chunks); err != nil {
				t.Fatal(err)
			}
		}
	}
	return o
}

func (o outcome) chunks(holder string, title int) []int {
	return slices.Collect(o.pinned[holder][id(title)].All())
}

// carryOut makes a lone neighborhood hold what it was given.
func (o outcome) carryOut(n Neighborhood) {
	n.Held, n.Planned = o.layouts[0].Shares, o.layouts[0].Shares
}

var schemes = []cost.Scheme{cost.Unicast, cost.SBatch, cost.UPatch, cost.MPatch, cost.MMerge, cost.SuffixMulticast, cost.Tapping}

func TestWhereViewersNeverMeetTheMostWatchedAreHeldWhole(t *testing.T) {
	for _, scheme := range schemes {
		o := propose(t, scheme, home("a", mib, mib, 6, 2, 4, 1, 3).lend(mib, 1e7, 1e7))
		for title, want := range []int{4, 0, 4, 0, 4} {
			if got := len(o.chunks("a", title)) + len(o.chunks("a0", title)) + len(o.chunks("a1", title)); got != want {
				t.Errorf("%v: title %d has %d chunks, want %d", scheme, title, got, want)
			}
		}
	}
}

func TestACrowdGetsPrefixesOfManyTitles(t *testing.T) {
	n := home("a", 100*mib, 100*mib, 60, 50, 40, 30)
	n.Statistics.Audience = 400
	o := propose(t, cost.SBatch, n)
	for title := range 4 {
		if got := o.chunks("a", title); len(got) < 60 || got[len(got)-1] != len(got)-1 {
			t.Errorf("title %d has chunks %v", title, got)
		}
	}
}

func TestAnIndexAtTheEndIsInThePrefix(t *testing.T) {
	n := home("a", 40*mib, 100*mib, 100, 1)
	n.Statistics.Demands[1].Files[0].Header = []uint32{0, 398, 399}
	got := propose(t, cost.Unicast, n).chunks("a", 1)
	if len(got) != 20 || got[17] != 17 || got[18] != 398 {
		t.Errorf("the rare title has chunks %v, and not ten seconds with its index", got)
	}
}

func TestWhatFewWatchIsLeftOut(t *testing.T) {
	n := home("a", 3*mib, 2*mib, 20, 8)
	n.Statistics.Demands[0].Left = []float64{4: 19}
	o := propose(t, cost.Unicast, n)
	if abandoned, finished := o.chunks("a", 0), o.chunks("a", 1); len(abandoned) != 4 || len(finished) != 8 {
		t.Errorf("the titles have chunks %v and %v", abandoned, finished)
	}
}

func TestARenditionIsOneTitle(t *testing.T) {
	a, b := home("a", 2*mib, 0), home("b", 0, 0)
	for turn, n := range []Neighborhood{a, b} {
		d := &wire.Demand{Name: "rendition", Viewings: 5, RenditionMs: 20_000}
		for part := 9 - turn; part >= 0; part -= 2 {
			d.Files = append(d.Files, outline(part, mib/2))
			d.Files[len(d.Files)-1].StartMs = int64(part) * 2000
		}
		n.Statistics.Demands = []*wire.Demand{d}
	}
	o := propose(t, cost.Unicast, b, a)
	for part := range 10 {
		if got := o.chunks("a", part); (len(got) == 2) != (part < 4) {
			t.Errorf("part %d has chunks %v", part, got)
		}
	}
	if keepers := o.layouts[0].Shares; len(keepers) != 1 || len(keepers[0].Chunks) != 4 || len(o.layouts[1].Titles) != 4 {
		t.Errorf("the keeper is to pass on %v, for %v", keepers, o.layouts[1].Titles)
	}
}

func TestNoiseMovesNothingAndAChangeOfTasteDoes(t *testing.T) {
	n := home("a", mib, mib, 20, 10, 9.8).lend(mib, 1e7)
	first := propose(t, cost.Unicast, n)
	first.carryOut(n)
	n.Statistics.Demands[2].Viewings = 10.8
	if o := propose(t, cost.Unicast, n); !first.Worthwhile || o.Worthwhile || o.Copied > 0 {
		t.Errorf("one viewing is worth copying %d bytes", o.Copied)
	}
	n.Statistics.Demands[2].Viewings = 16
	if o := propose(t, cost.Unicast, n); !o.Worthwhile || o.Copied != mib {
		t.Errorf("after six, worthwhile is %v with %d bytes to copy", o.Worthwhile, o.Copied)
	}
	n.Statistics.Demands[2].Viewings, n.Space = 1, mib/2
	if o := propose(t, cost.Unicast, n); !o.Worthwhile || o.pinned["a"].Len() != 2 {
		t.Error("a plan that no longer fits has been kept")
	}
}

func TestTheCutFollowsThePeersRatesUnlessForced(t *testing.T) {
	for _, c := range []struct {
		cut        string
		rate       int64
		horizontal bool
	}{{"auto", 100_000, true}, {"auto", 1e7, false}, {"vertical", 100_000, false}, {"horizontal", 1e7, true}} {
		n := home("a", 0, 16*mib, 10).lend(10*mib, c.rate, c.rate, 2*c.rate)
		n.Cut = c.cut
		o := propose(t, cost.Unicast, n)
		even := true
		for from := 0; from < 64; from += 16 {
			for holder, share := range map[string]float64{"a0": 4, "a1": 4, "a2": 8} {
				in := slices.DeleteFunc(o.chunks(holder, 0), func(i int) bool { return i < from || i >= from+16 })
				even = even && math.Abs(float64(len(in))-share) <= 1
			}
		}
		if even != c.horizontal {
			t.Errorf("%+v: the peers have %v, %v and %v", c, o.chunks("a0", 0), o.chunks("a1", 0), o.chunks("a2", 0))
		}
		o.carryOut(n)
		if again := propose(t, cost.Unicast, n); again.Copied > 0 {
			t.Errorf("%+v: planning again copies %d bytes", c, again.Copied)
		}
	}
}

func TestMoreSpaceSavesMoreButLessAndLess(t *testing.T) {
	survey, err := NewSurvey([]Neighborhood{home("a", 0, mib, 8, 4, 2)}, Terms{Paths: cost.DefaultPaths()})
	if err != nil {
		t.Fatal(err)
	}
	got, err := survey.SavingsAt(t.Context(), []int64{0, mib, 2 * mib})
	if err != nil || math.Abs(got[0]) > 1e-9 || math.Abs(got[2]/got[1]-1.5) > 1e-9 {
		t.Errorf("the savings are %v, and %v", got, err)
	}
}

// A campus has 1,000 films of 2 GiB, four proxies of 100 GiB, and 200 peers of 4 GiB.
func BenchmarkCampus(b *testing.B) {
	var homes []Neighborhood
	viewings := make([]float64, 1000)
	for i := range viewings {
		viewings[i] = 50 * math.Pow(float64(i+1), -0.729)
	}
	for _, name := range []string{"a", "b", "c", "d"} {
		n := home(name, 100<<30, 2<<30, viewings...).lend(4<<30, slices.Repeat([]int64{1e7}, 50)...)
		n.Statistics.Audience, homes = 20, append(homes, n)
	}
	for i, layout := range propose(b, cost.UPatch, homes...).layouts {
		homes[i].Held, homes[i].Planned = layout.Shares, layout.Shares
	}
	b.ReportAllocs()
	for b.Loop() {
		if o := propose(b, cost.UPatch, homes...); o.Worthwhile {
			b.Errorf("with nothing changed, copying %d bytes is worthwhile", o.Copied)
		}
	}
}

func TestNobodyIsGivenMoreThanItsDiskHolds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := rapid.SliceOfN(rapid.Int64Range(1, 3*mib), 0, 12).Draw(t, "sizes")
		var homes []Neighborhood
		limits := map[string]int64{}
		for _, name := range []string{"a", "b", "c"}[:rapid.IntRange(1, 3).Draw(t, "proxies")] {
			n := home(name, rapid.Int64Range(0, 8*mib).Draw(t, "space"), 0)
			n.lend(rapid.Int64Range(0, 4*mib).Draw(t, "lent"), rapid.SliceOfN(rapid.Int64Range(0, 2e6), 0, 4).Draw(t, "rates")...)
			n.Statistics.Audience, limits[name] = rapid.Float64Range(0, 50).Draw(t, "audience"), n.Space
			for _, l := range n.Lenders {
				limits[string(l.Id)] = l.Space
			}
			for i, size := range sizes {
				n.Statistics.Demands = append(n.Statistics.Demands, &wire.Demand{
					Name: fmt.Sprint(i / 2), Viewings: float64(rapid.IntRange(0, 30).Draw(t, "viewings")), Files: []*wire.Outline{outline(i, size)},
				})
			}
			homes = append(homes, n)
		}
		o := propose(t, rapid.SampledFrom(schemes).Draw(t, "scheme"), homes...)
		for number, sets := range o.pins {
			var bytes int64
			for title, set := range sets {
				for index := range set.All() {
					bytes += (min(grain, sizes[title[0]]-int64(index)*grain) + block - 1) / block * block
				}
			}
			if holder := string(o.survey.holders[number].id); bytes > limits[holder] {
				t.Fatalf("%s is given %d of %d bytes", holder, bytes, limits[holder])
			}
		}
	})
}

func TestAPlanIsPricedForTheDeliveryInForce(t *testing.T) {
	for _, audience := range []float64{0.5, 20} {
		n := home("a", 0, 8*mib, 10)
		n.Statistics.Audience = audience
		// With no cache, tapping takes ln(1 + audience) streams from the origin.
		streams := math.Log1p(audience)
		for multicast, want := range map[bool]float64{false: 10*streams + audience, true: 11 * streams} {
			survey, err := NewSurvey([]Neighborhood{n}, Terms{Scheme: cost.Tapping, Multicast: multicast, Paths: cost.DefaultPaths()})
			if err != nil {
				t.Fatal(err)
			}
			p, err := survey.Propose(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			if math.Abs(p.evaluation.Cost/want-1) > 1e-6 || math.Abs(p.InForce.Cost/want-1) > 1e-6 {
				t.Errorf("an audience of %v, multicast %v: the cost is %v and %v, want %v", audience, multicast, p.evaluation.Cost, p.InForce.Cost, want)
			}
		}
	}
}

func TestAFavoriteIsSpreadOverThinProxies(t *testing.T) {
	// Eight viewers at a time play 4 MB/s, nine tenths of it the favorite.
	viewers, b, c := home("a", 0, 16*mib, 90, 10), home("b", 18*mib, 0), home("c", 18*mib, 0)
	viewers.Statistics.Audience, b.Bandwidth, c.Bandwidth = 8, 3_000_000, 2_200_000
	o := propose(t, cost.Unicast, viewers, b, c)
	if atB, atC := len(o.chunks("b", 0)), len(o.chunks("c", 0)); atB < 24 || atC < 16 || o.evaluation.OriginRate > 1000 {
		t.Errorf("they hold %d and %d of its 64 chunks, and the origin sends %.0f B/s", atB, atC, o.evaluation.OriginRate)
	}
}
