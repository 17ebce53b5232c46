package node

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	// maxAddrs bounds the addresses in one Contact.
	maxAddrs = 16
	// maxAddrLength is ample for an address with a host name, in binary.
	maxAddrLength = 256
	learnedTTL    = time.Hour
)

func has(addr ma.Multiaddr, code int) bool {
	return slices.ContainsFunc(addr, func(c ma.Component) bool { return c.Code() == code })
}

func isQUIC(addr ma.Multiaddr) bool { return has(addr, ma.P_QUIC_V1) }

func (n *Node) mayDial(addr ma.Multiaddr) bool { return !n.confined || manet.IsIPLoopback(addr) }

// usable keeps the addresses that this node may dial or advertise.
func (n *Node) usable(addrs []ma.Multiaddr) []ma.Multiaddr {
	return slices.DeleteFunc(direct(addrs), func(a ma.Multiaddr) bool { return !n.mayDial(a) })
}

// advertised returns the addresses that others are given, the best first: the
// operator's, or else libp2p's corrected by what the interfaces have now. libp2p
// asks every few seconds, but itself looks at the interfaces only once a minute.
func (n *Node) advertised(addrs []ma.Multiaddr) []ma.Multiaddr {
	if len(n.stated) > 0 {
		return slices.Clone(n.stated)
	}
	var own subnets
	if bound := n.bound.Load(); bound != nil && slices.ContainsFunc(*bound, manet.IsIPUnspecified) {
		var present []ma.Multiaddr
		own, present = n.interfaces.current()
		fresh, _ := manet.ResolveUnspecifiedAddresses(*bound, slices.DeleteFunc(present, manet.IsIP6LinkLocal)) // none is an answer too
		addrs = slices.Concat(n.history.withoutFormer(addrs, fresh), fresh)
	}
	return own.rank(slices.DeleteFunc(slices.Clone(addrs), func(a ma.Multiaddr) bool { return !isDirect(a) || !n.mayDial(a) }))
}

// isDirect reports whether an address begins with a host, and needs no relay.
func isDirect(a ma.Multiaddr) bool {
	hosts := []int{ma.P_IP4, ma.P_IP6, ma.P_DNS, ma.P_DNS4, ma.P_DNS6}
	return len(a) >= 2 && slices.Contains(hosts, a[0].Code()) && !has(a, ma.P_CIRCUIT) && !manet.IsIPUnspecified(a)
}

// direct returns the first few direct addresses, each once.
func direct(addrs []ma.Multiaddr) (kept []ma.Multiaddr) {
	for _, addr := range addrs {
		if len(kept) < maxAddrs && isDirect(addr) && !slices.ContainsFunc(kept, addr.Equal) {
			kept = append(kept, addr)
		}
	}
	return kept
}

// decodeAddrs skips what it cannot read, which may be a later version's.
func decodeAddrs(encoded [][]byte) []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, b := range encoded[:min(len(encoded), 4*maxAddrs)] {
		if addr, err := ma.NewMultiaddrBytes(b); err == nil && len(b) <= maxAddrLength {
			addrs = append(addrs, addr)
		}
	}
	return direct(addrs)
}

func encodeAddrs(addrs []ma.Multiaddr) [][]byte {
	encoded := make([][]byte, len(addrs))
	for i, addr := range addrs {
		encoded[i] = addr.Bytes()
	}
	return encoded
}

func sameAddrs(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }

// Advertised returns the addresses that other members are given, the best first.
func (n *Node) Advertised() []ma.Multiaddr { return n.advertised(n.host.Addrs()) }

// Addrs returns the advertised addresses in binary.
func (n *Node) Addrs() [][]byte { return encodeAddrs(n.Advertised()) }

// Contact says where the node listens.
func (n *Node) Contact() *wire.Contact { return &wire.Contact{Id: []byte(n.id), Addrs: n.Addrs()} }

// Learn remembers where a member listens. The contact must come from the member
// itself or from a proxy, since the member becomes one of the Neighbours.
func (n *Node) Learn(contact *wire.Contact) (peer.ID, error) {
	id, err := peer.IDFromBytes(contact.GetId())
	if err != nil {
		return "", fmt.Errorf("a contact has a malformed ID: %w", err)
	}
	if id != n.id {
		addrs := decodeAddrs(contact.Addrs)
		n.addAddrs(id, addrs)
		n.SetName(id, contact.Name)
		n.meet(id, addrs)
	}
	return id, nil
}

func (n *Node) addAddrs(id peer.ID, addrs []ma.Multiaddr) {
	book := n.host.Peerstore()
	if len(book.Addrs(id)) > 2*maxAddrs {
		book.ClearAddrs(id)
	}
	book.AddAddrs(id, n.usable(addrs), learnedTTL)
	n.clearBackoff(id)
}

func (n *Node) clearBackoff(id peer.ID) {
	if s, ok := n.host.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(id)
	}
}

// savedAddrs returns the addresses of id that outlast libp2p's address book.
func (n *Node) savedAddrs(id peer.ID) []ma.Multiaddr {
	n.mu.RLock()
	defer n.mu.RUnlock()
	var addrs []ma.Multiaddr
	if h, ok := n.hubs[id]; ok {
		addrs = decodeAddrs(h.Contact.Addrs)
	} else if i := n.neighbourIndex(id); i >= 0 {
		addrs = n.neighbours[i].Addrs
	}
	return direct(append([]ma.Multiaddr{n.worked[id]}, addrs...))
}

// watchAddresses follows changes in this node's addresses and its neighbours'.
func (n *Node) watchAddresses() error {
	events, err := n.host.EventBus().Subscribe([]any{
		new(event.EvtLocalAddressesUpdated), new(event.EvtPeerIdentificationCompleted),
	})
	if err != nil {
		return err
	}
	n.publishWhereabouts()
	n.running.Go(func() {
		defer events.Close()
		announcer := announcer{node: n}
		defer announcer.stop()
		for {
			select {
			case <-n.ctx.Done():
				return
			case e := <-events.Out():
				identified, ok := e.(event.EvtPeerIdentificationCompleted)
				if moved, isMove := e.(event.EvtLocalAddressesUpdated); isMove {
					n.dropStranded(moved)
				}
				if !ok {
					n.publishWhereabouts()
					announcer.restart()
					continue
				}
				_ = n.host.Peerstore().Put(identified.Peer, seenAtKey, identified.ObservedAddr) // only a hint
				n.noteWorking(identified.Conn)
				if n.knows(identified.Peer) {
					n.meet(identified.Peer, direct(identified.ListenAddrs))
				}
				if stat := identified.Conn.Stat(); stat.Limited && stat.Direction == network.DirInbound {
					n.running.Go(func() { n.callBack(identified.Peer) })
				}
			}
		}
	})
	return nil
}
