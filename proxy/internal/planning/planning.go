// Package planning keeps the cache laid out. Each proxy counts viewings (demand.go) and
// tells the coordinator when enough has changed (census.go). That makes a plan
// (coordinator.go), which each proxy carries out (mover.go).
package planning

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/demand"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/hours"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const statisticsKey = "statistics"

// Network is what planning needs of the swarm.
type Network interface {
	Get(ctx context.Context, from peer.ID, want exchange.Want) (*chunk.Chunk, wire.Via, error)
	IsProxy(peer.ID) bool
	Proxies() []peer.ID
}

// Supply finds what is to be moved.
type Supply interface {
	Find(ctx context.Context, t *titles.Title, search supply.Search) (*chunk.Chunk, wire.Via, error)
	FromPeer(ctx context.Context, id peer.ID, want exchange.Want) (*chunk.Chunk, error)
	AskRecord(ctx context.Context, from peer.ID, id wire.TitleID) error
}

// Config sets up a Planner.
type Config struct {
	process.Env
	Network Network
	State   process.State
	Paths   cost.Paths
	OffPeak hours.Span
	Cut     string
	// Scheme returns the delivery that is in force.
	Scheme func() cost.Scheme
	// Multicast is set if the last hop has it. Placement names a plan.Placement.
	Multicast bool
	Placement string
	// Bandwidth returns the cap on what the proxy sends, or 0. LastHopShare is as in a census.
	Bandwidth    func() units.Rate
	LastHopShare func() float64
	Store        *store.Store
	Pins         *holding.Pins
	Titles       *titles.Table
	Members      *members.Table
	Overlay      *overlay.Overlay
	Holding      *holding.Holding
	Supply       Supply
}

// Planner is one proxy's part in keeping the cache laid out.
type Planner struct {
	Config
	demand      *demand.Table
	coordinator *coordinator
	mover       *mover
	// wake is signalled when the neighborhood changes, and unsaved when its statistics do.
	wake, unsaved chan struct{}

	mu   sync.Mutex
	news sinceCensus
	// price is the coordinator's last word on what a plan costs.
	price *wire.Layout
}

// New returns a Planner with the saved statistics.
func New(config Config) (*Planner, error) {
	saved := &wire.Statistics{}
	if err := config.State.LoadMessage(statisticsKey, saved); err != nil {
		return nil, err
	}
	for _, d := range slices.Backward(saved.Demands) {
		for _, file := range d.Files {
			if id, err := wire.DecodeTitleID(file.Title); err == nil {
				config.Holding.Pool.Recall(id, file.Size, d.Viewings+d.Expected)
			}
		}
	}
	p := &Planner{Config: config, demand: demand.New(saved), wake: make(chan struct{}, 1), unsaved: make(chan struct{}, 1)}
	p.coordinator = &coordinator{Config: &p.Config, wake: make(chan struct{}, 1), turn: semaphore.NewWeighted(1), untold: map[peer.ID]float64{}}
	p.mover = &mover{Config: &p.Config, wake: make(chan struct{}, 1), passed: make(chan struct{})}
	return p, nil
}

// Run plans and moves until the proxy stops.
func (p *Planner) Run() {
	for _, work := range []func(){p.coordinator.run, p.mover.run, p.keepSaved} {
		p.Go(work)
	}
	p.watch()
}

// Changed notes that space, or those who lend it, may have changed.
func (p *Planner) Changed() {
	daemon.Signal(p.wake)
	p.mover.look()
}

// Resized notes that the proxy's own disk cap or bandwidth may have changed.
func (p *Planner) Resized() { daemon.Signal(p.wake) }

// Describe returns the plan in force.
func (p *Planner) Describe() api.PlanInfo {
	layout := p.Pins.Layout()
	p.mu.Lock()
	if p.price != nil && p.price.Term == layout.Term && p.price.Version == layout.Version {
		layout = p.price
	}
	p.mu.Unlock()
	return api.PlanInfo{
		Term: layout.Term, Version: layout.Version, Scheme: cmp.Or(layout.Scheme, p.Scheme().String()),
		Cost: layout.Cost, UncachedCost: layout.UncachedCost,
	}
}

// electionPatience is how long Replan waits for a coordinator that answers.
const electionPatience = 20 * time.Second

// Replan has the coordinator make a new plan now, and returns when it is in
// force on all live proxies. Long copying goes on after that.
func (p *Planner) Replan(ctx context.Context) (api.PlanInfo, error) {
	for began := time.Now(); ; {
		view := p.Overlay.View()
		_, err := p.call(ctx, view.Coordinator, &wire.PlanCall{Kind: wire.PlanCall_KIND_REPLAN})
		if err == nil {
			return p.Describe(), nil
		}
		if ctx.Err() != nil || time.Since(began) > electionPatience || !p.Sleep(time.Second/2, view.Changed) {
			return api.PlanInfo{}, wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "no new plan is in force: %v; see 'coproxy status' for the proxies, and try again", err)
		}
	}
}

// call puts a PlanCall to a live proxy, which may be this one.
func (c *Config) call(ctx context.Context, to peer.ID, call *wire.PlanCall) (*wire.PlanReply, error) {
	if to == "" {
		return nil, errors.New("the proxies are electing a coordinator")
	}
	answer, err := c.Overlay.Ask(ctx, to, &wire.Question{Kind: &wire.Question_Plan{Plan: call}})
	if err != nil && to != c.Self {
		err = fmt.Errorf("proxy %s: %w", to, err)
	}
	return answer.GetPlan(), err
}

// Answer handles a proxy's call.
func (p *Planner) Answer(ctx context.Context, from peer.ID, call *wire.PlanCall) (*wire.PlanReply, error) {
	reply := &wire.PlanReply{}
	switch call.Kind {
	case wire.PlanCall_KIND_CONSIDER:
		daemon.Signal(p.coordinator.wake)
		return reply, nil
	case wire.PlanCall_KIND_REPLAN:
		return reply, p.coordinator.round(ctx, true)
	}
	if from != p.Overlay.View().Coordinator {
		return nil, wire.Fail(wire.Cause_CAUSE_REFUSED, "this proxy follows another coordinator")
	}
	if call.Kind == wire.PlanCall_KIND_CENSUS {
		p.demand.Elsewhere(call.ViewingsElsewhere, int(call.Titles), time.Now())
		reply.Census = p.census()
		p.mover.look()
		return reply, nil
	}
	if call.Layout == nil {
		return nil, wire.Fail(wire.Cause_CAUSE_REFUSED, "this proxy does not know that call")
	}
	if call.Kind == wire.PlanCall_KIND_PRICE {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.price = call.Layout
		return reply, nil
	}
	if err := p.Pins.Apply(call.Layout); err != nil {
		return nil, err
	}
	if moved := p.mover.look(); call.Kind == wire.PlanCall_KIND_APPLY_AND_MOVE {
		p.Sleep(movePatience, moved)
	}
	return reply, nil
}
