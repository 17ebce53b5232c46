package sharing_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/proxy/internal/crowd"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/proxy/internal/sharing"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// length is the film's, in chunks and in seconds.
const length = 60

// site is a hub that shares one film.
type site struct {
	*proxytest.Hub
	*sharing.Sharing
	film *titles.Title
}

func open(s *proxytest.Swarm, h *proxytest.Hub, choice crowd.Choice) site {
	s.Helper()
	part, err := sharing.New(sharing.Config{
		Env: h.Env, Network: h.Network, Choice: choice, Store: h.Store, Pins: h.Pins, Recent: h.Holding.Recent, Titles: h.Titles, Members: h.Members, Overlay: h.Overlay,
	})
	s.Must(err)
	h.Holding.OnEnter = part.Forward
	h.Answer = func(_ context.Context, from peer.ID, q *wire.Question) (*wire.Answer, error) {
		part.Relayed(from, q.GetAudience())
		return &wire.Answer{}, nil
	}
	h.Go(part.Run)
	return site{h, part, h.Film(1, length)}
}

// report says that a viewer has come to a second of the film.
func (s site) report(d *proxytest.Desktop, second int) {
	s.Observe(d.ID, s.film, &wire.Viewing{Id: 1, Title: s.film.ID[:], PositionMs: int64(second) * 1000, NextChunk: uint32(second), BufferBytes: 16 << 20})
}

// join adds a viewer who lends nothing.
func (s site) join(second int) *proxytest.Desktop {
	d := s.Desktop(&wire.Offer{})
	s.report(d, second)
	return d
}

// fetch has a viewing get the chunks in [from, to) from the origin.
func (s site) fetch(viewer peer.ID, viewing uint32, from, to int) {
	for index := from; index < to; index++ {
		_, _, _ = s.Sharing.Answer(s.film, viewer, exchange.Want{Key: s.film.Key(index), Viewing: viewing}, func() (*chunk.Chunk, wire.Via, error) {
			s.Pass(s.film, index, index+1)
			return proxytest.Chunk(s.film.Key(index)), wire.Via_VIA_ORIGIN, nil
		}) // that never fails
	}
}

func (s site) forwarded(d *proxytest.Desktop) []int {
	return slices.Collect(d.Forwarded(s.film.ID).All())
}

func TestALateViewerIsSentWhatNoCacheWillKeep(t *testing.T) {
	for story, c := range map[string]struct {
		disk   int
		choice crowd.Choice
		want   []int
	}{
		"no room":        {want: []int{5, 6, 7}},
		"room for all":   {disk: length},
		"forced unicast": {choice: crowd.Choice{Forced: true, Scheme: cost.Unicast}},
	} {
		proxytest.Run(t, func(s *proxytest.Swarm) {
			home := open(s, s.Hub(c.disk), c.choice)
			first, late := home.join(5), home.join(0)
			home.fetch(first.ID, 1, 5, 8)
			home.fetch(late.ID, 1, 0, 2)
			if s.After(time.Second); !slices.Equal(home.forwarded(late), c.want) || first.Calls.Load() > 0 {
				s.Errorf("%s: the late viewer was sent %v, want %v, and the first %v", story, home.forwarded(late), c.want, home.forwarded(first))
			}
			if got := home.Forwarded.Load(); got != int64(len(c.want))*proxytest.ChunkSize {
				s.Errorf("%s: %d bytes count as forwarded", story, got)
			}
		})
	}
}

func TestAViewerThatFreezesOrLeavesHoldsNobodyUp(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(0), crowd.Choice{})
		first, frozen, leaver, steady := home.join(5), home.join(0), home.join(0), home.join(0)
		frozen.Silent.Store(true)
		home.Leave(leaver.ID, 1)
		home.fetch(first.ID, 1, 5, 25)
		if s.After(time.Second); len(home.forwarded(steady)) != 20 || leaver.Calls.Load() > 0 {
			s.Errorf("the steady viewer was sent %v, and the one that left %v", home.forwarded(steady), home.forwarded(leaver))
		}
		if s.After(time.Minute); frozen.Calls.Load() > 2 {
			s.Errorf("%d deliveries were tried on the frozen viewer", frozen.Calls.Load())
		}
	})
}

func TestAViewerThatJoinsIsSentWhatIsStillPassing(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(0), crowd.Choice{})
		home.fetch(home.join(0).ID, 1, 0, 6)
		late := home.join(0)
		if s.After(time.Second); !slices.Equal(home.forwarded(late), []int{3, 4, 5}) {
			s.Errorf("it was sent %v, and not those past the two seconds that it asks for itself", home.forwarded(late))
		}
	})
}

func TestAFetchWaitsForACrowdButNeverPastItsDeadline(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(0), crowd.Choice{})
		first := home.join(0)
		admit := func(lead time.Duration, reach wire.Reach) error {
			_, err := home.Admit(home.film, first.ID, exchange.Want{Key: home.film.Key(30), Viewing: 1, Due: time.Now().Add(lead), Reach: reach}, -1)
			return err
		}
		if err := admit(30*time.Second, wire.Reach_REACH_ORIGIN); err != nil {
			s.Errorf("a viewer who is alone is told %v", err)
		}
		for range 5 {
			s.After(time.Second)
			home.join(0)
		}
		if err := admit(25*time.Second, wire.Reach_REACH_ORIGIN); wire.CauseOf(err) != wire.Cause_CAUSE_LATER {
			s.Errorf("while a viewer comes each second, an early fetch is told %v", err)
		}
		if admit(2*time.Second, wire.Reach_REACH_ORIGIN) != nil || admit(25*time.Second, wire.Reach_REACH_RESCUE) != nil {
			s.Error("a fetch that is due, or a rescue, is held")
		}
		if home.Fetched(10 * time.Second); admit(25*time.Second, wire.Reach_REACH_ORIGIN) != nil {
			s.Error("a fetch is held although the origin is too slow to make up for that")
		}
	})
}

func TestViewersBehindTwoProxiesAreOneAudienceAtTheKeeper(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		keeper, other := open(s, s.Hub(0), crowd.Choice{}), open(s, s.Hub(0), crowd.Choice{})
		if overlay.Keepers(s.View(), keeper.film.Name)[0] != keeper.Self {
			keeper, other = other, keeper
		}
		first, far, farther := keeper.join(5), other.join(0), other.join(0)
		s.After(time.Second / 2)
		keeper.fetch(first.ID, 1, 5, 8)
		s.After(time.Second / 2)
		if want := []int{5, 6, 7}; !slices.Equal(other.forwarded(far), want) || !slices.Equal(other.forwarded(farther), want) {
			s.Errorf("the other proxy's viewers were sent %v and %v", other.forwarded(far), other.forwarded(farther))
		}
		if sent := keeper.Forwarded.Load(); sent != 3*proxytest.ChunkSize {
			s.Errorf("the keeper sent %d bytes, and not one copy", sent)
		}
	})
}
