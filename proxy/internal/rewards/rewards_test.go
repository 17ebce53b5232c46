package rewards_test

import (
	"bytes"
	"context"
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/model/reward"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/proxy/internal/rewards"
	"github.com/copacc/copacc/wire"
)

// A unit of space is one chunk, and each hub has a disk of so many.
const (
	period = time.Hour
	disk   = 50
)

// The five proxies of the thesis, and its revenue.
var (
	costs   = []reward.Cost{{A: 10, Theta: 0.06}, {A: 10, Theta: 0.06, B: 15}, {A: 15, Theta: 0.08}, {A: 8, Theta: 0.12, B: 10}, {A: 10, Theta: 0.04}}
	revenue = reward.Revenue{A: 15, Theta: 0.03}
)

func settings(game string, cost reward.Cost) rewards.Settings {
	return rewards.Settings{
		Game: game, Pricing: "marginal", Period: period, UnitBytes: proxytest.ChunkSize, Cost: cost, CacheBytes: disk * proxytest.ChunkSize, Revenue: revenue,
	}
}

// site is a hub with its rewards.
type site struct {
	*proxytest.Hub
	swarm   *proxytest.Swarm
	rewards *rewards.Rewards
}

func open(s *proxytest.Swarm, h *proxytest.Hub, settings rewards.Settings) site {
	s.Helper()
	part, err := rewards.New(rewards.Config{
		Env: h.Env, Settings: settings, Network: h.Network, State: h, DB: h.Dir.DB, Metrics: prometheus.NewRegistry(),
		Store: h.Store, Pins: h.Pins, Titles: h.Titles, Members: h.Members, Overlay: h.Overlay, OnLend: func() {}, OnCheck: func(peer.ID, int) {},
	})
	s.Must(err)
	h.Answer = func(_ context.Context, from peer.ID, q *wire.Question) (*wire.Answer, error) {
		reply, err := part.Answer(from, q.GetReward())
		return &wire.Answer{Kind: &wire.Answer_Reward{Reward: reply}}, err
	}
	h.Go(part.Run)
	s.After(0)
	return site{h, s, part}
}

func (s site) market() *api.Market {
	s.swarm.Helper()
	var d api.Dashboard
	s.swarm.Must(s.rewards.Describe(&d))
	return d.Market
}

// credits returns its ledger's entries for the last period that has ended, by name.
func (s site) credits() map[string]api.Credit {
	s.swarm.Helper()
	var text bytes.Buffer
	var export struct{ Credits []api.Credit }
	s.swarm.Must(s.rewards.WriteJSON(&text))
	s.swarm.Must(json.Unmarshal(text.Bytes(), &export))
	byName := map[string]api.Credit{}
	for _, c := range export.Credits {
		if c.End.Equal(time.Now().Truncate(period)) {
			byName[c.Name] = c
		}
	}
	return byName
}

// lent returns the units of each site's disk cap.
func lent(sites ...site) (units []int) {
	for _, s := range sites {
		units = append(units, int(s.Store.Usage().Limit/proxytest.ChunkSize))
	}
	return units
}

func openFive(s *proxytest.Swarm, game, pricing string) (sites []site) {
	for _, cost := range costs {
		chosen := settings(game, cost)
		chosen.Pricing = pricing
		sites = append(sites, open(s, s.Hub(disk), chosen))
	}
	s.After(time.Minute)
	return sites
}

func TestFiveProxiesReachTheSolversSupply(t *testing.T) {
	for game, want := range map[[2]string][]int{
		{"noncooperative", "marginal"}: {13, 20, 0, 13, 20},
		{"profit", "marginal"}:         {0, 26, 0, 12, 27},
		{"utility", "marginal"}:        {0, 20, 0, 9, 0},
		{"utility", "total"}:           {0, 30, 0, 14, 33},
	} {
		proxytest.Run(t, func(s *proxytest.Swarm) {
			sites := openFive(s, game[0], game[1])
			if first, last := sites[0].market(), sites[4].market(); !slices.Equal(lent(sites...), want) || first.Price <= 0 || last.Price != first.Price || first.Problem != "" {
				s.Errorf("%v: they lend %v, want %v, in the markets %+v and %+v", game, lent(sites...), want, first, last)
			}
		})
	}
}

