package rewards

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/model/reward"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/wire"
)

const (
	// bidTimeout is how long a game waits for a proxy, once.
	bidTimeout = 3 * time.Second
	// awardTimeout leaves a proxy time to evict.
	awardTimeout = time.Minute
	// gatherFor lets proxies that start together join before the first game.
	gatherFor = time.Second
	// A game is played again after replayEvery, or a period if that is shorter.
	// One that failed or missed somebody is, after a wait that doubles.
	replayEvery = time.Hour
	firstRetry  = 2 * time.Second
	lastRetry   = 5 * time.Minute
	// revenueSamples is how many amounts of space the revenue curve is fitted to.
	revenueSamples = 8
)

var errNoDemand = errors.New("too little has been watched to tell what space saves")

// membership changes when a proxy comes, goes, restarts or is elected.
func membership(view *cluster.View) string {
	var text strings.Builder
	text.WriteString(string(view.Coordinator))
	for _, m := range view.Members {
		fmt.Fprint(&text, string(m.Id), m.Epoch)
	}
	return text.String()
}

// awaitChange waits until the membership differs from that of a view, for a signal,
// or for a time. It reports false if the proxy has stopped.
func (r *Rewards) awaitChange(view *cluster.View, wait time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	for before := membership(view); membership(view) == before; view = r.Overlay.View() {
		select {
		case <-view.Changed:
		case <-wake:
			return true
		case <-timer.C:
			return true
		case <-r.Ctx.Done():
			return false
		}
	}
	return true
}

// host plays the games while this proxy is the coordinator.
func (r *Rewards) host() {
	retry := firstRetry
	for r.Sleep(gatherFor, nil) {
		view, wait, problem := r.Overlay.View(), min(r.Period, replayEvery), ""
		if view.Coordinator == r.Self {
			if err := r.play(view); err != nil && r.Ctx.Err() == nil {
				problem, wait, retry = err.Error(), min(wait, retry), min(2*retry, lastRetry)
			} else {
				retry = firstRetry
			}
		} else if _, err := r.call(view.Coordinator, bidTimeout, r.priceCall(reward.Question{})); wire.CauseOf(err) == wire.Cause_CAUSE_REFUSED {
			problem = "the coordinator plays no game with this proxy: " + err.Error()
		}
		r.mu.Lock()
		if problem != "" && problem != r.problem {
			r.Log.Warn("the reward game is incomplete", "cause", problem)
		}
		r.problem = problem
		r.mu.Unlock()
		r.awaitChange(view, wait, nil)
	}
}

// match is one game's proxies, by name, which is their order of moves.
type match struct {
	*Rewards
	proxies []*wire.ProxyState

	mu       sync.Mutex
	failures map[int]error
}

// play plays one game and announces how it ended. If some proxy took no part,
// the outcome stands for the others, and the error names it.
func (r *Rewards) play(view *cluster.View) error {
	revenue, err := r.revenue(view)
	if err != nil {
		return err
	}
	t := &match{Rewards: r, proxies: slices.Clone(view.Members), failures: map[int]error{}}
	slices.SortStableFunc(t.proxies, func(a, b *wire.ProxyState) int { return cmp.Compare(a.Name, b.Name) })
	pricing, err := reward.ParsePricing(r.Pricing)
	var outcome reward.Outcome
	switch r.Game {
	case "profit":
		outcome = reward.EstablishPrice(revenue, len(t.proxies), t.ask)
	case "utility":
		outcome = reward.ShadowPrices(revenue, pricing, len(t.proxies), t.ask)
	default:
		outcome, err = reward.BestResponses(revenue, pricing, len(t.proxies), t.turn)
	}
	if err != nil {
		return err
	}
	var calls sync.WaitGroup
	for i := range t.proxies {
		award, timeout := &wire.Award{Rules: r.rules, Price: outcome.Price}, bidTimeout
		if !slices.Contains(outcome.Silent, i) {
			award.Units, timeout = new(uint32(outcome.Supply[i])), awardTimeout
		}
		calls.Go(func() { t.bids(i, timeout, &wire.RewardCall{Kind: &wire.RewardCall_Award{Award: award}}) })
	}
	calls.Wait()
	for i, m := range t.proxies {
		if err := t.failures[i]; err != nil {
			return fmt.Errorf("the proxy %q was left out: %w", m.Name, err)
		}
	}
	return nil
}

