package node

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
)

// ErrUnreachable marks a failure of the network, which is worth another try.
var ErrUnreachable = errors.New("unreachable")

const (
	// How long all ways of reaching a node may take together. A peer has the
	// proxy to stand in for it; a proxy may be busy with a crowd's handshakes.
	reachPeerTimeout  = 4 * time.Second
	reachProxyTimeout = 10 * time.Second
	// headStart is how long known addresses are tried alone.
	headStart = 750 * time.Millisecond
)

func (n *Node) connected(id peer.ID) bool {
	return n.host.Network().Connectedness(id) == network.Connected
}

// dial connects directly, at the addresses known. It passes over libp2p's
// backoff, which would keep a restarted node unreachable for minutes.
func (n *Node) dial(ctx context.Context, id peer.ID) error {
	if n.connected(id) {
		return nil
	}
	n.host.Peerstore().AddAddrs(id, n.usable(n.savedAddrs(id)), peerstore.TempAddrTTL)
	return n.host.Connect(network.WithForceDirectDial(ctx, "no relay"), peer.AddrInfo{ID: id})
}

// Greet connects to a member ahead of need, if it answers at a known address.
func (n *Node) Greet(ctx context.Context, id peer.ID) {
	ctx, cancel := n.within(ctx, reachPeerTimeout)
	defer cancel()
	_ = n.dial(ctx, id) // Open tries harder
}

// reach makes a direct connection: at a known address, at one that the DHT
// knows, or by punching a hole.
func (n *Node) reach(caller context.Context, id peer.ID) error {
	if n.connected(id) {
		return nil
	}
	limit := reachPeerTimeout
	if n.IsProxy(id) {
		limit = reachProxyTimeout
	}
	ctx, cancel := n.within(caller, limit)
	defer cancel()
	var attempts sync.WaitGroup
	var dialErr error
	dialled := make(chan struct{})
	attempts.Go(func() {
		defer close(dialled)
		if dialErr = n.dial(ctx, id); dialErr == nil {
			cancel()
		}
	})
	select {
	case <-dialled:
	case <-time.After(headStart):
	}
	for _, way := range []func(context.Context, peer.ID) error{n.lookUp, n.punch} {
		attempts.Go(func() {
			if ctx.Err() == nil && way(ctx, id) == nil {
				cancel()
			}
		})
	}
	attempts.Wait()
	if n.connected(id) {
		return nil
	}
	if err := caller.Err(); err != nil {
		return fmt.Errorf("%s is %w%s: %w", n.Label(id), ErrUnreachable, n.whereTried(id, err), err)
	}
	return fmt.Errorf("%s is %w: %s%s", n.Label(id), ErrUnreachable, n.explain(dialErr), n.whereTried(id, dialErr))
}

// explain puts on one line what each address said.
func (n *Node) explain(err error) string {
	dial, ok := errors.AsType[*swarm.DialError](err)
	switch {
	case err == nil:
		return "it closed the connection"
	case errors.Is(err, swarm.ErrNoAddresses) && n.confined:
		return "it has no known loopback address, and this node listens on loopback only"
	case errors.Is(err, swarm.ErrNoAddresses):
		return "no address is known"
	case errors.Is(err, context.DeadlineExceeded):
		return "no answer"
	case !ok || len(dial.DialErrors) == 0:
		return err.Error()
	}
	var said []string
	for _, e := range dial.DialErrors {
		cause := e.Cause.Error()
		if strings.Contains(cause, "peer id mismatch") {
			cause = "another node listens there"
		} else if strings.Contains(cause, "certificate") {
			cause = "TLS refuses, as it does when the two clocks differ by more than an hour"
		} else if i := strings.LastIndex(cause, ": "); i >= 0 {
			cause = cause[i+2:]
		}
		said = append(said, fmt.Sprintf("%s: %s", e.Address, cause))
	}
	return strings.Join(said, ", ")
}
