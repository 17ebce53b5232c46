package lookup

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon/daemontest"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/peer/internal/archive"
	"github.com/copacc/copacc/peer/internal/home"
	"github.com/copacc/copacc/wire"
)

// fixed is a Home whose state only the test changes, and a Lender without a cap.
type fixed struct {
	current *home.Attachment
	problem error
}

func (f *fixed) State() (*home.Attachment, error)                { return f.current, f.problem }
func (f *fixed) Await(context.Context) (*home.Attachment, error) { return f.State() }
func (f *fixed) Retry(context.Context) (*home.Attachment, error) { return f.State() }
func (*fixed) TalksTo(node.Member) bool                          { return true }
func (*fixed) Upload() int64                                     { return -1 }

var errNoAnswer = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "no proxy answers")

func attached(s daemontest.Swarm) *fixed {
	return &fixed{current: &home.Attachment{Proxy: s.Founder.ID(), Ctx: s.Context()}}
}

func start(s daemontest.Swarm, f *fixed, private bool) *Lookup {
	core := s.Peer()
	s.Must(core.OpenStore(1<<20, nil, nil))
	l := New(core, archive.New(core.Dir, core.Node, core.Log, func() {}), f, f, private)
	exchange.ServeQuestions(core.Node, l.Answer)
	return l
}

// holder starts a peer without a proxy that holds chunk 5 of a title.
func holder(s daemontest.Swarm, m *wire.Manifest) *Lookup {
	l := start(s, &fixed{problem: errNoAnswer}, false)
	s.Must(l.archive.AddLocated(&wire.Located{Manifest: s.Sign(m), Pages: []*wire.Signed{s.Sign(daemontest.Page(m, 5))}}))
	s.Must(l.core.Store.Put(chunk.Key{Title: m.ID(), Index: 5}, daemontest.Chunk(5)))
	return l
}

func TestAFileThatTheOriginLostDoesNotPlayWithoutAProxy(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		m := daemontest.Manifest(1, "films/a")
		var gone atomic.Bool
		exchange.ServeQuestions(s.Founder, func(_ context.Context, _ node.Member, q *wire.Question) (*wire.Answer, error) {
			resolved := &wire.Resolved{}
			if gone.Load() {
				return nil, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "gone")
			} else if q.GetResolve().HaveRevision != m.Revision {
				resolved.Manifest = s.Sign(m)
			}
			return &wire.Answer{Kind: &wire.Answer_Resolved{Resolved: resolved}}, nil
		})
		f := attached(s)
		l := start(s, f, false)
		plays := func(state fixed) bool {
			*f = state
			file, err := l.Resolve(s.Context(), m.Name, nil)
			return err == nil && file.Title.ID() == m.ID()
		}
		with, without := *f, fixed{problem: errNoAnswer}
		for step, state := range []fixed{with, with, without} {
			if !plays(state) {
				s.Fatalf("it is not found at step %d", step)
			}
		}
		if gone.Store(true); plays(with) || plays(without) {
			s.Error("it is still found")
		}
	})
}

func TestAddressesAreAskedForOnlyWhenTheyAreOld(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		m, neighbour := daemontest.Manifest(1, "films/a"), s.Node(wire.Role_ROLE_PEER)
		var withAddrs atomic.Int64
		exchange.ServeQuestions(s.Founder, func(_ context.Context, _ node.Member, q *wire.Question) (*wire.Answer, error) {
			h := &wire.Holder{Contact: &wire.Contact{Id: []byte(neighbour.ID())}, Chunks: []byte{1}}
			if q.GetLocate().NeedAddrs {
				withAddrs.Add(1)
				h.Contact, h.Name = neighbour.Contact(), "desk"
			}
			return &wire.Answer{Kind: &wire.Answer_Located{Located: &wire.Located{Holders: []*wire.Holder{h}}}}, nil
		})
		l := start(s, attached(s), false)
		page, err := l.Locate(s.Context(), m, 0, nil)
		s.Must(err)
		for _, step := range []struct {
			after time.Duration
			want  int64
		}{{time.Second, 1}, {addressLife, 2}} {
			time.Sleep(step.after)
			page, err = l.Locate(s.Context(), m, 0, page)
			s.Must(err)
			if withAddrs.Load() != step.want || len(page.Holders) != 1 || l.NameOf(neighbour.ID().String()) != "desk" {
				s.Errorf("after %s it has asked for addresses %d times, and has %v", step.after, withAddrs.Load(), page.Holders)
			}
		}
		page, err = start(s, attached(s), true).Locate(s.Context(), m, 0, nil)
		if err != nil || len(page.Holders) != 0 {
			s.Errorf("a private peer is given %v: %v", page, err)
		}
	})
}

func TestWithoutAProxyAHolderIsFoundInTheDHT(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		m := daemontest.Manifest(1, "films/a")
		h, viewer := holder(s, m), start(s, &fixed{problem: errNoAnswer}, false)
		h.core.Go(func() { h.Provide(h.core.Ctx) })
		time.Sleep(provideAfter + locateTimeout)
		file, err := viewer.Resolve(s.Context(), m.Name, nil)
		s.Must(err)
		page, err := viewer.Locate(s.Context(), file.Title.Manifest, 0, nil)
		s.Must(err)
		if len(page.Holders) != 1 || page.Holders[0].ID != h.core.Node.ID() || page.Holders[0].Chunks != daemontest.Bits(5) || page.CIDs[5] != daemontest.Chunk(5).CID {
			s.Errorf("it found %v", page.Holders)
		}
	})
}

func TestPrivateAndRevokedPeersAskNoNeighbour(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		m := daemontest.Manifest(1, "films/a")
		h := holder(s, m)
		for _, c := range []struct {
			private       bool
			problem, want error
		}{{false, errNoAnswer, nil}, {true, errNoAnswer, errNoAnswer}, {false, node.ErrRevoked, node.ErrRevoked}} {
			viewer := start(s, &fixed{problem: c.problem}, c.private)
			nodetest.Introduce(s, viewer.core.Node, h.core.Node)
			if _, err := viewer.Resolve(s.Context(), m.Name, nil); !errors.Is(err, c.want) {
				s.Errorf("%+v: got %v", c, err)
			}
		}
	})
}
