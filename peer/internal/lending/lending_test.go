package lending

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/daemon/daemontest"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/wire"
)

const tenChunks = 10 * wire.DefaultChunkSize

func lend(s daemontest.Swarm, core *daemon.Core, config Config) *Lender {
	s.Helper()
	config.Offered = func() {}
	l, err := Open(core, config)
	s.Must(err)
	return l
}

func TestAChangedCapHoldsUntilTheConfigurationChanges(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		dir := s.TempDir()
		core, stop := s.Open(dir)
		l := lend(s, core, Config{CacheBytes: tenChunks, UploadRate: 100})
		s.Must(l.Change(api.Settings{CacheLimit: new("1MB"), Upload: new("8Mbit")}))
		if err := l.Change(api.Settings{CacheLimit: new("2MB"), Upload: new("fast")}); wire.CauseOf(err) != wire.Cause_CAUSE_REFUSED {
			s.Errorf("a bad rate gives %v", err)
		}
		if core.Store.Usage().Limit != 1e6 || l.Upload() != 1e6 {
			s.Errorf("the caps are %+v", l.Caps())
		}
		stop()
		core, _ = s.Open(dir)
		if caps := lend(s, core, Config{CacheBytes: tenChunks, UploadRate: 200}).Caps(); caps.CacheBytes != 1e6 || caps.UploadRate != 200 {
			s.Errorf("after a restart the caps are %+v", caps)
		}
	})
}

func TestPreparedChunksComeBeforeThePlan(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		dir, planned, prepared := s.TempDir(), chunk.Key{Title: wire.TitleID{1}}, chunk.Key{Title: wire.TitleID{2}}
		core, stop := s.Open(dir)
		l := lend(s, core, Config{CacheBytes: tenChunks})
		s.Must(l.Assign(&wire.Assignment{Pinned: chunk.Sets{planned.Title: chunk.Span(0, 6)}.Holdings()}))
		s.Must(l.Prepare(prepared.Title, chunk.Span(0, 4)))
		stop()

		core, _ = s.Open(dir)
		l = lend(s, core, Config{CacheBytes: tenChunks})
		if !core.Store.Pinned(planned) || !core.Store.Pinned(prepared) || l.Offer().CacheBytes != 6*wire.DefaultChunkSize {
			s.Fatalf("a restart lost pins; the offer is %v", l.Offer())
		}
		if err := l.Prepare(prepared.Title, chunk.Span(0, 11)); wire.CauseOf(err) != wire.Cause_CAUSE_REFUSED {
			s.Errorf("preparing more than the cache gives %v", err)
		}
		s.Must(l.Prepare(prepared.Title, chunk.Span(0, 5)))
		if core.Store.Pinned(planned) || !core.Store.Pinned(prepared) {
			s.Error("the plan did not give way")
		}
	})
}

func TestAPrivatePeerServesOnlyProxiesAndAPausedOneNobody(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		core, neighbour := s.Peer(), s.Node(wire.Role_ROLE_PEER)
		nodetest.Introduce(s, core.Node, neighbour, s.Founder)
		l := lend(s, core, Config{CacheBytes: tenChunks, UploadRate: -1, Private: true})
		s.Must(core.Store.Put(chunk.Key{}, daemontest.Chunk(0)))
		serves := func(n *node.Node) bool {
			client := exchange.NewClient(n, func(peer.ID, int) {})
			defer client.Close()
			_, _, err := client.Get(s.Context(), core.Node.ID(), exchange.Want{Size: 1, CID: daemontest.Chunk(0).CID, Due: time.Now()})
			return err == nil
		}
		if serves(neighbour) || !serves(s.Founder) || l.Gave() != 1 {
			s.Errorf("it is to serve the proxy alone, and gave %d bytes", l.Gave())
		}
		s.Must(l.Change(api.Settings{Paused: new(true)}))
		if serves(s.Founder) || l.Offer().UploadRate != 0 {
			s.Error("it lends during a pause")
		}
	})
}
