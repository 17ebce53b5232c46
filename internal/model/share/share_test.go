package share

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/copacc/copacc/internal/model/cost"
)

var (
	unbounded = math.Inf(1)
	policies  = []Policy{Unicast{}, SBatch{}, UPatch{}, MPatch{}, MMerge{}, Tapping{}}
)

func TestAdmit(t *testing.T) {
	title := Title{Length: 100, Prefix: 10, Threshold: 20}
	start := Arrival{Buffer: unbounded}
	for _, c := range []struct {
		story   string
		policy  Policy
		running []Stream
		arrival Arrival
		want    Decision
	}{
		{"the first viewer starts a stream", UPatch{}, nil, start, Decision{None, Span{0, 100}}},
		{"unicast never joins", Unicast{}, []Stream{{Position: 0}}, start, Decision{None, Span{0, 100}}},
		{"a batch is open during the prefix", SBatch{}, []Stream{{Position: 50}, {Position: 4}}, start, Decision{1, Span{0, 10}}},
		{"and closed after it", SBatch{}, []Stream{{Position: 11}}, start, Decision{None, Span{0, 100}}},
		{"suffix multicast batches alike", For(cost.SuffixMulticast), []Stream{{Position: 4}}, start, Decision{0, Span{0, 10}}},
		{"UPatch counts from the suffix", UPatch{}, []Stream{{Position: 30}}, start, Decision{0, Span{0, 30}}},
		{"up to its threshold", UPatch{}, []Stream{{Position: 31}}, start, Decision{None, Span{0, 100}}},
		{"MPatch shares the prefix too", MPatch{}, []Stream{{Position: 4}}, start, Decision{0, Span{0, 4}}},
		{"and counts from the start", MPatch{}, []Stream{{Position: 21}}, start, Decision{None, Span{0, 100}}},
		{"patching passes over patches", MPatch{}, []Stream{{2, true}, {8, false}}, start, Decision{1, Span{0, 8}}},
		{"merging does not", MMerge{}, []Stream{{2, true}, {8, false}}, start, Decision{0, Span{0, 2}}},
		{"a seek joins a stream ahead", UPatch{}, []Stream{{Position: 59}, {Position: 75}}, Arrival{60, 15}, Decision{1, Span{60, 75}}},
		{"unless its buffer is too small", UPatch{}, []Stream{{Position: 75}}, Arrival{60, 14}, Decision{None, Span{60, 100}}},
		{"a finished stream is no use", MMerge{}, []Stream{{Position: 100}}, start, Decision{None, Span{0, 100}}},
	} {
		if got := c.policy.Admit(title, c.running, c.arrival); got != c.want {
			t.Errorf("%s: got %v, want %v", c.story, got, c.want)
		}
	}
}

func schedule(policy Policy, title Title, viewings ...Viewing) []Send {
	sends := Schedule(policy, func(float64) Title { return title }, viewings)
	slices.SortFunc(sends, func(a, b Send) int { return cmp.Compare(a.Start, b.Start) })
	return sends
}

func TestAMergeProlongsItsTarget(t *testing.T) {
	// The third viewer catches the second at time 12. Together they then need
	// 10 more seconds to catch the first.
	got := schedule(MMerge{}, Title{Length: 100},
		Viewing{0, 0, 100, unbounded}, Viewing{10, 0, 100, unbounded}, Viewing{11, 0, 100, unbounded})
	want := []Send{{0, Span{0, 100}}, {10, Span{0, 12}}, {11, Span{0, 1}}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// Eager, Vernon and Zahorjan estimate what merging sends to receivers with two channels.
func TestMergingSendsWhatIsPublished(t *testing.T) {
	for _, load := range []float64{16, 64} {
		got, want := measureMerges(load, []float64{1})[0], 1.62*math.Log(1+load/1.62)
		if math.Abs(got/want-1) > 0.1 {
			t.Errorf("%v viewers at a time take %.2f streams, want about %.2f", load, got, want)
		}
	}
}

func TestAStreamOutlivesItsFirstViewer(t *testing.T) {
	got := schedule(SBatch{}, Title{Length: 100, Prefix: 10}, Viewing{0, 0, 5, unbounded}, Viewing{2, 0, 60, unbounded})
	want := []Send{{0, Span{0, 5}}, {2, Span{0, 10}}, {10, Span{10, 60}}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// Every second that a viewer plays is sent after it came, in time, and no
// earlier than its buffer allows.
func TestNobodyStalls(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	whole := func(low, high float64) float64 { return low + float64(random.IntN(int(high-low)+1)) }
	for range 2000 {
		title := Title{Length: 40, Prefix: whole(0, 40), Threshold: whole(0, 40)}
		var viewings []Viewing
		now := 0.0
		for range 1 + random.IntN(25) {
			now += whole(0, 9)
			from := max(0, whole(-40, 39))
			viewings = append(viewings, Viewing{now, from, min(40, whole(from+1, 80)), whole(0, 50)})
		}
		for _, policy := range policies {
			sends := schedule(policy, title, viewings...)
			for _, v := range viewings {
				for second := v.From; second < v.To; second++ {
					due := v.Start + second - v.From
					if !slices.ContainsFunc(sends, func(s Send) bool {
						at := s.Start + second - s.From
						return s.From <= second && second < s.To && max(v.Start, due-v.Buffer) <= at && at <= due
					}) {
						t.Fatalf("%T: %v never gets second %v from %v", policy, v, second, sends)
					}
				}
			}
		}
	}
}
