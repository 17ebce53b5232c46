package cluster

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/wire"
)

// maxFailures in a row end a follower's patience before silenceLimit does: a
// coordinator that has been killed refuses at once.
const maxFailures = 3

// follow beats to a coordinator until that one fails or is replaced.
func (c *Cluster) follow(ctx context.Context, coordinator peer.ID) {
	var viewVersion, rosterVersion, toldRoster uint64
	var toldState time.Time
	var toldLibraries []string
	for heard, failures := time.Now(), 0; c.View().Coordinator == coordinator; {
		call := &wire.ClusterCall{ViewVersion: viewVersion, RosterVersion: rosterVersion}
		c.mu.Lock()
		ownRoster, term := c.rosterVersion, c.term
		c.mu.Unlock()
		if self := c.self(); time.Since(toldState) > gossipEvery || peer.ID(term.GetCoordinator()) != coordinator || !slices.Equal(self.Libraries, toldLibraries) {
			call.Sender, call.Term = self, term
		}
		if ownRoster != toldRoster {
			call.Roster = c.Directory.Roster()
		}

		pause := beatEvery
		switch reply, err := c.call(ctx, coordinator, call); {
		case err != nil || reply.Unknown:
			failures, pause, toldState, toldRoster, viewVersion = failures+1, beatEvery/10, time.Time{}, 0, 0
		default:
			if heard, failures, toldRoster = time.Now(), 0, ownRoster; call.Sender != nil {
				toldState, toldLibraries = heard, call.Sender.Libraries
			}
			if reply.RosterVersion != 0 {
				rosterVersion = reply.RosterVersion
			}
			if reply.ViewVersion != 0 {
				viewVersion = reply.ViewVersion
				c.adopt(coordinator, reply)
			}
		}
		if failures >= maxFailures || time.Since(heard) > silenceLimit {
			c.mu.Lock()
			if c.coordinator == coordinator && ctx.Err() == nil {
				c.Log.Info("the coordinator has gone", "proxy", coordinator)
				c.coordinator = ""
				c.expel(coordinator)
				c.publish()
			}
			c.mu.Unlock()
			return
		}
		if !daemon.Sleep(ctx, pause, c.wake) {
			return
		}
	}
}

// SpreadRoster returns once each live proxy has this one's roster, or has failed
// to answer. Beats would carry it within two seconds.
func (c *Cluster) SpreadRoster(ctx context.Context) {
	call := &wire.ClusterCall{Roster: c.Directory.Roster()}
	var calls sync.WaitGroup
	for _, m := range c.View().Members {
		if id := peer.ID(m.Id); id != c.id {
			calls.Go(func() { _, _ = c.call(ctx, id, call) })
		}
	}
	calls.Wait()
}

// adopt takes the coordinator's view.
func (c *Cluster) adopt(coordinator peer.ID, reply *wire.ClusterReply) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.coordinator != coordinator {
		return
	}
	if reply.GetTerm().GetNumber() >= c.term.GetNumber() {
		c.setTerm(reply.Term)
	}
	for id := range c.members {
		if !slices.ContainsFunc(reply.View, func(m *wire.ProxyState) bool { return peer.ID(m.Id) == id }) {
			c.expel(id)
		}
	}
	for _, state := range reply.View {
		c.admit(state)
	}
	c.publish()
}

func (c *Cluster) answerBeat(from peer.ID, call *wire.ClusterCall) *wire.ClusterReply {
	c.mu.Lock()
	known := c.members[from]
	if c.coordinator != c.id || known == nil && call.Sender == nil {
		c.mu.Unlock()
		return &wire.ClusterReply{Unknown: true}
	}
	if call.Sender == nil {
		known.heard = time.Now()
	} else if c.admit(call.Sender) {
		c.Log.Info("a proxy is here", "proxy", from)
		c.publish()
	}
	c.hear(call.Term)
	reply := &wire.ClusterReply{}
	if call.ViewVersion != c.viewVersion {
		reply.ViewVersion, reply.Term, reply.View = c.viewVersion, c.term, c.view.Members
	}
	if call.RosterVersion != c.rosterVersion {
		reply.RosterVersion = c.rosterVersion
	}
	c.mu.Unlock()
	if reply.RosterVersion != 0 {
		reply.Roster = c.Directory.Roster()
	}
	return reply
}
