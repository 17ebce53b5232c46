package node_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/peer"
)

func TestOpenFindsAnAddressInTheDHT(t *testing.T) {
	simulated(t, func(t *testing.T, config func(wire.Role) node.Config) {
		founder := nodetest.Found(t, config(asProxy))
		a, b := nodetest.Join(t, founder, config(asPeer)), nodetest.Join(t, founder, config(asPeer))
		time.Sleep(time.Second)
		serveEcho(b)
		must(t, call(t.Context(), a, b))
	})
}

func TestMovedAndNewProxiesAreFound(t *testing.T) {
	simulated(t, func(t *testing.T, config func(wire.Role) node.Config) {
		founder := nodetest.Found(t, config(asProxy))
		member := nodetest.Join(t, founder, config(asPeer))
		var d disk
		cfg := config(asProxy)
		second := nodetest.Join(t, founder, d.under(cfg))
		if !slices.Contains(member.FindProxies(t.Context()), second.ID()) {
			t.Fatal("the new proxy was not found")
		}
		stale := member.Roster()
		must(t, second.Close())
		second = nodetest.Start(t, d.under(moved(cfg, config)))
		serveEcho(second)
		time.Sleep(time.Second)
		must(t, call(t.Context(), member, second))

		member.FindProxies(t.Context())
		must(t, member.Merge(stale))
		for _, hub := range member.Roster().Proxies {
			if peer.ID(hub.Contact.Id) == second.ID() && string(hub.Contact.Addrs[0]) != string(second.Addrs()[0]) {
				t.Error("the roster has the old address")
			}
		}
	})
}

func TestOnlyProxyMovesAndCallsOnItsPeers(t *testing.T) {
	simulated(t, func(t *testing.T, config func(wire.Role) node.Config) {
		var d disk
		cfg := config(asProxy)
		founder := nodetest.Found(t, d.under(cfg))
		member := nodetest.Join(t, founder, config(asPeer))
		nodetest.Introduce(t, founder, member)
		must(t, founder.Close())
		time.Sleep(time.Minute)
		wantIs(t, call(t.Context(), member, founder), node.ErrUnreachable)
		founder = nodetest.Start(t, d.under(moved(cfg, config)))
		serveEcho(founder)
		time.Sleep(time.Second)
		must(t, call(t.Context(), member, founder))
	})
}

// libp2p takes only 10 of the 40 announcements, since all come from one /24.
func TestAPeerLearnsOfFortyNeighboursThatSwitchTheDHTOn(t *testing.T) {
	simulated(t, func(t *testing.T, config func(wire.Role) node.Config) {
		founder := nodetest.Found(t, config(asProxy))
		viewer := nodetest.Join(t, founder, config(asPeer))
		var neighbours []*node.Node
		for range 40 {
			neighbour := nodetest.Join(t, founder, config(asPeer))
			_, err := viewer.Learn(neighbour.Contact())
			must(t, errors.Join(err, viewer.Reach(t.Context(), neighbour.ID())))
			neighbours = append(neighbours, neighbour)
		}
		must(t, founder.Close())
		time.Sleep(time.Minute)
		for _, neighbour := range neighbours {
			neighbour.ServeDHT(true)
		}
		time.Sleep(time.Second)
		viewer.FindHolders(t.Context(), wire.TitleID{})
		for i, neighbour := range neighbours {
			if served, _ := viewer.Host().Peerstore().SupportsProtocols(neighbour.ID(), wire.DHTPrefix+"/kad/1.0.0"); len(served) == 0 {
				t.Errorf("neighbour %d is not known to serve the DHT", i)
			}
		}
	})
}

func TestPeersWithoutAProxyFindHolders(t *testing.T) {
	simulated(t, func(t *testing.T, config func(wire.Role) node.Config) {
		founder := nodetest.Found(t, config(asProxy))
		// Each knows only those beside it.
		var row []*node.Node
		for i := range 4 {
			row = append(row, nodetest.Join(t, founder, config(asPeer)))
			nodetest.Introduce(t, row[max(i-1, 0):]...)
		}
		viewer, holder, title := row[0], row[3], wire.TitleID{1}
		must(t, founder.Close())
		time.Sleep(time.Minute)
		for i, member := range row {
			member.ServeDHT(true)
			must(t, member.Provide(t.Context(), wire.TitleID{2, byte(i)}))
		}
		must(t, holder.Provide(t.Context(), title))
		// A player waits less than a dial to the silent proxy takes, whether or not
		// the search for proxies is in the middle of one.
		for _, searching := range []bool{false, true} {
			if time.Sleep(time.Minute); searching {
				go viewer.FindProxies(t.Context())
				time.Sleep(100 * time.Millisecond)
			}
			brief, cancel := context.WithTimeout(t.Context(), 750*time.Millisecond)
			got := viewer.FindHolders(brief, title)
			if cancel(); !slices.Equal(got, []peer.ID{holder.ID()}) {
				t.Errorf("with a search for proxies %v, the holders are %v", searching, got)
			}
		}
		if got := viewer.FindHolders(t.Context(), wire.TitleID{3}); len(got) > 0 {
			t.Errorf("%v hold what nobody provided", got)
		}
		serveEcho(holder)
		must(t, call(t.Context(), viewer, holder))
	})
}
