package proxytest

import (
	"context"
	"errors"
	"io"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/wire"
)

var (
	errUnreachable = errors.New("it cannot be reached")
	errMiss        = &wire.Failure{Cause: wire.Cause_CAUSE_MISS}
)

// Network is the swarm as one hub's parts see it.
type Network struct {
	swarm *Swarm
	hub   *Hub
}

// reach returns a hub that takes calls, or nil.
func (n Network) reach(id peer.ID) *Hub {
	if h := n.swarm.Find(id); h != nil && h.Ctx.Err() == nil && !h.Unreachable.Load() {
		return h
	}
	return nil
}

// Ask puts a question to a hub. Neither side sees the other's memory.
func (n Network) Ask(ctx context.Context, to peer.ID, question *wire.Question) (*wire.Answer, error) {
	h := n.reach(to)
	if h == nil {
		return nil, errUnreachable
	}
	answer, err := h.Answer(ctx, n.hub.Self, proto.CloneOf(question))
	if err != nil {
		return nil, err
	}
	return proto.CloneOf(answer), nil
}

// AskFor is Ask. No body passes between hubs here.
func (n Network) AskFor(ctx context.Context, to peer.ID, question *wire.Question) (*wire.Answer, io.ReadCloser, error) {
	answer, err := n.Ask(ctx, to, question)
	return answer, nil, err
}

// Get gets a chunk from a hub or a desktop, and checks it.
func (n Network) Get(ctx context.Context, from peer.ID, want exchange.Want) (got *chunk.Chunk, via wire.Via, err error) {
	if h, d := n.reach(from), n.swarm.desktop(from); h != nil {
		got, via, err = h.Obtain(ctx, n.hub.Self, want)
	} else if d != nil {
		got, err = d.serve(ctx, want.Key)
	} else {
		err = errUnreachable
	}
	if err == nil && want.CID.Known() && got.CID != want.CID {
		return nil, 0, exchange.ErrBadChunk
	}
	return got, via, err
}

// Deliver hands a chunk to a hub or a desktop.
func (n Network) Deliver(ctx context.Context, to peer.ID, delivery exchange.Delivery) (bool, error) {
	if h := n.reach(to); h != nil {
		return h.Holding.Accept(n.hub.Self, delivery), nil
	}
	if d := n.swarm.desktop(to); d != nil {
		return d.take(ctx, delivery)
	}
	return false, errUnreachable
}

// Open fails, since this network has no streams.
func (Network) Open(context.Context, peer.ID, protocol.ID) (network.Stream, error) {
	return nil, errUnreachable
}

// Sign signs as the hub.
func (n Network) Sign(m proto.Message) (*wire.Signed, error) { return wire.Sign(n.hub.Dir.Key, m) }

// Vouched opens what a hub has signed.
func (n Network) Vouched(s *wire.Signed, into proto.Message) error {
	signer, err := s.Open(into)
	if err == nil && !n.IsProxy(signer) {
		err = errors.New("no proxy has signed it")
	}
	return err
}

// Proxies lists the hubs, running or not.
func (n Network) Proxies() (ids []peer.ID) {
	n.swarm.mu.Lock()
	defer n.swarm.mu.Unlock()
	for _, h := range n.swarm.hubs {
		ids = append(ids, h.Self)
	}
	return ids
}

// While is the swarm's.
func (n Network) While(ctx context.Context, id peer.ID) (context.Context, context.CancelFunc) {
	return n.swarm.While(ctx, id)
}

func (n Network) View() *cluster.View          { return n.swarm.View() }
func (n Network) Epoch() uint32                { return n.hub.epoch }
func (n Network) IsProxy(id peer.ID) bool      { return n.swarm.Find(id) != nil }
func (Network) Swarm() peer.ID                 { return "swarm" }
func (Network) Revoked(peer.ID) bool           { return false }
func (Network) Roster() *wire.Roster           { return &wire.Roster{} }
func (Network) RosterChanged() <-chan struct{} { return nil }
func (Network) Protect(peer.ID, string)        {}
func (Network) Unprotect(peer.ID, string)      {}
func (Network) SetName(peer.ID, string)        {}

func (Network) AdmitClone(peer.ID) (*wire.Proof, error) { return nil, errUnreachable }

// Wait returns at once, since no bandwidth is capped.
func (Network) Wait(context.Context, int) error { return nil }