// bids calls one proxy, and notes a failure.
func (t *match) bids(proxy int, timeout time.Duration, call *wire.RewardCall) []*wire.Bid {
	reply, err := t.call(peer.ID(t.proxies[proxy].Id), timeout, call)
	if err == nil {
		return reply.Bids
	}
	if _, refused := errors.AsType[*wire.Failure](err); !refused {
		err = errors.New("it does not answer")
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.failures[proxy] = err
	return nil
}

func (r *Rewards) priceCall(q reward.Question) *wire.RewardCall {
	return &wire.RewardCall{Kind: &wire.RewardCall_Prices{Prices: &wire.PriceRound{Rules: r.rules, Prices: q.Prices, Shadow: q.Shadow}}}
}

func (t *match) ask(proxies []int, q reward.Question) map[int][]reward.Offer {
	call, answers := t.priceCall(q), map[int][]reward.Offer{}
	var calls sync.WaitGroup
	for _, i := range proxies {
		calls.Go(func() {
			bids := t.bids(i, bidTimeout, call)
			t.mu.Lock()
			defer t.mu.Unlock()
			for _, bid := range bids {
				answers[i] = append(answers[i], reward.Offer{Units: int(bid.Units), Cost: bid.Cost})
			}
		})
	}
	calls.Wait()
	return answers
}

func (t *match) turn(proxy int, turn reward.Turn) (int, bool) {
	bids := t.bids(proxy, bidTimeout, &wire.RewardCall{Kind: &wire.RewardCall_Turn{Turn: &wire.Turn{
		Rules: t.rules, A: turn.Revenue.A, Theta: turn.Revenue.Theta, B: turn.Revenue.B, TotalPricing: turn.Pricing == reward.Total,
		Others: uint64(turn.Others), Current: uint32(turn.Current),
	}}})
	if len(bids) != 1 {
		return 0, false
	}
	return int(bids[0].Units), true
}

// revenue returns the operator's curve, or one fitted to what the planner would
// save with ever more space, up to all that the proxies could lend.
func (r *Rewards) revenue(view *cluster.View) (reward.Revenue, error) {
	if r.Revenue != (reward.Revenue{}) {
		return r.Revenue, nil
	}
	// Before the first plan, a viewing or two would decide what everybody lends.
	if r.Pins.Layout().Version == 0 {
		return reward.Revenue{}, errNoDemand
	}
	// A proxy lends its whole capacity at a price beyond any cost.
	var capacity int64
	question := &wire.Question{Kind: &wire.Question_Reward{Reward: r.priceCall(reward.Question{Prices: []float64{1e100}})}}
	for _, answer := range r.Overlay.AskAll(view.IDs(), bidTimeout, question) {
		if bids := answer.GetReward().GetBids(); len(bids) == 1 {
			capacity += int64(min(bids[0].Units, reward.MaxUnits))
		}
	}
	// The samples lie closer where the curve bends most. The first is of no space.
	spaces := make([]int64, revenueSamples+1)
	for i := range spaces {
		spaces[i] = capacity * r.UnitBytes / (revenueSamples * revenueSamples) * int64(i*i)
	}
	ctx, cancel := context.WithTimeout(r.Ctx, lastRetry)
	defer cancel()
	saved, err := r.SavingsAt(ctx, spaces)
	if err != nil {
		return reward.Revenue{}, fmt.Errorf("the planner cannot say what space saves: %w", err)
	}
	samples := make([]reward.Sample, len(saved))
	for i := range saved {
		// What peers and sharing save without the proxies' space is not revenue.
		samples[i] = reward.Sample{Space: float64(spaces[i]) / float64(r.UnitBytes), Saving: max(0, saved[i]-saved[0]) * r.Worth}
	}
	revenue, err := reward.Fit(samples)
	if errors.Is(err, reward.ErrNoSavings) {
		err = errNoDemand
	}
	return revenue, err
}
