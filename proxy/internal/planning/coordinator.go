package planning

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/proxy/internal/layout"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

const (
	// firstPlanViewings is how many viewings the first plan waits for.
	firstPlanViewings = 10
	// After planning, the coordinator rests restFactor times as long, and at least leastRest.
	restFactor = 10
	leastRest  = 50 * time.Millisecond
	// proxyGrace is how long after a proxy has gone, or this one has started, no
	// plan is made unasked while a known proxy is missing.
	proxyGrace = time.Minute
	// repriceAt is the change in a plan's expected cost that the proxies are told of.
	repriceAt = 0.02
)

// coordinator makes the plans, while this proxy has that office. All that it
// needs is in the censuses, so any proxy can take over at any time.
type coordinator struct {
	*Config
	wake chan struct{}

	// rest is the pause that is due after the last planning.
	rest atomic.Int64

	// turn is held for a whole round, and guards what follows. A caller that leaves stops waiting for it.
	turn *semaphore.Weighted
	// untold has, for each proxy, the viewings elsewhere that it has not heard of.
	untold map[peer.ID]float64
	titles int
	// priced is the share of the cost with no cache that reprice last told.
	priced float64
}

// run considers a new plan when a proxy asks for that, and when proxies come or go.
func (c *coordinator) run() {
	last, due := c.Overlay.View(), false
	notBefore, lostAt := time.Now(), time.Now()
	for view := last; c.Ctx.Err() == nil; last, view = view, c.Overlay.View() {
		sameStart := func(a, b *wire.ProxyState) bool { return a.Epoch == b.Epoch }
		due = due || view.Term != last.Term || !slices.EqualFunc(view.Members, last.Members, sameStart)
		if len(view.Members) < len(last.Members) {
			lostAt = time.Now()
		}
		wait := process.Never
		if due = due && view.Coordinator == c.Self; due {
			if wait = max(time.Until(notBefore), 0); len(view.Members) < len(c.Network.Proxies()) {
				wait = max(wait, proxyGrace-time.Since(lostAt))
			} else if c.Members.Returning() {
				wait = max(wait, leastRest)
			}
		}
		if wait == 0 {
			err := c.round(c.Ctx, false)
			if notBefore, due = time.Now().Add(max(time.Duration(c.rest.Load()), leastRest)), err != nil; due {
				c.Log.Debug("cannot plan", "cause", err)
				notBefore = notBefore.Add(retryPlanning)
			}
			continue
		}
		select {
		case <-c.wake:
			due = true
		case <-view.Changed:
		case <-time.After(wait):
		case <-c.Ctx.Done():
		}
	}
}

// round takes a census and makes a plan. It puts that in force if it is asked
// for, if it is worth its copying, or if some proxy has missed the last one.
func (c *coordinator) round(ctx context.Context, asked bool) error {
	if err := c.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer c.turn.Release(1)
	view := c.Overlay.View()
	homes, err := c.gather(ctx, view)
	if err != nil {
		return err
	}
	var version uint64
	var viewings float64
	agreed := true
	for _, n := range homes {
		version, agreed = max(version, n.Version), agreed && n.Version == homes[0].Version && n.Term == homes[0].Term
		for _, d := range n.GetStatistics().GetDemands() {
			viewings += d.Viewings
		}
	}
	if !asked && version == 0 && viewings < firstPlanViewings {
		return nil
	}

	began := time.Now()
	newSurvey := layout.NewProvenSurvey
	if asked {
		newSurvey = layout.NewSurvey
	}
	survey, err := newSurvey(homes, c.terms())
	if err != nil {
		return err
	}
	proposal, err := survey.Propose(ctx)
	c.rest.Store(int64(restFactor * time.Since(began)))
	if c.titles = survey.Titles(); err != nil {
		return err
	}
	if !asked && agreed && !proposal.Worthwhile {
		c.reprice(ctx, view, &wire.Layout{
			Term: homes[0].Term, Version: version, Scheme: c.Scheme().String(), Cost: proposal.InForce.Cost, UncachedCost: proposal.InForce.UncachedCost,
		})
		return nil
	}
	c.priced = 0
	layouts := proposal.Layouts(view.Term, version+1, func(text string) peer.ID {
		n, _ := name.Parse(text) // a wrong keeper only delays the filling
		return overlay.Keepers(view, n)[0]
	})
	c.Log.Info("a new plan", "version", version+1, "titles", survey.Titles(), "bytes to place", proposal.Copied)
	kind := wire.PlanCall_KIND_APPLY
	if asked {
		kind = wire.PlanCall_KIND_APPLY_AND_MOVE
	}
	if _, err = c.callAll(ctx, view, func(i int) *wire.PlanCall { return &wire.PlanCall{Kind: kind, Layout: layouts[i]} }); err != nil {
		daemon.Signal(c.wake)
	}
	return err
}

