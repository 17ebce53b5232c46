package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/peer"
	manet "github.com/multiformats/go-multiaddr/net"
)

// Call is what a visit to a proxy shows.
type Call struct {
	// Connecting is how long it took to connect, and RoundTrip to get an answer then.
	Connecting, RoundTrip time.Duration
	// Skew is how far this computer's clock is ahead of the proxy's, to the second.
	Skew time.Duration
}

// CallOn asks a proxy whether it still accepts this member, and changes nothing.
// The error is ErrUnreachable, or the proxy's refusal.
func (n *Node) CallOn(ctx context.Context, proxy peer.ID) (Call, error) {
	dialled := time.Now()
	if err := n.reach(ctx, proxy); err != nil {
		return Call{}, fmt.Errorf("proxy %w", err)
	}
	n.mu.RLock()
	proof := n.proof
	n.mu.RUnlock()
	began := time.Now()
	response, err := n.askToJoin(ctx, proxy, &wire.JoinRequest{Previous: proof, Role: n.cfg.Role})
	if err != nil {
		if refusal := Refusal(err); refusal != err { //nolint:errorlint // Refusal returns other errors as they are
			return Call{}, refusal
		}
		return Call{}, fmt.Errorf("proxy %s is %w: %s", n.Label(proxy), ErrUnreachable, n.explain(err))
	}
	// Any other refusal concerns the renewal, which is not wanted here.
	for _, refusal := range refusals {
		if response.Refusal == refusal.Error() {
			return Call{}, refusal
		}
	}
	return Call{Connecting: began.Sub(dialled), RoundTrip: time.Since(began), Skew: time.Since(time.Unix(response.NowUnix, 0))}, nil
}

// TryAdvertised connects to the TCP addresses of Config.Advertise, and returns
// the first failure.
func (n *Node) TryAdvertised(ctx context.Context) error {
	dialer := net.Dialer{Timeout: reachPeerTimeout}
	for _, addr := range n.stated {
		if network, address, err := manet.DialArgs(addr); err == nil && !isQUIC(addr) && n.mayDial(addr) {
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				return fmt.Errorf("members are given %s, which does not answer from here: %w", addr, errors.Unwrap(err))
			}
			_ = conn.Close() // nothing was sent
		}
	}
	return nil
}

// Reach makes a direct connection to a member, if there is a path.
func (n *Node) Reach(ctx context.Context, id peer.ID) error { return n.reach(ctx, id) }
