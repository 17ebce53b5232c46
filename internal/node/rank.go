package node

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
)

const (
	// quicDelay is the head start that TCP, which moves bulk data for much less
	// CPU, has over QUIC.
	quicDelay = 300 * time.Millisecond
	// rankDelay is the head start of each rank of addresses over the next.
	rankDelay = 50 * time.Millisecond
)

// libp2p dials 8 addresses of a node at a time, and has no option for that. Eight
// silent ones would keep it from the ninth for longer than anybody waits.
func init() { swarm.DefaultPerPeerRateLimit = max(swarm.DefaultPerPeerRateLimit, 3*maxAddrs) }

// rankDials puts first an IP address that has worked, then those in this
// computer's own networks, then the rest.
func (n *Node) rankDials(addrs []ma.Multiaddr) []network.AddrDelay {
	var own subnets
	if len(addrs) > 1 && !n.confined {
		own, _ = n.interfaces.current()
	}
	n.mu.RLock()
	worked := slices.Collect(maps.Values(n.worked))
	n.mu.RUnlock()
	hasTCP := slices.ContainsFunc(addrs, func(a ma.Multiaddr) bool { return has(a, ma.P_TCP) })
	ranked, least := make([]network.AddrDelay, len(addrs)), time.Hour
	for i, addr := range addrs {
		var delay time.Duration
		if !slices.ContainsFunc(worked, func(a ma.Multiaddr) bool { return onSameIP(a, addr) }) {
			delay = rankDelay * time.Duration(2-count(own.onLink(addr)))
		}
		if hasTCP && isQUIC(addr) {
			delay += quicDelay
		}
		ranked[i], least = network.AddrDelay{Addr: addr, Delay: delay}, min(least, delay)
	}
	for i := range ranked {
		ranked[i].Delay -= least
	}
	return ranked
}

// noteWorking remembers the address at which this node has just reached another.
func (n *Node) noteWorking(conn network.Conn) {
	if stat := conn.Stat(); stat.Limited || stat.Direction != network.DirOutbound {
		return
	}
	id, addr := conn.RemotePeer(), conn.RemoteMultiaddr()
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.worked[id].Equal(addr) {
		maps.DeleteFunc(n.worked, func(id peer.ID, _ ma.Multiaddr) bool { return !n.isHub(id) && n.neighbourIndex(id) < 0 })
		n.worked[id] = addr
		n.saveLater()
	}
}
