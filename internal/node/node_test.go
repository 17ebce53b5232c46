package node_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

const (
	asPeer  = wire.Role_ROLE_PEER
	asProxy = wire.Role_ROLE_PROXY
	echo    = "/test/echo"
	day     = 24 * time.Hour
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantIs(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func wantSays(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got %v, want an error that says %q", err, word)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func serveEcho(nodes ...*node.Node) {
	for _, n := range nodes {
		n.Handle(echo, func(s network.Stream, _ node.Member) {
			defer s.Close()
			_, _ = io.Copy(s, s)
		})
	}
}

// call has to echo a few bytes.
func call(ctx context.Context, from, to *node.Node) error {
	s, err := from.Open(ctx, to.ID(), echo)
	if err != nil {
		return err
	}
	defer s.Close()
	if _, err = s.Write([]byte("hello")); err == nil {
		_, err = io.ReadFull(s, make([]byte, 5))
	}
	return node.Refusal(err)
}

func invite(t testing.TB, proxy *node.Node, role wire.Role) string {
	t.Helper()
	text, _, err := proxy.Invite(role, time.Hour)
	must(t, err)
	return text
}

func withQUIC(cfg node.Config) node.Config {
	cfg.Listen = append(cfg.Listen, "/ip4/127.0.0.1/udp/0/quic-v1")
	return cfg
}

// disk is where a node saves its state.
type disk struct {
	mu    sync.Mutex
	state []byte
	fault error
}

func (d *disk) save(state []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.fault == nil {
		d.state = state
	}
	return d.fault
}

func (d *disk) under(cfg node.Config) node.Config {
	d.mu.Lock()
	defer d.mu.Unlock()
	cfg.State, cfg.Save = d.state, d.save
	return cfg
}

// simulated runs a test in virtual time, on links of 8 Mbit/s.
func simulated(t *testing.T, test func(t *testing.T, config func(wire.Role) node.Config)) {
	testenv.VirtualTime(t, func(t *testing.T) {
		net := nodetest.Simulate(t, 10*time.Millisecond)
		test(t, func(role wire.Role) node.Config { return net.Config(t, role, 8e6, 8e6) })
	})
}

func echoBulk(t *testing.T, s network.Stream, size int) {
	t.Helper()
	sent := make([]byte, size)
	rand.Read(sent)
	var writer sync.WaitGroup
	writer.Go(func() {
		for rest, step := sent, 1; len(rest) > 0; step = step*7%600_011 + 1 {
			n, err := s.Write(rest[:min(step, len(rest))])
			if err != nil {
				t.Error(err)
				break
			}
			rest = rest[n:]
		}
		_ = s.CloseWrite()
	})
	got, err := io.ReadAll(s)
	writer.Wait()
	if err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("%d of %d bytes came back, or they differ: %v", len(got), size, err)
	}
}

func TestBulkDataCrossesIntact(t *testing.T) {
	founder := nodetest.Found(t, withQUIC(nodetest.Loopback(t, asProxy)))
	member := nodetest.Join(t, founder, withQUIC(nodetest.Loopback(t, asPeer)))
	founder.Handle(echo, func(s network.Stream, from node.Member) {
		defer s.Close()
		if from != (node.Member{ID: member.ID(), Role: asPeer}) {
			t.Errorf("the caller is %v", from)
		}
		_, _ = io.CopyBuffer(s, s, make([]byte, 300<<10))
	})
	s, err := member.Open(t.Context(), founder.ID(), echo)
	must(t, err)
	echoBulk(t, s, 8<<20)
}

func TestNodesRunInVirtualTime(t *testing.T) {
	simulated(t, func(t *testing.T, config func(wire.Role) node.Config) {
		founder := nodetest.Found(t, config(asProxy))
		serveEcho(founder)
		member := nodetest.Join(t, founder, config(asPeer))
		start := time.Now()
		s, err := member.Open(t.Context(), founder.ID(), echo)
		must(t, err)
		if took := time.Since(start); took >= 20*time.Millisecond {
			t.Errorf("Open took %s, which is a round trip", took)
		}
		echoBulk(t, s, 1e6)
		if took := time.Since(start); took < time.Second || took > 3*time.Second {
			t.Errorf("a megabyte took %s at 8 Mbit/s", took)
		}
	})
}

func TestCloseEndsHandlers(t *testing.T) {
	founder, peers := nodetest.Swarm(t, 1)
	entered, left := make(chan struct{}), false
	founder.Handle(echo, func(s network.Stream, _ node.Member) {
		close(entered)
		_, _ = io.Copy(io.Discard, s)
		left = true
	})
	_, err := peers[0].Open(t.Context(), founder.ID(), echo)
	must(t, err)
	<-entered
	must(t, founder.Close())
	if !left {
		t.Error("Close returned before the handler")
	}
}

func TestBadListenAddresses(t *testing.T) {
	cfg := withQUIC(nodetest.Loopback(t, asProxy))
	cases := map[string]string{
		"127.0.0.1:4001":          "/ip4/127.0.0.1/tcp/4001",
		"":                        "write it like",
		"/ip4/127.0.0.1":          "write it like",
		"/ip4/127.0.0.1/udp/4001": "quic-v1",
		"/ip4/127.0.0.1/tcp/1e6":  "write it like",
	}
	for _, busy := range nodetest.Start(t, cfg).Host().Addrs() {
		cases[busy.String()] = "choose another"
	}
	if len(cases) != 7 {
		t.Fatal("the first node does not show both its addresses")
	}
	for addr, cure := range cases {
		cfg.Listen = []string{"/ip4/127.0.0.1/tcp/0", addr}
		_, err := node.New(cfg)
		wantSays(t, err, addr, cure)
	}
}

func TestLoopbackNodeKeepsToLoopback(t *testing.T) {
	_, peers := nodetest.Swarm(t, 2)
	outside := ma.StringCast("/ip4/192.0.2.1/tcp/4001")
	_, err := peers[0].Learn(&wire.Contact{Id: []byte(peers[1].ID()), Addrs: [][]byte{outside.Bytes(), {0xff}}})
	must(t, err)
	if slices.ContainsFunc(peers[0].Host().Peerstore().Addrs(peers[1].ID()), outside.Equal) {
		t.Error("an outside address is in the address book")
	}
	if peers[0].Host().Network().CanDial(peers[1].ID(), outside) { // asks the gater, and dials nothing
		t.Error("an outside address may be dialled")
	}
	_, err = peers[0].Learn(nil)
	wantSays(t, err, "malformed ID")
}

func TestNoGlobalMetrics(t *testing.T) {
	nodetest.Swarm(t, 1)
	families, err := prometheus.DefaultGatherer.Gather()
	must(t, err)
	for _, family := range families {
		if strings.HasPrefix(family.GetName(), "libp2p") {
			t.Errorf("%s is registered globally", family.GetName())
		}
	}
}

func TestStateSurvivesARestart(t *testing.T) {
	founder, others := nodetest.Swarm(t, 2)
	serveEcho(founder, others[0])
	var d disk
	cfg := nodetest.Loopback(t, asPeer)
	member := nodetest.Join(t, founder, d.under(cfg))
	nodetest.Introduce(t, member, others[0], others[1])
	must(t, founder.Revoke(others[1].ID()))
	must(t, member.Merge(founder.Roster()))
	must(t, member.Close())

	wrongKey, wrongRole, damaged := d.under(nodetest.Loopback(t, asPeer)), d.under(cfg), d.under(cfg)
	wrongRole.Role, damaged.State = asProxy, damaged.State[:50]
	for cause, bad := range map[string]node.Config{"another key": wrongKey, "a peer's": wrongRole, "damaged": damaged} {
		_, err := node.New(bad)
		wantSays(t, err, cause, "join again")
	}

	member = nodetest.Start(t, d.under(cfg))
	if !member.Revoked(others[1].ID()) || !slices.Equal(member.Neighbours(), []peer.ID{others[0].ID()}) {
		t.Errorf("it forgot a revocation or its neighbour: %v", member.Neighbours())
	}
	must(t, call(t.Context(), member, others[0]))
	must(t, call(t.Context(), member, founder))
	must(t, member.Leave())
	wantIs(t, call(t.Context(), member, founder), node.ErrNotMember)
	if nodetest.Start(t, d.under(cfg)).Joined() {
		t.Error("leaving was not saved")
	}
}

// BenchmarkStream sends chunks down one stream, over TCP and TLS on loopback.
func BenchmarkStream(b *testing.B) {
	founder, peers := nodetest.Swarm(b, 1)
	chunk := make([]byte, wire.DefaultChunkSize)
	founder.Handle(echo, func(s network.Stream, _ node.Member) {
		defer s.Close()
		for data := slices.Clone(chunk); ; {
			if _, err := s.Write(data); err != nil {
				return
			}
		}
	})
	s, err := peers[0].Open(b.Context(), founder.ID(), echo)
	must(b, err)
	into := make([]byte, len(chunk))
	b.SetBytes(int64(len(chunk)))
	for b.Loop() {
		_, err := io.ReadFull(s, into)
		must(b, err)
	}
}
