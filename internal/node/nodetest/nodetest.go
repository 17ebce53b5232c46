// Package nodetest starts real nodes for tests: on loopback, or on a simulated
// network that runs in testing/synctest's virtual time.
package nodetest

import (
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/x/simlibp2p"
	"github.com/marcopolo/simnet"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

// Loopback returns the configuration of a new identity on a free loopback port.
func Loopback(t testing.TB, role wire.Role) node.Config {
	t.Helper()
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		t.Fatal(err)
	}
	return node.Config{Key: key, Role: role, Listen: []string{"/ip4/127.0.0.1/tcp/0"}}
}

// Start starts a node, and closes it when the test ends.
func Start(t testing.TB, cfg node.Config) *node.Node {
	t.Helper()
	n, err := node.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := n.Close(); err != nil {
			t.Errorf("close a node: %v", err)
		}
	})
	return n
}

// Found starts a proxy that founds a swarm.
func Found(t testing.TB, cfg node.Config) *node.Node {
	t.Helper()
	n := Start(t, cfg)
	if err := n.Found(); err != nil {
		t.Fatal(err)
	}
	return n
}

// Join starts a node that joins on an invite from proxy.
func Join(t testing.TB, proxy *node.Node, cfg node.Config) *node.Node {
	t.Helper()
	invite, _, err := proxy.Invite(cfg.Role, time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	n := Start(t, cfg)
	if err := n.Join(t.Context(), invite); err != nil {
		t.Fatal(err)
	}
	return n
}

// Swarm starts a founder and count peers on loopback, all introduced.
func Swarm(t testing.TB, count int) (founder *node.Node, peers []*node.Node) {
	t.Helper()
	founder = Found(t, Loopback(t, wire.Role_ROLE_PROXY))
	for range count {
		peers = append(peers, Join(t, founder, Loopback(t, wire.Role_ROLE_PEER)))
	}
	Introduce(t, append([]*node.Node{founder}, peers...)...)
	return founder, peers
}

// Introduce tells each node where the others listen.
func Introduce(t testing.TB, nodes ...*node.Node) {
	t.Helper()
	for _, a := range nodes {
		for _, b := range nodes {
			if _, err := a.Learn(b.Contact()); err != nil {
				t.Fatal(err)
			}
		}
	}
}

// Network is a simulated network that carries QUIC. It opens no socket.
type Network struct {
	sim   *simnet.Simnet
	hosts atomic.Uint32
	lose  atomic.Pointer[func(from, to int) bool]
}

// Simulate starts a network with a one-way delay. Call it inside testenv.VirtualTime.
func Simulate(t testing.TB, delay time.Duration) *Network {
	w := &Network{}
	w.sim = &simnet.Simnet{Logger: slog.New(slog.DiscardHandler), LatencyFunc: func(packet *simnet.Packet) time.Duration {
		if lose := w.lose.Load(); lose != nil && (*lose)(computer(packet.From), computer(packet.To)) {
			packet.To = &net.UDPAddr{}
			return 0
		}
		return delay
	}}
	w.sim.Start()
	t.Cleanup(w.sim.Close)
	return w
}

// Lose makes the network drop the packets for which lose returns true. Computers
// are numbered from 0, in the order of their Links.
func (w *Network) Lose(lose func(from, to int) bool) { w.lose.Store(&lose) }

func computer(addr net.Addr) int {
	ip := addr.(*net.UDPAddr).IP.To4()
	return int(ip[2])*250 + int(ip[3]) - 2
}

// Link returns Config.Listen and Config.Options for one more computer, whose
// link has these rates in bits a second.
func (w *Network) Link(upBits, downBits int) (listen []string, options []libp2p.Option) {
	i := w.hosts.Add(1)
	return []string{fmt.Sprintf("/ip4/10.0.%d.%d/udp/4001/quic-v1", i/250, 1+i%250)}, []libp2p.Option{
		libp2p.Transport(quic.NewTransport),
		simlibp2p.QUICSimnet(w.sim, simnet.NodeBiDiLinkSettings{
			Uplink:   simnet.LinkSettings{BitsPerSecond: upBits},
			Downlink: simnet.LinkSettings{BitsPerSecond: downBits},
		}),
		libp2p.DisableIdentifyAddressDiscovery(), // it stalls virtual time
	}
}

// Config returns the configuration of a new identity on a link of its own.
func (w *Network) Config(t testing.TB, role wire.Role, upBits, downBits int) node.Config {
	t.Helper()
	cfg := Loopback(t, role)
	cfg.Listen, cfg.Options = w.Link(upBits, downBits)
	return cfg
}
