package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"
)

// A refused stream is reset with one of these codes. The connections of a
// revoked member are closed with codeRevoked.
const (
	codeNotMember network.StreamErrorCode = 0xC0AC01 + iota
	codeExpired
	codeRevoked
)

var refusals = map[network.StreamErrorCode]error{codeNotMember: ErrNotMember, codeExpired: ErrExpired, codeRevoked: ErrRevoked}

const (
	// proofTimeout is how long a new stream may take to show its Proof.
	proofTimeout = 10 * time.Second
	// exchangeTimeout bounds one request with its response.
	exchangeTimeout = 30 * time.Second
)

// Refusal turns the error of a stream that the other side refused into
// ErrRevoked, ErrExpired or ErrNotMember. Other errors come back as they are.
func Refusal(err error) error {
	var code network.StreamErrorCode
	if reset, ok := errors.AsType[*network.StreamError](err); ok && reset.Remote {
		code = reset.ErrorCode
	}
	if closed, ok := errors.AsType[*network.ConnError](err); ok && closed.Remote && code == 0 {
		code = network.StreamErrorCode(closed.ErrorCode)
	}
	if refusal, ok := refusals[code]; ok {
		return refusal
	}
	return err
}

// Handle serves a protocol to members, on direct connections. The handler closes
// its stream, and must return once the stream fails: Close waits for it.
func (n *Node) Handle(id protocol.ID, handler func(s network.Stream, from Member)) {
	n.host.SetStreamHandler(id, n.guard(func(s network.Stream, from Member) {
		if s.Conn().Stat().Limited {
			_ = s.Reset()
			return
		}
		handler(s, from)
	}))
}

// guard runs handler on the streams that open with a good Proof.
func (n *Node) guard(handler func(network.Stream, Member)) network.StreamHandler {
	return func(s network.Stream) {
		if !n.enter() {
			_ = s.Reset()
			return
		}
		defer n.running.Done()
		from, err := n.admit(s)
		if err == nil {
			handler(s, from)
			return
		}
		n.cfg.Log.Debug("stream refused", "from", s.Conn().RemotePeer(), "protocol", s.Protocol(), "error", err)
		for code, refusal := range refusals {
			if errors.Is(err, refusal) {
				_ = s.ResetWithError(code)
				return
			}
		}
		_ = s.Reset()
	}
}

func (n *Node) admit(s network.Stream) (Member, error) {
	id := s.Conn().RemotePeer()
	var proof wire.Proof
	_ = s.SetReadDeadline(time.Now().Add(proofTimeout))
	if err := wire.ReadMessage(s, &proof, wire.MaxSmallMessage); errors.Is(err, proto.Error) || errors.Is(err, wire.ErrTooLarge) {
		return Member{}, ErrNotMember
	} else if err != nil {
		return Member{}, err
	}
	_ = s.SetReadDeadline(time.Time{})
	standing, err := n.judge(id, &proof)
	if err != nil {
		return Member{}, err
	}
	// A revocation either finds the line in the peerstore, or is seen just after.
	if err := n.host.Peerstore().Put(id, lineKey, standing.line); err != nil {
		return Member{}, err
	}
	n.mu.RLock()
	void := n.void(standing.line)
	n.mu.RUnlock()
	if void {
		return Member{}, ErrRevoked
	}
	n.host.ConnManager().TagPeer(id, "member", 10)
	if standing.role == wire.Role_ROLE_PEER {
		n.meet(id, nil)
	} else if !n.IsProxy(id) {
		contact := &wire.Contact{Id: []byte(id), Addrs: encodeAddrs(n.host.Peerstore().Addrs(id))}
		if err := n.Merge(&wire.Roster{Proxies: []*wire.Hub{{Contact: contact, Proof: &proof}}}); err != nil {
			n.cfg.Log.Warn("a new proxy was not recorded", "proxy", id, "error", err)
		}
	}
	return Member{id, standing.role}, nil
}

// Open opens a stream on a direct connection and sends this node's Proof. It
// does not wait for the verdict: a refusal shows later, as an error that Refusal
// explains. If there is no direct path, it fails with ErrUnreachable.
func (n *Node) Open(ctx context.Context, id peer.ID, proto protocol.ID) (network.Stream, error) {
	switch {
	case !n.Joined():
		return nil, ErrNotMember
	case n.Revoked(id):
		return nil, fmt.Errorf("%w: %s was revoked", ErrUnreachable, id)
	}
	for again := true; ; again = false {
		if err := n.reach(ctx, id); err != nil {
			return nil, err
		}
		s, err := n.members().NewStream(network.WithNoDial(ctx, "reached"), id, proto)
		// The connection may have ended since it was reached. libp2p has no error for that.
		if err == nil || !again || ctx.Err() != nil {
			return s, Refusal(err)
		}
	}
}

// memberHost is the host as libp2p's own services see it: the DHT, the relay and
// hole punching. It adds the Proof to their streams, and checks it.
type memberHost struct {
	host.Host
	node *Node
}

func (n *Node) members() memberHost { return memberHost{n.host, n} }

func (h memberHost) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(id, h.node.guard(func(s network.Stream, _ Member) { handler(s) }))
}

func (h memberHost) Connect(ctx context.Context, info peer.AddrInfo) error {
	h.Peerstore().AddAddrs(info.ID, h.node.usable(info.Addrs), time.Minute)
	return h.node.dial(ctx, info.ID)
}

func (h memberHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	h.node.mu.RLock()
	proof, joined := h.node.proof, h.node.swarm != ""
	h.node.mu.RUnlock()
	if !joined {
		return nil, ErrNotMember
	}
	if noDial, _ := network.GetNoDial(ctx); !noDial {
		if err := h.node.dial(ctx, id); err != nil {
			return nil, err
		}
	}
	s, err := h.Host.NewStream(network.WithNoDial(ctx, "dialled"), id, protocols...)
	if err != nil {
		return nil, err
	}
	_ = s.SetWriteDeadline(time.Now().Add(proofTimeout))
	if err := wire.WriteMessage(s, proof); err != nil {
		_ = s.Reset()
		return nil, err
	}
	_ = s.SetWriteDeadline(time.Time{})
	return s, nil
}

// exchange sends one request, reads one response and closes the stream.
func exchange(ctx context.Context, s network.Stream, request, response proto.Message) error {
	defer s.Close()
	defer context.AfterFunc(ctx, func() { _ = s.Reset() })()
	_ = s.SetDeadline(time.Now().Add(exchangeTimeout))
	if err := wire.WriteMessage(s, request); err != nil {
		return err
	}
	return wire.ReadMessage(s, response, wire.MaxLargeMessage)
}
