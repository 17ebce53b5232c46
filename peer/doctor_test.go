package peer

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

// withBareProxy tells a story of a peer's configuration, whose invite is from a node
// that admits members and does nothing else. That node is at 10.0.0.2.
func withBareProxy(t *testing.T, delay time.Duration, tell func(t *testing.T, network *nodetest.Network, hub *node.Node, config Config)) {
	testenv.VirtualTime(t, func(t *testing.T) {
		network := nodetest.Simulate(t, delay)
		hub := nodetest.Found(t, network.Config(t, wire.Role_ROLE_PROXY, 1e9, 1e9))
		invite, _, err := hub.Invite(wire.Role_ROLE_PEER, time.Hour)
		must(t, err)
		config := Config{DataDir: t.TempDir(), Invite: invite}
		config.Listen, config.HostOptions = network.Link(1e9, 1e9)
		tell(t, network, hub, config)
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFault(t *testing.T, findings []Finding, level api.Level, says string) {
	t.Helper()
	if !slices.ContainsFunc(findings, func(f Finding) bool { return f.Level == level && strings.Contains(f.What, says) }) {
		t.Errorf("no %s says %q: %+v", level, says, findings)
	}
}

func openForTest(t *testing.T, config Config) *daemon.Core {
	core, err := openCore(config)
	must(t, err)
	t.Cleanup(func() { must(t, core.Close(nil, nil)) })
	return core
}

func TestTheDoctorSaysWhyAPeerHasNotJoinedYet(t *testing.T) {
	withBareProxy(t, time.Millisecond, func(t *testing.T, network *nodetest.Network, _ *node.Node, config Config) {
		network.Lose(func(int, int) bool { return true })
		core := openForTest(t, config)
		joined := make(chan error)
		go func() { joined <- core.Join(t.Context(), config.Invite) }()
		time.Sleep(14 * time.Second)
		wantFault(t, examine(t.Context(), core, false, nil), api.Problem, "10.0.0.2")
		if <-joined == nil {
			t.Error("it has joined over a dead link")
		}
		wantFault(t, examine(t.Context(), core, false, nil), api.Problem, "has not joined")
	})
}

func TestTheDoctorIsNoMorePatientThanTheDaemon(t *testing.T) {
	withBareProxy(t, 900*time.Millisecond, func(t *testing.T, _ *nodetest.Network, hub *node.Node, config Config) {
		core := openForTest(t, config)
		must(t, core.Join(t.Context(), config.Invite))
		must(t, core.Node.Host().Network().ClosePeer(hub.ID()))
		time.Sleep(5 * time.Second)
		wantFault(t, examine(t.Context(), core, false, nil), api.Warning, "the daemon gives each try 3s")
	})
}

func TestTheDoctorHasTheDaemonAttach(t *testing.T) {
	withBareProxy(t, time.Millisecond, func(t *testing.T, _ *nodetest.Network, hub *node.Node, config Config) {
		exchange.ServeQuestions(hub, func(context.Context, node.Member, *wire.Question) (*wire.Answer, error) {
			return &wire.Answer{Kind: &wire.Answer_Listing{Listing: &wire.Listing{}}}, nil
		})
		p, err := Start(t.Context(), config)
		must(t, err)
		t.Cleanup(func() { must(t, p.Close()) })
		diagnosis, err := p.diagnose(t.Context(), api.DoctorRequest{})
		must(t, err)
		wantFault(t, diagnosis.Findings, api.Problem, "cannot attach to it: failed to negotiate")
	})
}