func TestASilentProxyIsLeftOutAndKeepsItsLastOutcomeAcrossARestart(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		sites := openFive(s, "profit", "marginal")
		silent, price := sites[4], sites[0].market().Price
		silent.Unreachable.Store(true)
		if s.After(period); sites[1].market().Price <= price || !strings.Contains(sites[0].market().Problem, `"hub 5" was left out`) {
			s.Errorf("the price was %v, and the market is %+v", price, sites[0].market())
		}
		restarted := silent.Restart()
		restarted.Store.SetLimit(disk * proxytest.ChunkSize)
		if silent = open(s, restarted, settings("profit", costs[4])); lent(silent)[0] != 27 || silent.market().Price != price {
			s.Errorf("after a restart it lends %v in the market %+v", lent(silent), silent.market())
		}
	})
}

func TestAProxyWithOtherRulesIsLeftOutAndBothSayWhy(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		odd := settings("profit", costs[1])
		odd.Period = 2 * period
		first, other := open(s, s.Hub(disk), settings("profit", costs[1])), open(s, s.Hub(disk), odd)
		s.After(time.Minute)
		if a, b := first.market().Problem, other.market().Problem; !strings.Contains(a, "--reward-period 2h") || !strings.Contains(b, "--reward-period 1h") {
			s.Errorf("they say %q and %q", a, b)
		}
		if units := lent(first, other); units[0] == disk || units[1] != disk {
			s.Errorf("they lend %v", units)
		}
	})
}

func TestOnlyTheCoordinatorAwardsAndNeverBeyondTheCache(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		coordinator, stranger, home := s.Hub(0), s.Hub(0), open(s, s.Hub(disk), settings("profit", costs[1]))
		award := func(from peer.ID, price float64, units uint32) error {
			rules := &wire.RewardRules{UnitBytes: proxytest.ChunkSize, PeriodMs: period.Milliseconds()}
			_, err := home.rewards.Answer(from, &wire.RewardCall{Kind: &wire.RewardCall_Award{Award: &wire.Award{Rules: rules, Price: price, Units: &units}}})
			return err
		}
		if award(stranger.Self, 1, 0) == nil || award(coordinator.Self, math.NaN(), 0) == nil || award(coordinator.Self, math.Inf(1), 0) == nil {
			s.Error("a wrong award was taken")
		}
		if s.Must(award(coordinator.Self, 1, 1000)); lent(home)[0] != disk {
			s.Errorf("it lends %v", lent(home))
		}
	})
}

func TestOnlyWhatIsHeldThroughAPeriodEarnsAndAllLedgersSaySo(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		s.After(period / 2)
		home, other := open(s, s.Hub(disk), settings("fixed", reward.Cost{})), open(s, s.Hub(disk), settings("fixed", reward.Cost{}))
		film := home.Film(1, 4)
		home.Pass(film, 0, 4)
		other.Pass(other.Film(1, 4), 0, 4)
		peers := map[string]*proxytest.Desktop{}
		for _, name := range []string{"steady", "liar", "hollow", "leaver"} {
			peers[name] = home.Desktop(&wire.Offer{Name: name, CacheBytes: 1 << 30, UploadRate: -1})
			for index := range 3 {
				home.Holding.Entrust(peers[name].ID, film.Key(index), proxytest.Chunk(film.Key(index)))
			}
		}
		s.After(period)
		peers["liar"].Lies.Store(true)
		peers["hollow"].Lose()
		peers["leaver"].Leave()
		s.After(period/2 + time.Minute)
		newcomer := open(s, s.Hub(0), settings("off", reward.Cost{}))
		s.After(time.Minute)
		for _, at := range []site{home, other, newcomer} {
			paid := at.credits()
			for name, want := range map[string]api.Credit{
				"steady": {Verdict: "held", Credits: 3}, home.Name: {Verdict: "held", Credits: 4}, other.Name: {Verdict: "held", Credits: 4},
				"liar": {Verdict: "failed"}, "hollow": {Verdict: "failed"}, "leaver": {Verdict: "left"},
			} {
				if got := paid[name]; got.Verdict != want.Verdict || got.Credits != want.Credits || got.Auditor == got.ID {
					s.Errorf("%s has %+v for %s, want %s and %v credits", at.Name, got, name, want.Verdict, want.Credits)
				}
			}
		}

		// Under a plan, a peer earns only for its share.
		home.Plan(proxytest.Share(peers["steady"].ID, film.ID, 1, 4))
		if s.After(2 * period); home.credits()["steady"].Credits != 2 {
			s.Errorf("with two chunks of its share, and one more, the peer has %+v", home.credits()["steady"])
		}
	})
}
