package home

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/daemon/daemontest"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

// proxy is the far side of the home protocol. It keeps an index of what it is told.
type proxy struct {
	*node.Node
	refusing atomic.Bool
	sessions atomic.Int64

	mu    sync.Mutex
	index chunk.Sets
}

func serve(n *node.Node, first *wire.Notice) *proxy {
	p := &proxy{Node: n, index: chunk.Sets{}}
	exchange.ServeQuestions(n, func(context.Context, node.Member, *wire.Question) (*wire.Answer, error) {
		if p.refusing.Load() {
			return nil, errors.New("refusing")
		}
		return &wire.Answer{}, nil
	})
	n.Handle(wire.ProtocolHome, func(stream network.Stream, _ node.Member) {
		defer func() { _ = stream.Reset() }()
		for notice, complete := first, false; ; {
			var report wire.Report
			if wire.ReadMessage(stream, &report, wire.MaxReport) != nil || p.refusing.Load() {
				return
			}
			p.take(&report)
			if complete = complete || report.Complete; complete {
				_ = wire.WriteMessage(stream, notice) // the next read fails too
				notice = &wire.Notice{}
			}
		}
	})
	return p
}

func (p *proxy) take(report *wire.Report) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if report.Complete {
		p.sessions.Add(1)
	}
	gained, _ := chunk.DecodeHoldings(report.Gained)
	for title, set := range gained {
		p.index.Merge(title, set)
	}
	lost, _ := chunk.DecodeHoldings(report.Lost)
	for title, set := range lost {
		p.index[title] = p.index[title].Without(set)
	}
}

func (p *proxy) knows(index int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.index.Has(chunk.Key{Index: index})
}

// member is a Home with the rest of a peer faked.
type member struct {
	*Home
	core              *daemon.Core
	reading, detached atomic.Bool
	assignment        atomic.Pointer[wire.Assignment]
}

func (m *member) Offer() *wire.Offer              { return &wire.Offer{} }
func (m *member) Assign(a *wire.Assignment) error { m.assignment.Store(a); return nil }
func (m *member) Viewings() []*wire.Viewing       { return nil }
func (m *member) Reading() bool                   { return m.reading.Load() }

func (m *member) at(p *proxy) bool {
	current, _ := m.State()
	return current != nil && current.Proxy == p.ID()
}

// start runs a peer that holds chunk 0, and whose own proxy is the founder.
func start(s daemontest.Swarm) *member {
	core, _ := s.Open(s.TempDir())
	s.Must(Join(s.Context(), core, s.Invite()))
	m := &member{Home: New(core), core: core}
	s.Must(core.OpenStore(1<<20, nil, m.Stored))
	s.Must(core.Store.Put(chunk.Key{}, daemontest.Chunk(0)))
	core.Go(func() {
		m.Run(Config{
			Private: true, Lender: m, Viewers: m, Traffic: func() *wire.Traffic { return &wire.Traffic{} }, Attached: func() {},
			Detached: func(ctx context.Context) { m.detached.Store(true); <-ctx.Done(); m.detached.Store(false) },
		})
	})
	_, err := m.Await(s.Context())
	s.Must(err)
	return m
}

func TestTheProxyKnowsWhatIsHeldAndIsObeyed(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		own := serve(s.Founder, &wire.Notice{Assignment: &wire.Assignment{Version: 7}, Account: &wire.Account{Credits: 3}})
		m := start(s)
		if !own.knows(0) || m.assignment.Load().GetVersion() != 7 || m.Account().GetCredits() != 3 {
			s.Fatal("it counts as attached before the inventory and the first notice have crossed")
		}
		s.Must(m.core.Store.Put(chunk.Key{Index: 1}, daemontest.Chunk(1)))
		m.core.Store.Remove(chunk.Key{})
		if time.Sleep(3 * reportGap); own.knows(0) || !own.knows(1) {
			s.Error("changes wait for a heartbeat")
		}
		if time.Sleep(time.Minute); own.sessions.Load() != 1 {
			s.Errorf("an idle minute took %d sessions", own.sessions.Load())
		}
	})
}

func TestAPeerMovesAwayAndReturnsWhenNothingPlays(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		own, other := serve(s.Founder, &wire.Notice{}), serve(s.Node(wire.Role_ROLE_PROXY), &wire.Notice{})
		m := start(s)
		if !m.at(own) {
			s.Fatal("it did not begin at its own proxy")
		}
		m.reading.Store(true)
		const founder = 0
		s.Network.Lose(func(from, _ int) bool { return from == founder })
		if time.Sleep(wire.HeartbeatLimit + time.Second); !m.at(other) || !other.knows(0) {
			s.Fatal("it has not left a silent proxy")
		}
		s.Network.Lose(func(_, _ int) bool { return false })
		if time.Sleep(3 * returnEvery); !m.at(other) {
			s.Fatal("it moved while something was playing")
		}
		m.reading.Store(false)
		testenv.Eventually(s, "it is back at its own proxy", func() bool { return m.at(own) })
	})
}

func TestDetachedRunsOnlyWhileNoProxyAnswers(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		own := serve(s.Founder, &wire.Notice{})
		m := start(s)
		own.refusing.Store(true)
		testenv.Eventually(s, "it is detached", m.detached.Load)
		if _, problem := m.Await(s.Context()); wire.CauseOf(problem) != wire.Cause_CAUSE_UNAVAILABLE || Excluded(problem) {
			s.Errorf("the problem is %v", problem)
		}
		own.refusing.Store(false)
		testenv.Eventually(s, "it is attached again", func() bool { return m.at(own) && !m.detached.Load() })
	})
}

func TestAPeerOfALargeFleetLetsItsProxyRestartBeforeItTurnsToItsNeighbours(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		own := serve(s.Founder, &wire.Notice{})
		m := start(s)
		for range fewNeighbours + 10 {
			_, err := m.core.Node.Learn(s.Node(wire.Role_ROLE_PEER).Contact())
			s.Must(err)
		}
		own.refusing.Store(true)
		testenv.Eventually(s, "it has no proxy", func() bool { _, problem := m.State(); return problem != nil })
		if time.Sleep(9 * lullEach); m.detached.Load() {
			s.Error("it did not wait")
		}
		if time.Sleep(12 * lullEach); !m.detached.Load() {
			s.Error("it still waits")
		}
	})
}

func TestARevokedPeerIsToldSo(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		serve(s.Founder, &wire.Notice{})
		m := start(s)
		s.Must(s.Founder.Revoke(m.core.Node.ID()))
		testenv.Eventually(s, "it knows of its revocation", func() bool {
			_, problem := m.State()
			return errors.Is(problem, node.ErrRevoked)
		})
		if m.detached.Load() {
			s.Error("it turned to its neighbours")
		}
	})
}
