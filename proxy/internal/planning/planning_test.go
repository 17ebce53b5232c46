package planning_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/hours"
	"github.com/copacc/copacc/proxy/internal/planning"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// length is each film's, in chunks.
	length = 4
	// forget outlasts a proxy's memory of the chunks that have passed through it.
	forget = 31 * time.Second
)

// site is a hub with its planner, to which it stands in for the supply.
type site struct {
	*proxytest.Hub
	swarm   *proxytest.Swarm
	planner *planning.Planner
	// fetched counts the chunks that the planner has taken from the origin.
	fetched  atomic.Int64
	viewings uint32
}

func open(s *proxytest.Swarm, h *proxytest.Hub, offPeak string) *site {
	s.Helper()
	at := &site{Hub: h, swarm: s}
	span, err := hours.Parse(offPeak)
	s.Must(err)
	at.planner, err = planning.New(planning.Config{
		Env: h.Env, Network: h.Network, State: h, Paths: cost.DefaultPaths(), OffPeak: span, Scheme: func() cost.Scheme { return cost.Unicast },
		Store: h.Store, Pins: h.Pins, Titles: h.Titles, Members: h.Members, Overlay: h.Overlay, Holding: h.Holding, Supply: at,
		Bandwidth: func() units.Rate { return 0 }, LastHopShare: func() float64 { return 0 },
	})
	s.Must(err)
	h.Members.OnChange = at.planner.Changed
	h.Answer = func(ctx context.Context, from peer.ID, q *wire.Question) (*wire.Answer, error) {
		reply, err := at.planner.Answer(ctx, from, q.GetPlan())
		return &wire.Answer{Kind: &wire.Answer_Plan{Plan: reply}}, err
	}
	h.Go(h.Members.Run)
	h.Go(at.planner.Run)
	return at
}

func (s *site) Find(_ context.Context, t *titles.Title, search supply.Search) (*chunk.Chunk, wire.Via, error) {
	switch key := search.Want.Key; {
	case s.Holding.Recent.Has(key) || s.Holding.Has(key):
	case search.Want.Reach >= wire.Reach_REACH_ORIGIN:
		s.fetched.Add(1)
	default:
		return nil, 0, &wire.Failure{Cause: wire.Cause_CAUSE_MISS}
	}
	return proxytest.Chunk(t.Key(search.Want.Key.Index)), wire.Via_VIA_DISK, nil
}

func (s *site) FromPeer(ctx context.Context, id peer.ID, want exchange.Want) (*chunk.Chunk, error) {
	got, _, err := s.Network.Get(ctx, id, want)
	return got, err
}

func (s *site) AskRecord(_ context.Context, from peer.ID, id wire.TitleID) error {
	return s.Titles.Save(s.swarm.Find(from).Titles.Get(id).Record())
}

// watch reports whole viewings of some films, one after another. No chunk passes.
func (s *site) watch(films ...byte) {
	for _, number := range films {
		t := s.Film(number, length)
		s.planner.Met(t)
		s.viewings++
		s.planner.Observe("guest", t, &wire.Viewing{Id: s.viewings, Title: t.ID[:], BufferBytes: 1})
		s.swarm.After(length * time.Second)
		s.planner.Observe("guest", t, &wire.Viewing{Id: s.viewings, Title: t.ID[:], PositionMs: length * 1000, NextChunk: length, Ended: true})
	}
}

func (s *site) replan() {
	s.swarm.Helper()
	_, err := s.planner.Replan(s.swarm.Context())
	s.swarm.Must(err)
}

// share returns how many chunks of a film the plan gives a holder.
func (s *site) share(holder peer.ID, film byte) int {
	return s.Pins.Share(holder)[wire.TitleID{film}].Len()
}

func TestTheFirstPlanComesByItselfOnceEnoughHasBeenWatched(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(length), "")
		lender := home.Lender(length)
		if home.watch(1, 1, 1, 2); home.planner.Describe().Version != 0 {
			s.Error("four viewings have led to a plan")
		}
		home.watch(1, 1, 1, 1, 2, 2, 3, 1)
		if plan := home.planner.Describe(); home.share(home.Self, 1) != length || home.share(lender.ID, 2) != length || plan.Cost >= plan.UncachedCost/2 {
			s.Errorf("the plan %+v has not the favorite on the proxy and the next on the peer: %v", plan, home.Pins.Layout().Shares)
		}
	})
}

