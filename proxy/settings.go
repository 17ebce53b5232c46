package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/model/reward"
	"github.com/copacc/copacc/internal/multicast"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/crowd"
	"github.com/copacc/copacc/proxy/internal/hours"
	"github.com/copacc/copacc/proxy/internal/rewards"
	"github.com/copacc/copacc/wire"
)

// Cut says how a title is divided among the peers that hold it.
type Cut string

const (
	// CutAuto is horizontal when the holders are slower than the video, and
	// vertical otherwise. So is the empty Cut.
	CutAuto Cut = "auto"
	// CutVertical gives each holder stretches of playback time.
	CutVertical Cut = "vertical"
	// CutHorizontal gives each holder a share of every stretch, by its rate.
	CutHorizontal Cut = "horizontal"
)

// Check reports whether c is one of the cuts.
func (c Cut) Check() error {
	if !slices.Contains([]Cut{"", CutAuto, CutVertical, CutHorizontal}, c) {
		return blame.On("cut", fmt.Errorf("%q is not a cut; choose auto, vertical or horizontal", string(c)))
	}
	return nil
}

// Planning says how the cache is laid out.
type Planning struct {
	// OriginCost, ProxyCost and PeerCost are the costs of a byte from an origin,
	// between two proxies, and between a proxy and its peer. If all are 0 they
	// are 10, 3 and 1. Those of the coordinator count.
	OriginCost, ProxyCost, PeerCost float64
	// OffPeak, such as "01:00-06:00" in local time, is when planned chunks that no
	// cache has may be fetched from the origin. Empty means never.
	OffPeak string
	// Placement is "greedy", "flow", "sff", "dff" or "space". With "auto", or empty, the planner chooses.
	Placement string
}

// Check reports whether the settings can be used.
func (c Planning) Check() error {
	paths := c.paths()
	if !(paths.Origin > 0 && paths.Proxy >= 0 && paths.Peer >= 0 && paths.Origin+paths.Proxy+paths.Peer < math.MaxFloat32) {
		return blame.On("costs", fmt.Errorf("the path costs %v:%v:%v cannot be used; the origin's must be above 0, and none negative or infinite", paths.Origin, paths.Proxy, paths.Peer))
	}
	_, err := hours.Parse(c.OffPeak)
	return cmp.Or(blame.On("off-peak", err), blame.On("placement", new(plan.Placement).Set(c.Placement)))
}

func (c Planning) paths() cost.Paths {
	return cmp.Or(cost.Paths{Origin: c.OriginCost, Proxy: c.ProxyCost, Peer: c.PeerCost}, cost.DefaultPaths())
}

// Plan describes the plan in force.
type Plan = api.PlanInfo

// minMulticastRate is in bytes per second.
const minMulticastRate = 250_000

// Sharing says how viewers who overlap share streams.
type Sharing struct {
	// Scheme is "unicast", "sbatch", "upatch", "mpatch", "mmerge",
	// "suffix-multicast" or "tapping". With "auto", or empty, measured rates choose.
	Scheme string
	// Multicast is the GROUP:PORT for UDP multicast to peers. Empty means none.
	Multicast string
	// MulticastInterface names the interface to send on. Empty leaves it to the routes.
	MulticastInterface string
	// MulticastRate caps multicast, in bytes per second. 0 means 100 Mbit/s.
	MulticastRate int64
}

// Check reports whether the settings make sense.
func (c Sharing) Check() error {
	_, err := c.choice()
	return err
}

func (c Sharing) choice() (choice crowd.Choice, err error) {
	if name := strings.TrimSpace(c.Scheme); name != "" && !strings.EqualFold(name, "auto") {
		if choice.Scheme, err = cost.ParseScheme(name); err != nil {
			return choice, blame.On("share", fmt.Errorf("%w, or auto", err))
		}
		choice.Forced = true
	}
	switch choice.Multicast = c.Multicast != ""; {
	case !choice.Multicast && (c.MulticastInterface != "" || c.MulticastRate != 0):
		err = errors.New("a multicast interface or rate needs a group too, like 239.255.46.50:4652")
	case !choice.Multicast:
	case c.MulticastRate != 0 && c.MulticastRate < minMulticastRate:
		return choice, blame.On("multicast-rate", errors.New("the multicast rate must be at least 2Mbit"))
	case choice.Forced && !choice.Scheme.Multicast():
		err = fmt.Errorf("%v does not multicast; use auto, mpatch, mmerge, suffix-multicast or tapping", choice.Scheme)
	default:
		_, err = multicast.ParseGroup(c.Multicast)
	}
	return choice, blame.On("multicast", err)
}

