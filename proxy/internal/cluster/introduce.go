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

// introduceWithin bounds an introduction.
const introduceWithin = 10 * time.Second

// Introduce returns when this proxy, which has just joined, and all the live ones
// have each other in view. Before that they would choose different keepers for a
// file, and each keeper would read it from the origin.
func (c *Cluster) Introduce(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, introduceWithin)
	defer cancel()
	c.await(ctx, func(v *View) bool { return v.Coordinator != "" && len(v.Members) > 1 })
	// The first round finds the live ones, and the second has each of them see all.
	c.introduce(ctx, c.Directory.Proxies(), 1)
	live := c.View().IDs()
	c.introduce(ctx, live, uint32(len(live)))
}

func (c *Cluster) introduce(ctx context.Context, to []peer.ID, among uint32) {
	var calls sync.WaitGroup
	for _, id := range slices.DeleteFunc(slices.Clone(to), func(id peer.ID) bool { return id == c.id }) {
		calls.Go(func() {
			calling, hangUp := ctx, func() {}
			if c.View().Member(id) == nil {
				calling, hangUp = context.WithTimeout(ctx, callTimeout) // it is probably off
			}
			defer hangUp()
			if _, err := c.Call(calling, id, &wire.ClusterCall{Roster: c.Directory.Roster(), Introduction: among}); err == nil {
				c.awaitMember(ctx, id, among)
			}
		})
	}
	calls.Wait()
}

// awaitMember hastens the next beat, and waits until a proxy is in view among so many.
func (c *Cluster) awaitMember(ctx context.Context, id peer.ID, among uint32) {
	ctx, cancel := context.WithTimeout(ctx, silenceLimit)
	defer cancel()
	daemon.Signal(c.wake)
	c.await(ctx, func(v *View) bool { return v.Coordinator != "" && v.Member(id) != nil && len(v.Members) >= int(among) })
}

func (c *Cluster) await(ctx context.Context, holds func(*View) bool) {
	for view := c.View(); !holds(view) && ctx.Err() == nil; view = c.View() {
		select {
		case <-view.Changed:
		case <-ctx.Done():
		}
	}
}