func TestStatisticsAndThePlanOutliveARestart(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(length), "")
		home.watch(1, 1, 1, 1, 1, 2)
		home.replan()
		plan := home.planner.Describe()
		if home = open(s, home.Restart(), ""); home.planner.Describe() != plan {
			s.Errorf("the plan was %+v, and is %+v", plan, home.planner.Describe())
		}
		home.watch(3, 3)
		if home.replan(); home.share(home.Self, 1) != length {
			s.Error("two viewings have displaced the old favorite")
		}
	})
}

func TestAShortAbsenceChangesNothingAndALongOneDoes(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(0), "")
		lenders := []*proxytest.Desktop{home.Lender(length), home.Lender(length)}
		home.watch(1, 1, 1, 1, 1, 1, 2)
		home.replan()
		if home.share(lenders[0].ID, 1) == 0 {
			lenders[0], lenders[1] = lenders[1], lenders[0]
		}
		leaver, steady := lenders[0], lenders[1]
		share, version := home.share(leaver.ID, 1), home.planner.Describe().Version
		leaver.Leave()
		if s.After(14 * time.Minute); home.planner.Describe().Version != version {
			s.Error("an absence of some minutes has led to a new plan")
		}
		if home.replan(); home.share(leaver.ID, 1) != share {
			s.Error("the operator's new plan has moved the share of a peer that may be back")
		}
		if s.After(2 * time.Minute); home.Pins.Assigned(leaver.ID) > 0 || home.share(steady.ID, 1) != length {
			s.Errorf("after a quarter of an hour, the shares are %v", home.Pins.Layout().Shares)
		}
	})
}

func TestCachedChunksMoveAtOnceAndOthersAreFetchedOnlyOffPeak(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		opens := time.Now().Add(2 * time.Hour)
		home := open(s, s.Hub(length), opens.Format("15:04-")+opens.Add(time.Hour).Format("15:04"))
		favorite, second := home.Film(1, length), home.Film(2, length)
		home.Pass(second, 0, length)
		home.watch(1, 1, 1, 2)
		s.After(forget)
		lender := home.Lender(length)
		if home.replan(); lender.Held(second.ID).Len() != length {
			s.Error("the film on the proxy has not moved to the peer")
		}
		if s.After(time.Until(opens) - time.Minute); home.fetched.Load() > 0 {
			s.Error("the plan has used the uplink by day")
		}
		if s.After(2 * time.Minute); home.fetched.Load() != length || home.Store.Held(favorite.ID).Len() != length {
			s.Errorf("off peak, %d chunks were fetched, and the proxy has %d of the favorite", home.fetched.Load(), home.Store.Held(favorite.ID).Len())
		}
	})
}

func TestAPeerThatTakesNothingIsNotPestered(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(length), "")
		home.Pass(home.Film(2, length), 0, length)
		home.watch(1, 1, 1, 2)
		full := home.Lender(length)
		full.Refuses.Store(true)
		home.replan()
		tried := full.Calls.Load()
		for range 10 {
			home.planner.Changed()
			s.After(20 * time.Second)
		}
		if tried == 0 || full.Calls.Load() != tried {
			s.Errorf("%d deliveries were tried at once, and %d after some minutes of other changes", tried, full.Calls.Load())
		}
	})
}

func TestAPlanSpansProxiesAndReachesOneThatMissedIt(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		coordinator, busy, late := open(s, s.Hub(length), ""), open(s, s.Hub(length), ""), open(s, s.Hub(0), "")
		busy.watch(1, 1, 1, 2)
		late.Stop()
		busy.replan()
		if busy.share(busy.Self, 1) != length || coordinator.share(coordinator.Self, 2) != length || coordinator.Titles.Get(wire.TitleID{2}) == nil {
			s.Errorf("the shares are %v and %v", busy.Pins.Layout().Shares, coordinator.Pins.Layout().Shares)
		}
		_, err := coordinator.planner.Answer(s.Context(), busy.Self, &wire.PlanCall{Kind: wire.PlanCall_KIND_APPLY, Layout: &wire.Layout{Term: 9}})
		if wire.CauseOf(err) != wire.Cause_CAUSE_REFUSED {
			s.Errorf("a plan from a proxy that does not coordinate gives %v", err)
		}
		late = open(s, late.Restart(), "")
		if s.After(10 * time.Second); late.planner.Describe().Version == 0 || late.planner.Describe() != busy.planner.Describe() {
			s.Errorf("the plans are %+v and %+v", late.planner.Describe(), busy.planner.Describe())
		}
	})
}
