package crowd

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/share"
	"github.com/copacc/copacc/wire"
)

// A second of this film is one chunk, and so is a second of buffer.
const second = 1 << 20

var film = Title{Length: 1000, Prefix: 10, Rate: second, Timed: true}

func at(seconds float64) time.Time { return time.Unix(1e9, int64(seconds*1e9)) }

func piece(index int) Piece {
	return Piece{Key: chunk.Key{Title: wire.TitleID{1}, Index: index}, Span: share.Span{From: float64(index), To: float64(index + 1)}}
}

func arrive(a *Audience, now float64, buffer int64) *Member {
	id := ID{Node: peer.ID(fmt.Sprint(now))}
	m := a.Add(id, 0, at(now))
	a.Update(m, Report{BufferBytes: buffer * second, Person: id}, at(now))
	return m
}

func playTo(a *Audience, m *Member, position, now float64) {
	r := m.Report
	r.Position, r.Next = position, position
	a.Update(m, r, at(now))
}

// fetch has a member fetch a chunk, and returns who else gets it.
func fetch(a *Audience, m *Member, index int, now float64) []*Member {
	m.Ask(piece(index))
	_, listeners := a.Pass(piece(index), false, at(now))
	for _, each := range append(listeners, m) {
		each.Send(piece(index))
	}
	return listeners
}

func TestEachSchemeSharesItsOwnPart(t *testing.T) {
	// The viewers start at 0, 5, 30 and 31. Those are listed who get the first's
	// next chunk, and who get the third's patch.
	for scheme, want := range map[cost.Scheme]string{
		cost.Unicast: "[] []", cost.SBatch: "[1] [3]", cost.SuffixMulticast: "[1] [3]",
		cost.UPatch: "[1 2 3] []", cost.MPatch: "[1 2 3] []", cost.Tapping: "[1 2 3] [3]",
		// The third listens to the first, and the fourth only to the third.
		cost.MMerge: "[1 2] [3]",
	} {
		a := New(film, Choice{Scheme: scheme, Forced: true})
		for _, now := range []float64{0, 5, 30, 31} {
			for _, m := range a.members {
				playTo(a, m, at(now).Sub(m.Began).Seconds(), now)
			}
			arrive(a, now, 100)
		}
		var got [2][]int
		for i, listeners := range [][]*Member{fetch(a, a.members[0], 35, 31), fetch(a, a.members[2], 12, 31)} {
			for _, m := range listeners {
				got[i] = append(got[i], slices.Index(a.members, m))
			}
		}
		if got := fmt.Sprint(got[0], got[1]); got != want {
			t.Errorf("%v: got %s, want %s", scheme, got, want)
		}
	}
}

// Live viewers keep what they have heard of a stream that ends before they catch it.
// The schedule sends that again, so they may fetch a little less.
func TestLiveStreamsFollowTheSchedule(t *testing.T) {
	title := Title{Length: 200, Rate: second, Timed: true}
	var viewings []share.Viewing
	for random, now := rand.New(rand.NewPCG(1, 1)), 0.0; len(viewings) < 60; now += math.Ceil(random.ExpFloat64() * 20) {
		viewings = append(viewings, share.Viewing{Start: now, To: title.Length, Buffer: title.Length})
	}
	for _, scheme := range []cost.Scheme{cost.MMerge, cost.Tapping} {
		var scheduled, fetched float64
		for _, send := range share.Schedule(share.For(scheme), func(float64) share.Title { return share.Title{Length: title.Length} }, viewings) {
			scheduled += send.To - send.From
		}
		a, coming := New(title, Choice{Scheme: scheme, Forced: true}), viewings
		for now := 0.0; len(coming)+len(a.members) > 0; now++ {
			for _, m := range slices.Clone(a.members) {
				if playTo(a, m, at(now).Sub(m.Began).Seconds(), now); m.Next == title.Length {
					a.Remove(m)
				}
			}
			if len(coming) > 0 && coming[0].Start == now {
				arrive(a, now, int64(title.Length))
				coming = coming[1:]
			}
			for _, m := range a.members {
				if m.lacks(piece(int(m.Next))) {
					fetch(a, m, int(m.Next), now)
					fetched++
				}
			}
		}
		if t.Logf("%v: %v seconds are fetched, and %v scheduled", scheme, fetched, scheduled); fetched > 1.01*scheduled || fetched < 0.93*scheduled {
			t.Fail()
		}
	}
}

