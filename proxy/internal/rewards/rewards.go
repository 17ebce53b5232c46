// Package rewards pays for lent space. It owns the games that find the price (game.go,
// player.go), the spot checks (audit.go) and this proxy's copy of the ledger (ledger.go).
package rewards

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/prometheus/client_golang/prometheus"
	"go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/model/reward"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/ledger"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// Network is what the spot checks and the ledger need of the swarm.
type Network interface {
	Ask(ctx context.Context, to peer.ID, question *wire.Question) (*wire.Answer, error)
	Get(ctx context.Context, from peer.ID, want exchange.Want) (*chunk.Chunk, wire.Via, error)
	Sign(proto.Message) (*wire.Signed, error)
	Vouched(s *wire.Signed, into proto.Message) error
	IsProxy(peer.ID) bool
	Revoked(peer.ID) bool
}

// Settings are those of proxy.Rewards, checked and with their defaults filled in.
type Settings struct {
	Game, Pricing string
	Period        time.Duration
	UnitBytes     int64
	// Cost has a capacity of 0 to lend all that fits in CacheBytes.
	Cost       reward.Cost
	CacheBytes int64
	Revenue    reward.Revenue
	Worth      float64
}

func (s Settings) on() bool { return s.Game != "off" }

func (s Settings) fixed() bool { return s.Game == "fixed" }

// played reports whether a game sets the price and the supply.
func (s Settings) played() bool { return s.on() && !s.fixed() }

// Config sets up the Rewards.
type Config struct {
	process.Env
	Settings
	Network Network
	State   process.State
	// DB keeps the ledger.
	DB      *bbolt.DB
	Metrics prometheus.Registerer
	Store   *store.Store
	Pins    *holding.Pins
	Titles  *titles.Table
	Members *members.Table
	Overlay *overlay.Overlay
	// SavingsAt returns the cost that the best plan would save with each of these amounts of bytes.
	SavingsAt func(ctx context.Context, amounts []int64) ([]float64, error)
	// OnLend is called when a game has set the disk cap.
	OnLend func()
	// OnCheck counts the bytes that a spot check has fetched from another node.
	OnCheck func(member peer.ID, bytes int)
}

// Rewards is this proxy's part in the games, the spot checks and the ledger.
type Rewards struct {
	Config
	rules  *wire.RewardRules
	ledger *ledger.Ledger
	// headAtStart is how far this proxy's own statements went at its start, and regained
	// has the proxies that have been asked for later ones.
	headAtStart *wire.LedgerSync_Head
	regained    sync.Map
	// audited is the audit that was under way when the proxy stopped.
	audited *wire.Statement
	issued  chan struct{}
	checks  *prometheus.CounterVec

	// awarding orders changes to the award and the disk cap.
	awarding sync.Mutex
	mu       sync.Mutex
	award    *wire.Award
	problem  string
	// layout is the latest plan that an audit has met, at the time replanned.
	layout    *wire.Layout
	replanned time.Time
	assigned  ledger.Assignments
}

// New opens the ledger, and puts the last game's outcome in force again.
func New(c Config) (r *Rewards, err error) {
	fit := int(min(c.CacheBytes/c.UnitBytes, reward.MaxUnits))
	if fit == 0 && c.CacheBytes > 0 && c.played() {
		return nil, fmt.Errorf("the cache of %v is less than one reward unit of %v, so it could lend nothing; choose a smaller unit",
			units.Size(c.CacheBytes), units.Size(c.UnitBytes))
	}
	c.Cost.Capacity = min(cmp.Or(c.Cost.Capacity, fit), fit)
	r = &Rewards{
		Config: c, rules: &wire.RewardRules{UnitBytes: c.UnitBytes, PeriodMs: c.Period.Milliseconds()},
		audited: &wire.Statement{}, issued: make(chan struct{}, 1),
	}
	n := c.Network
	if r.ledger, err = ledger.Open(c.DB, func(id peer.ID) bool { return n.IsProxy(id) || n.Revoked(id) }); err != nil {
		return nil, err
	}
	if r.headAtStart, err = r.ledger.Head(c.Self); err != nil {
		return nil, err
	}
	r.registerMetrics()
	return r, errors.Join(r.loadAward(), c.State.LoadMessage(auditKey, r.audited))
}

