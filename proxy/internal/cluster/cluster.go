// Package cluster keeps a swarm's proxies aware of each other, and elects the
// strongest as coordinator.
//
// Each proxy beats to the coordinator, which answers with the list of the live
// (beat.go), so the traffic grows with the number of proxies and not with its
// square. A proxy whose beats fail holds an election (bully.go).
package cluster

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/wire"
)

const (
	beatEvery = time.Second
	// silenceLimit is how long a coordinator or a follower may go unheard.
	silenceLimit = 3500 * time.Millisecond
	// callTimeout bounds one call.
	callTimeout = 1500 * time.Millisecond
	// gossipEvery is how often figures that change all the time are passed on.
	gossipEvery = 30 * time.Second
)

// Directory is the part of a node that knows the swarm's proxies.
type Directory interface {
	ID() peer.ID
	Proxies() []peer.ID
	Roster() *wire.Roster
	Merge(*wire.Roster) error
	RosterChanged() <-chan struct{}
}

// Config sets up a Cluster.
type Config struct {
	Directory Directory
	Call      func(ctx context.Context, to peer.ID, call *wire.ClusterCall) (*wire.ClusterReply, error)
	// Self returns this proxy's state. Its ID and epoch are filled in.
	Self func() *wire.ProxyState
	// Term is the latest that this proxy knew, and SaveTerm keeps a later one.
	Term     *wire.Term
	SaveTerm func(*wire.Term) error
	Log      *slog.Logger
}

// View is the swarm as one proxy sees it. It is never changed.
type View struct {
	Term uint64
	// Coordinator is "" during an election.
	Coordinator peer.ID
	// Members are the live proxies in the order of their IDs, this one too.
	Members []*wire.ProxyState
	// Changed is closed when there is a later view.
	Changed <-chan struct{}
}

// Member returns a live proxy's state, or nil.
func (v *View) Member(id peer.ID) *wire.ProxyState {
	if at := slices.IndexFunc(v.Members, func(m *wire.ProxyState) bool { return peer.ID(m.Id) == id }); at >= 0 {
		return v.Members[at]
	}
	return nil
}

// IDs lists the live proxies.
func (v *View) IDs() []peer.ID {
	ids := make([]peer.ID, len(v.Members))
	for i, m := range v.Members {
		ids[i] = peer.ID(m.Id)
	}
	return ids
}

// Cluster is one proxy's membership of the overlay.
type Cluster struct {
	Config
	id    peer.ID
	epoch uint32
	wake  chan struct{}

	mu          sync.Mutex
	term        *wire.Term
	coordinator peer.ID
	members     map[peer.ID]*member
	view        *View
	changed     chan struct{}
	// viewVersion and rosterVersion are the coordinator's, and random at first so
	// that one coordinator's are not taken for another's.
	viewVersion, rosterVersion uint64
}

type member struct {
	state *wire.ProxyState
	heard time.Time
	// alive ends when the proxy leaves the view.
	alive context.Context
	leave context.CancelFunc
}

// New returns a cluster of one, without a coordinator until Run.
func New(config Config) *Cluster {
	c := &Cluster{
		Config: config, id: config.Directory.ID(), epoch: rand.Uint32(), wake: make(chan struct{}, 1), term: config.Term,
		members: map[peer.ID]*member{}, changed: make(chan struct{}),
		viewVersion: 1 + rand.Uint64N(1<<27), rosterVersion: 1 + rand.Uint64N(1<<27),
	}
	c.admit(c.self())
	c.publish()
	return c
}

func (c *Cluster) self() *wire.ProxyState {
	state := c.Self()
	state.Id, state.Epoch = []byte(c.id), c.epoch
	return state
}

// Refresh passes a change of this proxy's libraries on now.
func (c *Cluster) Refresh() {
	self := c.self()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.admit(self)
	c.publish()
	daemon.Signal(c.wake)
}

// Epoch changes each time that the proxy starts.
func (c *Cluster) Epoch() uint32 { return c.epoch }

// View returns the current view.
func (c *Cluster) View() *View {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.view
}

// While returns a context that also ends when a proxy leaves the view, so that
// nobody waits for one that has frozen.
func (c *Cluster) While(ctx context.Context, id peer.ID) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	m := c.members[id]
	if m == nil {
		cancel()
		return ctx, cancel
	}
	stop := context.AfterFunc(m.alive, cancel)
	return ctx, func() { stop(); cancel() }
}

// Run takes part in the overlay until ctx ends.
func (c *Cluster) Run(ctx context.Context) {
	var watcher sync.WaitGroup
	defer watcher.Wait()
	rosterChanged := c.Directory.RosterChanged()
	watcher.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-rosterChanged:
			}
			rosterChanged = c.Directory.RosterChanged()
			c.mu.Lock()
			c.rosterVersion++
			c.mu.Unlock()
			daemon.Signal(c.wake)
		}
	})
	for ctx.Err() == nil {
		switch coordinator := c.View().Coordinator; coordinator {
		case "":
			c.elect(ctx)
		case c.id:
			c.lead(ctx)
		default:
			c.follow(ctx, coordinator)
		}
	}
}

func (c *Cluster) call(ctx context.Context, to peer.ID, call *wire.ClusterCall) (*wire.ClusterReply, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	reply, err := c.Call(ctx, to, call)
	if err == nil {
		c.merge(reply.Roster)
	}
	return reply, err
}

func (c *Cluster) merge(roster *wire.Roster) {
	if roster == nil {
		return
	}
	if err := c.Directory.Merge(roster); err != nil {
		c.Log.Warn("cannot accept another proxy's list of proxies and revocations", "error", err)
	}
}

// The rest of this file needs the mutex.

// admit puts a proxy in the view, and reports whether anything but its figures changed.
func (c *Cluster) admit(state *wire.ProxyState) bool {
	m := c.members[peer.ID(state.Id)]
	if m == nil {
		m = &member{}
		m.alive, m.leave = context.WithCancel(context.Background())
		c.members[peer.ID(state.Id)] = m
	}
	changed := m.state == nil || m.state.Epoch != state.Epoch || !slices.Equal(m.state.Libraries, state.Libraries)
	m.state, m.heard = state, time.Now()
	return changed
}

func (c *Cluster) expel(id peer.ID) {
	if m := c.members[id]; m != nil && id != c.id {
		m.leave()
		delete(c.members, id)
	}
}

func (c *Cluster) publish() {
	close(c.changed)
	c.changed = make(chan struct{})
	view := &View{Term: c.term.GetNumber(), Coordinator: c.coordinator, Changed: c.changed}
	for _, id := range slices.Sorted(maps.Keys(c.members)) {
		view.Members = append(view.Members, c.members[id].state)
	}
	c.view = view
	if c.coordinator == c.id {
		c.viewVersion++
	}
}

func (c *Cluster) setTerm(term *wire.Term) {
	if proto.Equal(term, c.term) {
		return
	}
	c.term = term
	if err := c.SaveTerm(term); err != nil {
		c.Log.Warn("cannot save the term", "error", err)
	}
}

// stronger reports whether a should coordinate rather than b.
func stronger(a, b *wire.ProxyState) bool {
	return cmp.Or(cmp.Compare(a.Strength, b.Strength), slices.Compare(a.Id, b.Id)) > 0
}