// Game says how the price of space is found.
type Game string

// The games. With GameFixed the price is 1, and each proxy lends its whole cache.
const (
	GameOff            Game = "off"
	GameFixed          Game = "fixed"
	GameNonCooperative Game = "noncooperative"
	GameProfit         Game = "profit"
	GameUtility        Game = "utility"
)

// Curve is a cost curve, where s units cost A * exp(Theta * (s - B)), or a revenue
// curve, where q units earn A/Theta * (1 - exp(-Theta * (q - B))).
type Curve struct{ A, Theta, B float64 }

// Rewards says whether and how lending earns credits. The zero value turns that
// off. All proxies need the same Period and UnitBytes; Game, Pricing, Revenue and
// Worth count on the coordinator.
type Rewards struct {
	Game Game
	// Pricing is "marginal", which is the default, or "total".
	Pricing string
	// Period is how long space must be held to earn. 0 means an hour.
	Period time.Duration
	// UnitBytes is the unit of space. 0 means 1 GiB.
	UnitBytes int64
	// Cost is what lending costs this proxy in a period. It is never sent.
	Cost Curve
	// Capacity is the most units that it lends. 0 means all that fit in its cache.
	Capacity int
	// Revenue, if set, replaces the curve that is fitted to the planner's savings.
	Revenue Curve
	// Worth is the credits that saving one unit of the planner's cost is worth. 0 means 100.
	Worth float64
}

func (c Rewards) withDefaults() Rewards {
	c.Game, c.Pricing, c.Period = cmp.Or(c.Game, GameOff), cmp.Or(c.Pricing, "marginal"), cmp.Or(c.Period, time.Hour)
	c.UnitBytes, c.Worth = cmp.Or(c.UnitBytes, int64(units.GiB)), cmp.Or(c.Worth, 100)
	return c
}

// Check reports the first setting that is out of range.
func (c Rewards) Check() error {
	c = c.withDefaults()
	switch c.Game {
	case GameOff, GameFixed, GameNonCooperative, GameProfit, GameUtility:
	default:
		return blame.On("rewards", fmt.Errorf("the reward game is %.40q, but must be off, fixed, noncooperative, profit or utility", c.Game))
	}
	if _, err := reward.ParsePricing(c.Pricing); err != nil {
		return blame.On("reward-pricing", fmt.Errorf("the reward %w", err))
	}
	switch {
	case c.Period < time.Second || c.Period%time.Second != 0:
		return blame.On("reward-period", fmt.Errorf("the reward period is %v, but must be whole seconds, and at least one", c.Period))
	case c.UnitBytes < wire.DefaultChunkSize:
		return blame.On("reward-unit", fmt.Errorf("the reward unit is %v, but must be at least a chunk of %v", units.Size(c.UnitBytes), units.Size(wire.DefaultChunkSize)))
	case !(c.Worth > 0) || math.IsInf(c.Worth, 0):
		return blame.On("reward-worth", fmt.Errorf("the reward worth is %v, but must be a number above 0", c.Worth))
	}
	if err := (reward.Cost{Capacity: c.Capacity}).Check(); err != nil {
		return blame.On("reward-capacity", fmt.Errorf("the reward %w", err))
	}
	if err := c.cost(c.Capacity).Check(); err != nil {
		return blame.On("reward-cost", fmt.Errorf("the reward cost: %w", err))
	}
	if err := reward.Revenue(c.Revenue).Check(); err != nil && c.Revenue != (Curve{}) {
		return blame.On("reward-revenue", fmt.Errorf("the reward revenue: %w", err))
	}
	return nil
}

func (c Rewards) cost(capacity int) reward.Cost {
	return reward.Cost{A: c.Cost.A, Theta: c.Cost.Theta, B: c.Cost.B, Capacity: capacity}
}

// settings needs the defaults filled in.
func (c Rewards) settings(cacheBytes int64) rewards.Settings {
	return rewards.Settings{
		Game: string(c.Game), Pricing: c.Pricing, Period: c.Period, UnitBytes: c.UnitBytes, Cost: c.cost(c.Capacity),
		CacheBytes: cacheBytes, Revenue: reward.Revenue(c.Revenue), Worth: c.Worth,
	}
}