func TestThresholdsFollowTheCosts(t *testing.T) {
	threshold := func(multicast bool, paths cost.Paths) float64 {
		_, seconds := Choice{Scheme: cost.MPatch, Forced: true, Multicast: multicast, Paths: paths}.pick(Title{Length: 1000, Prefix: 500}, 0.01)
		return seconds
	}
	cheap, dear := cost.Paths{Origin: 10, Peer: 1}, cost.Paths{Origin: 1, Peer: 10}
	if threshold(true, dear) >= threshold(true, cheap) {
		t.Error("a dear last hop has not shortened the patches")
	}
	if math.Abs(threshold(false, dear)-threshold(false, cheap)) > 1e-6 {
		t.Error("the last hop counts, although nothing is shared on it")
	}
}

func TestAStreamOutlivesItsLeader(t *testing.T) {
	a := New(film, Choice{Scheme: cost.UPatch, Forced: true})
	leader, second, small := arrive(a, 0, 100), arrive(a, 1, 100), arrive(a, 2, 20)
	a.Remove(leader)
	if got := fetch(a, second, 15, 3); !slices.Equal(got, []*Member{small}) {
		t.Errorf("%d viewers got the next chunk", len(got))
	}
	if got := fetch(a, second, 50, 3); len(got) > 0 {
		t.Error("a chunk went to a viewer who has no room for it")
	}
}

func TestTheSchemeFollowsTheRate(t *testing.T) {
	for gap, want := range map[float64]cost.Scheme{5000: cost.UPatch, 50: cost.Tapping} {
		a := New(film, Choice{})
		for i := range 10 {
			arrive(a, float64(i)*gap, 100)
		}
		if a.Scheme() != want {
			t.Errorf("with a viewer every %v s the scheme is %v", gap, a.Scheme())
		}
	}
}

func TestAFetchIsHeldOnlyWhereThatCanPay(t *testing.T) {
	held := func(a *Audience, m *Member, slack time.Duration, now float64) bool {
		wait, _ := a.Hold(m, piece(60), slack, at(now))
		if wait > max(slack, 0) {
			t.Errorf("a wait of %v with a slack of %v", wait, slack)
		}
		return wait > 0
	}
	crowd := func(title Title, count int, buffer int64) (*Audience, *Member) {
		a := New(title, Choice{})
		for i := range count {
			arrive(a, float64(i), buffer)
		}
		return a, a.members[0]
	}
	expect := func(what string, got, want bool) {
		if got != want {
			t.Errorf("%s: held is %v", what, got)
		}
	}
	a, m := crowd(film, 1, 100)
	expect("alone", held(a, m, time.Minute, 1), false)
	a, m = crowd(film, 2, 100)
	expect("the other can take it", held(a, m, time.Minute, 1), false)
	a, m = crowd(film, 2, 30)
	expect("the other will have room", held(a, m, time.Minute, 1), true)
	expect("the other will have room too late", held(a, m, time.Second, 1), false)
	expect("the other has paused", held(a, m, time.Minute, 9), false)
	a, m = crowd(film, 3, 100)
	expect("more are expected", held(a, m, time.Minute, 2), true)
	expect("it is due", held(a, m, -time.Second, 2), false)
	expect("no more came", held(a, m, time.Minute, 5), false)
	for _, now := range []float64{6, 7} {
		m = arrive(a, now, 100)
	}
	expect("the last wait was in vain", held(a, m, time.Minute, 7), false)
	a, m = crowd(Title{Length: 1000, Rate: second}, 3, 100)
	expect("the timeline is a guess", held(a, m, time.Minute, 2), false)
	a, m = crowd(film, 3, 100)
	m.Download = true
	expect("a download", held(a, m, time.Minute, 2), false)
}
