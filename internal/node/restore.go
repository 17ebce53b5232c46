package node

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Flush saves the addresses and neighbours that would be saved a little later.
func (n *Node) Flush() error { return n.save() }

// Consult takes in a member's roster. That is how a proxy that was restored from
// a backup learns of the revocations and the proxies that came after it.
func (n *Node) Consult(ctx context.Context, id peer.ID) {
	ctx, cancel := n.within(ctx, exchangeTimeout)
	defer cancel()
	n.swapRosters(ctx, id)
}
