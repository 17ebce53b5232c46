package rig

import (
	"context"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"

	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

// Swarm is real nodes in the test's own process. They stop when the test ends.
// With COPACC_LOG set, they log to standard error.
type Swarm struct {
	*swarm.Swarm
	t testing.TB
}

// NewSwarm returns a swarm without nodes.
func NewSwarm(t testing.TB) Swarm {
	s := &swarm.Swarm{Dir: t.TempDir()}
	if os.Getenv("COPACC_LOG") != "" {
		s.Log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug}))
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Errorf("stopping the swarm: %v", err)
		}
	})
	return Swarm{s, t}
}

// Simulate returns a swarm whose nodes will be on a simulated gigabit LAN. Call
// it inside testenv.VirtualTime.
func Simulate(t testing.TB) (Swarm, *nodetest.Network) { return SimulateDelay(t, time.Millisecond) }

// SimulateDelay is Simulate with a one-way delay of the caller's choice.
func SimulateDelay(t testing.TB, delay time.Duration) (Swarm, *nodetest.Network) {
	network := nodetest.Simulate(t, delay)
	s := NewSwarm(t)
	s.Network = func() ([]string, []libp2p.Option) { return network.Link(1e9, 1e9) }
	return s, network
}

// Proxy adds a proxy.
func (s Swarm) Proxy(config proxy.Config) *swarm.Proxy {
	s.t.Helper()
	p, err := s.AddProxy(context.Background(), config)
	if err != nil {
		s.t.Fatal(err)
	}
	return p
}

// Peer adds a peer.
func (s Swarm) Peer(home *swarm.Proxy, config peer.Config) *swarm.Peer {
	s.t.Helper()
	p, err := s.AddPeer(context.Background(), home, config)
	if err != nil {
		s.t.Fatal(err)
	}
	return p
}

// Lenders adds peers without an upload cap.
func (s Swarm) Lenders(home *swarm.Proxy, count int, cacheBytes int64) (peers []*swarm.Peer) {
	s.t.Helper()
	for range count {
		peers = append(peers, s.Peer(home, peer.Config{CacheBytes: cacheBytes, UploadRate: peer.Unlimited}))
	}
	return peers
}
