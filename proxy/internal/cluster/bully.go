package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/wire"
)

// courtEvery is how often a coordinator calls on known proxies that do not beat.
// That is how the halves of a partition find each other again.
const courtEvery = 2 * time.Second

// elect is the Bully algorithm: a proxy calls those that may be stronger. If one
// answers, that one takes the election over. If none does, the caller has won.
func (c *Cluster) elect(ctx context.Context) {
	self, view := c.self(), c.View()
	var mu sync.Mutex
	outranked := false
	c.callEach(ctx, wire.ClusterCall_KIND_ELECT, func(id peer.ID) bool {
		known := view.Member(id)
		return known == nil || stronger(known, self)
	}, func(reply *wire.ClusterReply) {
		mu.Lock()
		defer mu.Unlock()
		if !stronger(reply.Sender, self) {
			return
		}
		if outranked = true; reply.ViewVersion != 0 {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.accept(reply.Sender)
		}
	})
	if outranked {
		for until := time.Now().Add(callTimeout); c.View().Coordinator == "" && time.Now().Before(until); {
			if !daemon.Sleep(ctx, time.Until(until), c.wake) {
				return
			}
		}
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.coordinator == "" && ctx.Err() == nil {
		c.coordinator = c.id
		c.setTerm(&wire.Term{Number: c.term.GetNumber() + 1, Coordinator: []byte(c.id)})
		for _, m := range c.members {
			m.heard = time.Now().Add(-silenceLimit / 4)
		}
		c.publish()
		c.Log.Info("this proxy coordinates", "term", c.term.Number)
	}
}

// callEach calls some of the known proxies at once. During an election, those
// that do not answer leave the view, and those that do are in it.
func (c *Cluster) callEach(ctx context.Context, kind wire.ClusterCall_Kind, chosen func(peer.ID) bool, answered func(*wire.ClusterReply)) {
	self := c.self()
	c.mu.Lock()
	call := &wire.ClusterCall{Kind: kind, Sender: self, Term: c.term}
	c.mu.Unlock()
	var calls sync.WaitGroup
	for _, id := range c.Directory.Proxies() {
		if id == c.id || !chosen(id) {
			continue
		}
		calls.Go(func() {
			reply, err := c.call(ctx, id, call)
			ok := err == nil && peer.ID(reply.GetSender().GetId()) == id
			c.mu.Lock()
			if ok {
				c.hear(reply.Term)
			}
			if c.coordinator == "" && ok && c.admit(reply.Sender) {
				c.publish()
			} else if c.coordinator == "" && !ok && c.members[id] != nil {
				c.expel(id)
				c.publish()
			}
			c.mu.Unlock()
			if ok {
				answered(reply)
			}
		})
	}
	calls.Wait()
}

// hear takes note of another proxy's term. A coordinator that meets one as late
// as its own moves past it, so that its plans replace those of the other half of
// a partition. It needs the mutex.
func (c *Cluster) hear(term *wire.Term) {
	switch {
	case c.coordinator == c.id && term.GetNumber() >= c.term.Number && (peer.ID(term.Coordinator) != c.id || term.Number > c.term.Number):
		c.setTerm(&wire.Term{Number: term.Number + 1, Coordinator: []byte(c.id)})
		c.publish()
	case term.GetNumber() > c.term.GetNumber():
		c.setTerm(term)
		c.publish()
	}
}

// lead is the coordinator's work, until a stronger one turns up.
func (c *Cluster) lead(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	var courting sync.WaitGroup
	defer courting.Wait()
	defer cancel()
	var courted time.Time
	for first, gossiped := true, time.Now(); c.View().Coordinator == c.id; first = false {
		if view, everyone := c.View(), first; time.Since(courted) >= courtEvery {
			courted = time.Now()
			courting.Go(func() { c.court(ctx, func(id peer.ID) bool { return everyone || view.Member(id) == nil }) })
		}
		self, known := c.self(), map[peer.ID]bool{}
		for _, id := range c.Directory.Proxies() {
			known[id] = true
		}
		c.mu.Lock()
		changed := c.admit(self) || len(c.members) > 1 && time.Since(gossiped) > gossipEvery
		for id, m := range c.members {
			if id != c.id && c.coordinator == c.id && (time.Since(m.heard) > silenceLimit || !known[id]) {
				c.Log.Info("a proxy has gone", "proxy", id)
				c.expel(id)
				changed = true
			}
		}
		if changed {
			gossiped = time.Now()
			c.publish()
		}
		c.mu.Unlock()
		pause := beatEvery / 2
		if len(known) == 1 {
			pause = gossipEvery // a second proxy changes the roster, which wakes this one
		}
		if !daemon.Sleep(ctx, pause, c.wake) {
			return
		}
	}
}

func (c *Cluster) court(ctx context.Context, chosen func(peer.ID) bool) {
	c.callEach(ctx, wire.ClusterCall_KIND_LEAD, chosen, func(*wire.ClusterReply) {})
}

// Answer handles another proxy's call.
func (c *Cluster) Answer(ctx context.Context, from peer.ID, call *wire.ClusterCall) (*wire.ClusterReply, error) {
	if call.Sender != nil && peer.ID(call.Sender.Id) != from || call.Sender == nil && call.Kind != wire.ClusterCall_KIND_BEAT {
		return nil, wire.Fail(wire.Cause_CAUSE_REFUSED, "a proxy speaks for itself")
	}
	if c.merge(call.Roster); call.Introduction > 0 {
		c.awaitMember(ctx, from, call.Introduction)
		return &wire.ClusterReply{}, nil
	}
	if call.Kind == wire.ClusterCall_KIND_BEAT {
		return c.answerBeat(from, call), nil
	}
	self := c.self()
	c.mu.Lock()
	defer c.mu.Unlock()
	if call.Kind == wire.ClusterCall_KIND_LEAD {
		c.accept(call.Sender)
	}
	c.hear(call.Term)
	reply := &wire.ClusterReply{Sender: self, Term: c.term}
	if c.coordinator == c.id && call.Kind == wire.ClusterCall_KIND_ELECT {
		// The caller need not wait to be courted.
		reply.ViewVersion = c.viewVersion
	}
	return reply, nil
}

// accept follows a coordinator, unless this proxy or the one that it follows is
// stronger. Then it is the claimant that will be courted. It needs the mutex.
func (c *Cluster) accept(claimant *wire.ProxyState) {
	current := c.members[c.coordinator]
	if current == nil {
		current = c.members[c.id]
	}
	if stronger(claimant, current.state) {
		c.coordinator = peer.ID(claimant.Id)
		c.admit(claimant)
		c.publish()
		daemon.Signal(c.wake)
	}
}