func (r *Rewards) registerMetrics() {
	r.checks = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "copacc_spot_checks_total", Help: "Chunks that this proxy asked for to check a claim, by result.",
	}, []string{"result"})
	for _, result := range checkResults {
		r.checks.WithLabelValues(result)
	}
	r.Metrics.MustRegister(r.checks, prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "copacc_reward_price", Help: "Credits for holding one unit of space through one period.",
	}, r.price))
}

// Run keeps a copy of the ledger even where rewards are off.
func (r *Rewards) Run() {
	if r.on() {
		r.Go(r.audit)
	}
	if r.played() {
		r.Go(r.host)
	}
	r.replicate()
}

// Account returns what a peer is told of its credits.
func (r *Rewards) Account(id peer.ID) *wire.Account {
	credits, _ := r.ledger.Total(id, time.Now()) // the dashboard shows a damaged ledger
	return &wire.Account{Rewards: r.on(), Credits: credits}
}

// Describe fills in the dashboard's credits.
func (r *Rewards) Describe(d *api.Dashboard) (err error) {
	if d.Rewards = r.on(); d.Rewards {
		d.Market = &api.Market{Game: r.Game, Price: r.price(), UnitBytes: r.rules.UnitBytes, PeriodMs: r.rules.PeriodMs}
		r.mu.Lock()
		if d.Market.Problem = r.problem; r.award.Units != nil {
			d.Market.Supply = new(int(*r.award.Units))
		}
		r.mu.Unlock()
	}
	d.Credits, err = r.ledger.Balances(time.Now())
	return err
}

// Answer handles a proxy's call.
func (r *Rewards) Answer(from peer.ID, call *wire.RewardCall) (reply *wire.RewardReply, err error) {
	reply = &wire.RewardReply{}
	switch c := call.GetKind().(type) {
	case *wire.RewardCall_Prices:
		reply.Bids, err = r.bid(from, c.Prices)
	case *wire.RewardCall_Turn:
		reply.Bids, err = r.move(from, c.Turn)
	case *wire.RewardCall_Award:
		err = r.accept(from, c.Award)
	case *wire.RewardCall_Audit:
		if err = r.agrees(c.Audit); err == nil {
			reply.Claim = r.claim()
		}
	case *wire.RewardCall_Ledger:
		reply.Ledger, err = r.ledger.Answer(c.Ledger)
	default:
		err = wire.Fail(wire.Cause_CAUSE_REFUSED, "this proxy does not know that call; it may need an update")
	}
	return reply, err
}

// agrees refuses a call that is made under other rules.
func (r *Rewards) agrees(rules *wire.RewardRules) error {
	if !r.on() {
		return wire.Fail(wire.Cause_CAUSE_REFUSED, "it has rewards turned off; start all proxies with --rewards")
	}
	if !proto.Equal(rules, r.rules) {
		return wire.Fail(wire.Cause_CAUSE_REFUSED, "it has --reward-unit %v and --reward-period %v; give all proxies the same",
			units.Size(r.UnitBytes), r.Period)
	}
	return nil
}

// call asks one proxy, which may be this one.
func (r *Rewards) call(to peer.ID, timeout time.Duration, call *wire.RewardCall) (*wire.RewardReply, error) {
	ctx, cancel := context.WithTimeout(r.Ctx, timeout)
	defer cancel()
	answer, err := r.Overlay.Ask(ctx, to, &wire.Question{Kind: &wire.Question_Reward{Reward: call}})
	if err == nil && answer.GetReward() == nil {
		err = errors.New("the proxy answered another question")
	}
	return answer.GetReward(), err
}
