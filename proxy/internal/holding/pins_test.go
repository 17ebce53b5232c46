package holding_test

import (
	"testing"
	"time"

	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

func pinned(hub *proxytest.Hub, film *titles.Title) (indexes []int) {
	for index := range film.Current().Chunks() {
		if hub.Store.Pinned(film.Key(index)) {
			indexes = append(indexes, index)
		}
	}
	return indexes
}

func TestTheFirstTenSecondsAndTheIndexArePinnedAcrossARestart(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(24)
		film := hub.Film(1, 40)
		hub.Titles.Amend(film, func(r *wire.Record) { r.Manifest.Revision++; r.Manifest.Timeline.Header = []uint32{39} })
		hub.Holding.KeepPrefix(film)
		hub.Pass(film, 0, 40)
		hub = hub.Restart()
		hub.Pass(hub.Film(2, 30), 0, 30)
		if held := list(hub.Store.Held(film.ID)); len(held) != 11 || held[9] != 9 || held[10] != 39 {
			s.Errorf("after another film has passed, %v are left", held)
		}
	})
}

func TestTheOldestPrefixIsHandedOnToThePeersWhenItsSpaceIsNeeded(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(18)
		first, second, third := hub.Film(1, 4), hub.Film(2, 4), hub.Film(3, 4)
		for i, film := range []*titles.Title{first, second, first} {
			hub.Holding.Pool.Watched("viewer", uint32(i+1), film.Current(), false, 0)
			film.Want(nil)
			hub.Holding.KeepPrefix(film)
			hub.Pass(film, 0, 4)
			s.After(time.Minute)
		}
		hub.Pass(hub.Film(4, 10), 0, 10)
		lender := hub.Lender(64)
		hub.Holding.KeepPrefix(third)
		hub.Pass(third, 0, 4)
		s.Must(hub.Holding.AwaitHandover(s.Context()))
		s.Must(hub.Holding.Deliveries.Settle(s.Context(), second.ID))
		if len(pinned(hub, first)) != 4 || len(pinned(hub, second)) != 0 || len(pinned(hub, third)) != 4 || len(firm(lender, second.ID)) != 4 {
			s.Errorf("%v, %v and %v are pinned, and the peer has %v of the second", pinned(hub, first), pinned(hub, second), pinned(hub, third), firm(lender, second.ID))
		}
	})
}

func TestAPlanReplacesAPrefixAndNoEarlierPlanReplacesIt(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(32)
		film := hub.Film(1, 12)
		hub.Holding.KeepPrefix(film)
		hub.Plan(proxytest.Share(hub.Self, film.ID, 0, 3))
		hub = hub.Restart()
		hub.Holding.KeepPrefix(hub.Titles.Get(film.ID))
		for _, stale := range []*wire.Layout{{Term: 1, Version: 1}, {Term: 0, Version: 9}} {
			if err := hub.Pins.Apply(stale); wire.CauseOf(err) != wire.Cause_CAUSE_REFUSED || len(pinned(hub, film)) != 3 {
				s.Errorf("the plan %v gives %v, and %v are pinned", stale, err, pinned(hub, film))
			}
		}
		if s.Must(hub.Pins.Apply(&wire.Layout{Term: 2})); len(pinned(hub, film)) > 0 {
			s.Error("a later term's plan is not in force")
		}
	})
}
