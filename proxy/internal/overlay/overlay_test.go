package overlay_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/wire"
)

var film = name.Name{Library: "films", Path: "film"}

// ranked starts three hubs, and returns them in their rank for the film.
func ranked(s *proxytest.Swarm) (keeper, second, last *proxytest.Hub) {
	for range 3 {
		s.Hub(0).Answer = func(context.Context, peer.ID, *wire.Question) (*wire.Answer, error) { return &wire.Answer{}, nil }
	}
	ids := overlay.Keepers(s.View(), film)
	return s.Find(ids[0]), s.Find(ids[1]), s.Find(ids[2])
}

func TestOnlyAProxyWithTheLibraryIsKeeperAndAQueryChangesNothing(t *testing.T) {
	view := &cluster.View{Members: []*wire.ProxyState{
		{Id: []byte("a"), Libraries: []string{"films"}}, {Id: []byte("b"), Libraries: []string{"news"}}, {Id: []byte("c"), Libraries: []string{"films"}},
	}}
	kept := map[peer.ID]int{}
	for i := range 100 {
		n := name.Name{Library: "films", Path: fmt.Sprint(i)}
		ids := overlay.Keepers(view, n)
		if n.Query = "token=1"; ids[2] != "b" || !slices.Equal(overlay.Keepers(view, n), ids) {
			t.Fatalf("the ranks for %v are %q", n, ids)
		}
		kept[ids[0]]++
	}
	if min(kept["a"], kept["c"]) < 30 {
		t.Errorf("the titles are shared out as %v", kept)
	}
}

func TestAKeeperThatCannotBeReachedIsPassedOverForAWhile(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		keeper, second, last := ranked(s)
		key := chunk.Key{Title: wire.TitleID{1}}
		last.Overlay.Index.Add(keeper.Self, key)
		expect := func(when string, wantRemote bool, want ...peer.ID) {
			var called []peer.ID
			remote, _ := last.Overlay.ViaKeeper(s.Context(), film, func(ctx context.Context, id peer.ID) error {
				called = append(called, id)
				_, err := last.Network.Ask(ctx, id, &wire.Question{})
				return err
			})
			if remote != wantRemote || !slices.Equal(called, want) {
				s.Errorf("%s it called %v, want %v; another proxy answered: %v", when, called, want, remote)
			}
		}
		keeper.Unreachable.Store(true)
		expect("at first", true, keeper.Self, second.Self)
		second.Unreachable.Store(true)
		if expect("next", false, second.Self); len(last.Overlay.Holders(key)) > 0 {
			s.Error("a proxy that does not answer counts as a holder")
		}
		keeper.Unreachable.Store(false)
		keeper.Answer = func(context.Context, peer.ID, *wire.Question) (*wire.Answer, error) {
			return nil, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "a refusal is an answer")
		}
		s.After(5 * time.Second)
		if expect("later", true, keeper.Self); len(last.Overlay.Holders(key)) != 1 {
			s.Error("it is no holder again")
		}
	})
}

func TestNobodyWaitsForAFrozenProxyPastTheLimitOrItsLeaving(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		frozen, sound, asker := ranked(s)
		frozen.Answer = func(ctx context.Context, _ peer.ID, _ *wire.Question) (*wire.Answer, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		time.AfterFunc(3*time.Second, frozen.Stop)
		for _, limit := range []time.Duration{2 * time.Second, time.Hour} {
			answers := asker.Overlay.AskAll(s.View().IDs(), limit, &wire.Question{})
			if len(answers) != 2 || answers[sound.Self] == nil || answers[asker.Self] == nil {
				s.Errorf("the answers are %v", answers)
			}
		}
		if took := time.Since(asker.Started); took != 3*time.Second {
			s.Errorf("the two rounds took %v", took)
		}
	})
}