// reprice tells the proxies what the plan in force costs now, if that has changed. It needs the turn.
func (c *coordinator) reprice(ctx context.Context, view *cluster.View, price *wire.Layout) {
	if share := price.Cost / price.UncachedCost; price.Version > 0 && math.Abs(share-c.priced) > repriceAt*share {
		c.priced = share
		// Proxies of release 1 refuse, and go on showing the first price.
		_, _ = c.callAll(ctx, view, func(int) *wire.PlanCall { return &wire.PlanCall{Kind: wire.PlanCall_KIND_PRICE, Layout: price} })
	}
}

func (c *Config) terms() layout.Terms {
	terms := layout.Terms{Scheme: c.Scheme(), Multicast: c.Multicast, Paths: c.Paths}
	_ = terms.Placement.Set(c.Placement) // checked when the proxy started
	return terms
}

// gather takes the census of every live proxy. It needs the turn.
func (c *coordinator) gather(ctx context.Context, view *cluster.View) ([]layout.Neighborhood, error) {
	if view.Coordinator != c.Self {
		return nil, wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "this proxy is not the coordinator")
	}
	untold := c.untold
	replies, err := c.callAll(ctx, view, func(i int) *wire.PlanCall {
		return &wire.PlanCall{Kind: wire.PlanCall_KIND_CENSUS, ViewingsElsewhere: untold[peer.ID(view.Members[i].Id)], Titles: uint32(c.titles)}
	})
	c.untold = map[peer.ID]float64{}
	homes, viewings := make([]layout.Neighborhood, len(replies)), 0.0
	for i, reply := range replies {
		homes[i] = layout.Neighborhood{Proxy: peer.ID(view.Members[i].Id), Census: reply.GetCensus()}
		if viewings += homes[i].GetNewViewings(); homes[i].Census == nil && err == nil {
			err = errors.New("a proxy has answered without a census")
		}
	}
	for _, n := range homes {
		c.untold[n.Proxy] = viewings - n.GetNewViewings()
	}
	return homes, err
}

func (c *coordinator) callAll(ctx context.Context, view *cluster.View, callFor func(member int) *wire.PlanCall) ([]*wire.PlanReply, error) {
	ctx, cancel := context.WithTimeout(ctx, planCallTimeout)
	defer cancel()
	replies := make([]*wire.PlanReply, len(view.Members))
	var calls errgroup.Group
	for i, m := range view.Members {
		calls.Go(func() (err error) {
			replies[i], err = c.call(ctx, peer.ID(m.Id), callFor(i))
			return err
		})
	}
	return replies, calls.Wait()
}

// SavingsAt returns, on the coordinator, the cost that the best plan would save
// if the proxies together lent each of these amounts of bytes.
func (p *Planner) SavingsAt(ctx context.Context, amounts []int64) ([]float64, error) {
	c := p.coordinator
	if err := c.turn.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	homes, err := c.gather(ctx, p.Overlay.View())
	c.turn.Release(1)
	if err != nil {
		return nil, err
	}
	// This census has used up the news that would have led to a plan.
	daemon.Signal(c.wake)
	survey, err := layout.NewSurvey(homes, p.terms())
	if err != nil {
		return nil, err
	}
	return survey.SavingsAt(ctx, amounts)
}
