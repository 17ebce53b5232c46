package savings_test

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/proxy/internal/savings"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// site is a hub with its counts.
type site struct {
	*proxytest.Hub
	swarm   *proxytest.Swarm
	savings *savings.Savings
	traffic savings.Traffic
	// favorite, if set, has been watched three times.
	favorite *titles.Title
}

func open(s *proxytest.Swarm, h *proxytest.Hub) *site {
	s.Helper()
	at := &site{Hub: h, swarm: s}
	var err error
	at.savings, err = savings.New(savings.Config{
		Env: h.Env, State: h, Metrics: prometheus.NewRegistry(), Traffic: &at.traffic, Proxies: h.Network.Proxies,
		Received: func() api.Received { return api.Received{Origin: h.Uplink.Load()} },
		Popular: func(yield func(*titles.Title, float64) bool) {
			if at.favorite != nil {
				yield(at.favorite, 3)
			}
		},
		Store: h.Store, Pins: h.Pins, Titles: h.Titles, Members: h.Members, Overlay: h.Overlay,
	})
	s.Must(err)
	h.Answer = func(_ context.Context, _ peer.ID, q *wire.Question) (*wire.Answer, error) {
		reply := &wire.RewardReply{}
		if query := q.GetReward().GetFigures(); query != nil {
			reply.Figures = at.savings.Figures(query.StepMs)
		} else {
			reply.Places = at.savings.Places(q.GetReward().GetPlaces())
		}
		return &wire.Answer{Kind: &wire.Answer_Reward{Reward: reply}}, nil
	}
	h.Go(at.savings.Run)
	return at
}

// play counts bytes that peers have played, of which some crossed the uplink.
func (s *site) play(bytes, uplink int64) {
	s.traffic.Reported(&wire.Traffic{Played: bytes})
	s.Uplink.Add(uplink)
}

func noStatus() api.ProxyStatus { return api.ProxyStatus{} }

func (s *site) dashboard() api.Dashboard {
	s.swarm.Helper()
	s.swarm.After(time.Second) // the last survey has aged
	d, err := s.savings.Dashboard("", noStatus)
	s.swarm.Must(err)
	return d
}

func TestTheSwarmsSavingsSurviveARestartAndAnAbsentProxy(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home, other := open(s, s.Hub(0)), open(s, s.Hub(0))
		home.play(3000, 1000)
		other.play(500, 0)
		s.After(10 * time.Minute)
		home = open(s, home.Restart())
		home.play(100, 10)
		expect := func(when string, absent int) {
			d := home.dashboard()
			var charted int64
			for _, sample := range d.History {
				charted += sample.Delivered
			}
			if d.Delivered != 3600 || d.Uplink != 1010 || charted != d.Delivered || len(d.Absent) != absent || absent > 0 && d.Absent[0].Name != other.Name {
				s.Errorf("%s: %d bytes delivered, %d charted and %d over the uplink; absent are %v", when, d.Delivered, charted, d.Uplink, d.Absent)
			}
		}
		expect("after a restart", 0)
		other.Stop()
		expect("without the other proxy", 1)
		if _, err := home.savings.Dashboard("week", noStatus); err == nil || !strings.Contains(err.Error(), "hour, day, month or year") {
			s.Errorf("an unknown span gives %v", err)
		}
	})
}

func TestEachWaitCountsOnceAndNoPeerCanSkewTheCounts(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home := open(s, s.Hub(0))
		started, stalled := &wire.Viewing{StartupMs: 200}, &wire.Viewing{StartupMs: 200, Stalls: 2, StalledMs: 900}
		home.savings.Observe(nil, started)
		home.savings.Observe(started, stalled)
		// The peer attaches again, and stalls once more. Another saves a file.
		home.savings.Observe(nil, &wire.Viewing{StartupMs: 200, Stalls: 3, StalledMs: 1000, Counted: &wire.Counted{StartupMs: 200, Stalls: 2, StalledMs: 900}})
		home.savings.Observe(nil, &wire.Viewing{StartupMs: 5000, Stalls: 9, Download: true})
		if d := home.dashboard(); d.Startup.Count != 1 || d.Stalls != 3 || d.StalledMs != 1000 {
			s.Errorf("the starts are %+v, with %d stalls of %d ms", d.Startup, d.Stalls, d.StalledMs)
		}
		home.savings.Observe(nil, &wire.Viewing{Stalls: math.MaxUint32})
		home.play(math.MaxInt64, 0)
		home.play(math.MaxInt64, 0)
		home.play(-1<<40, 0)
		if d := home.dashboard(); d.Stalls != 103 || d.Delivered != 2<<36 {
			s.Errorf("wild reports lead to %d stalls and %d bytes", d.Stalls, d.Delivered)
		}
	})
}

func TestATitleIsShownWhereItIsPlannedAndWhereItIs(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		home, other := open(s, s.Hub(3)), open(s, s.Hub(0))
		lender, film := home.Lender(5), home.Film(1, 10)
		home.Plan(proxytest.Share(home.Self, film.ID, 0, 3), proxytest.Share(lender.ID, film.ID, 3, 8))
		home.Pass(film, 0, 5)
		home.favorite, other.favorite = film, other.Film(1, 10)
		const chunk = proxytest.ChunkSize
		want := api.TitleLayout{Name: "films/1", Size: 10 * chunk, Viewings: 6, PlannedPrefix: 3 * chunk, PlannedPeers: 5 * chunk, HeldPrefix: 3 * chunk, HeldPeers: 2 * chunk}
		if got := other.dashboard().Titles; len(got) != 1 || got[0] != want {
			s.Errorf("the titles are %+v, want %+v", got, want)
		}
	})
}
