package node

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	ma "github.com/multiformats/go-multiaddr"
)

// dropStranded closes the connections from an IP address that this computer no
// longer has. They are dead, but would pass for alive until they time out, and
// so keep the node from calling on its members.
func (n *Node) dropStranded(moved event.EvtLocalAddressesUpdated) {
	if len(moved.Removed) == 0 {
		return
	}
	_, present := n.interfaces.current()
	for _, conn := range n.host.Network().Conns() {
		sameIP := func(a ma.Multiaddr) bool { return onSameIP(a, conn.LocalMultiaddr()) }
		removed := slices.ContainsFunc(moved.Removed, func(a event.UpdatedAddress) bool { return sameIP(a.Address) })
		if removed && !slices.ContainsFunc(present, sameIP) {
			_ = conn.Close() // it is dead anyway
		}
	}
}

func onSameIP(a, b ma.Multiaddr) bool { return ipOf(a).IsValid() && ipOf(a) == ipOf(b) }

// interfaceHistory remembers the addresses that the interfaces have lately had.
type interfaceHistory struct {
	mu   sync.Mutex
	seen map[string]time.Time
}

// withoutFormer removes the addresses that the interfaces had, and have no more.
// Those that they never had, such as a NAT's, stay.
func (h *interfaceHistory) withoutFormer(addrs, present []ma.Multiaddr) []ma.Multiaddr {
	const memory = 3 * time.Minute // longer than libp2p's
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.seen == nil {
		h.seen = map[string]time.Time{}
	}
	maps.DeleteFunc(h.seen, func(_ string, last time.Time) bool { return time.Since(last) > memory })
	for _, addr := range present {
		h.seen[addr.String()] = time.Now()
	}
	return slices.DeleteFunc(slices.Clone(addrs), func(addr ma.Multiaddr) bool {
		return !h.seen[addr.String()].IsZero() && !slices.ContainsFunc(present, addr.Equal)
	})
}
