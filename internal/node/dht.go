package node

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/copacc/copacc/wire"
	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

const (
	protocolDHT = wire.DHTPrefix + "/kad/1.0.0"

	// bucketSize is how many members keep a record, and end a lookup. With the usual
	// 20, every peer of a classroom shakes hands with every other when its proxy stops.
	bucketSize    = 6
	lookupTimeout = 4 * time.Second
	// A node that is short of DHT servers dials seedDials of the members that it
	// remembers, for seedTimeout, and not again within seedPause.
	seedDials   = 24
	seedTimeout = 2 * time.Second
	seedPause   = 2 * time.Second
	// probePause is the least time between probes, and the most that one takes.
	probePause = 300 * time.Millisecond
	// rosterSources is how many members are asked for their roster at once.
	rosterSources   = 8
	maxProviders    = 64
	advertisePeriod = 10 * time.Minute
)

// dhtHost keeps the DHT's handler back, for ServeDHT to switch on and off.
type dhtHost struct{ memberHost }

func (h dhtHost) SetStreamHandler(_ protocol.ID, handler network.StreamHandler) {
	h.node.serveDHT = handler
}

func (n *Node) startDHT() (err error) {
	options := []dht.Option{
		dht.ProtocolPrefix(wire.DHTPrefix),
		dht.Mode(dht.ModeServer),
		dht.DisableValues(),
		dht.BucketSize(bucketSize),
		dht.Concurrency(3),
		dht.AddressFilter(n.usable),
		// A stranger that offers the protocol is not asked anything.
		dht.RoutingTableFilter(func(_ any, id peer.ID) bool { return n.knows(id) }),
		dht.QueryFilter(func(_ any, info peer.AddrInfo) bool { return !n.Revoked(info.ID) }),
	}
	if !n.isProxy() {
		options = append(options, dht.DisableAutoRefresh())
	}
	if n.dht, err = dht.New(dhtHost{n.members()}, options...); err != nil {
		return fmt.Errorf("start the DHT: %w", err)
	}
	n.services = append(n.services, n.dht)
	n.ServeDHT(false)
	return nil
}

// ServeDHT says whether a peer answers DHT queries, as it should while it has no
// proxy. A proxy always does.
func (n *Node) ServeDHT(on bool) {
	if on || n.isProxy() {
		n.members().SetStreamHandler(protocolDHT, n.serveDHT)
		return
	}
	n.host.RemoveStreamHandler(protocolDHT)
	for _, conn := range n.host.Network().Conns() {
		for _, s := range conn.GetStreams() {
			if s.Protocol() == protocolDHT && s.Stat().Direction == network.DirInbound {
				_ = s.Reset()
			}
		}
	}
}

// key names something in the DHT.
func key(kind string, name []byte) cid.Cid {
	_, c, _ := cid.CidFromBytes(wire.Sum(append([]byte("copacc/"+kind+"/"), name...)).Bytes()) // Sum makes valid CIDs
	return c
}

// fillTable makes the routing table the connected members that serve the DHT.
// Those that are gone would each cost a lookup a timeout.
func (n *Node) fillTable() {
	table := n.dht.RoutingTable()
	for _, id := range table.ListPeers() {
		if !n.connected(id) {
			table.RemovePeer(id)
		}
	}
	for _, id := range slices.Concat(n.otherProxies(), n.Neighbours()) {
		if n.servesDHT(id) && n.connected(id) {
			_, _ = table.TryAddPeer(id, true, true) // a full bucket is as good
		}
	}
}

// seed readies the DHT for a lookup. With no proxy at hand, it dials the members
// that it remembers.
func (n *Node) seed(ctx context.Context) {
	defer n.fillTable()
	proxies := n.otherProxies()
	if slices.ContainsFunc(proxies, n.connected) {
		return
	}
	select {
	case n.seeding <- struct{}{}:
		defer func() { <-n.seeding }()
	case <-ctx.Done():
		return
	}
	n.probe(ctx)
	if time.Since(n.seededAt) < seedPause {
		return
	}
	ids, neighbours := sample(proxies, seedDials), n.Neighbours()
	servers := slices.DeleteFunc(slices.Clone(neighbours), func(id peer.ID) bool { return !n.connected(id) || !n.servesDHT(id) })
	if n.isProxy() || len(servers) < bucketSize {
		ids = append(ids, first(neighbours, seedDials)...)
	}
	if ids = slices.DeleteFunc(ids, n.connected); len(ids) == 0 {
		return
	}
	ctx, cancel := n.within(ctx, seedTimeout)
	defer cancel()
	each(ids, func(id peer.ID) { _ = n.dial(ctx, id) }) // any that answer will do
	if slices.ContainsFunc(ids, func(id peer.ID) bool { return !n.connected(id) }) {
		n.seededAt = time.Now()
	}
}

// probe asks the connected neighbours whether they have begun to serve the DHT.
// Each has said so, but libp2p's identify takes only 10 such pushes at once from
// one /24, and when a proxy stops all its peers send one.
func (n *Node) probe(ctx context.Context) {
	if time.Since(n.probedAt) < probePause {
		return
	}
	n.probedAt = time.Now()
	ctx, cancel := n.within(ctx, probePause)
	defer cancel()
	each(n.Neighbours(), func(id peer.ID) {
		if n.connected(id) && !n.servesDHT(id) {
			// The host notes a protocol that it has agreed on.
			if s, err := n.members().NewStream(network.WithNoDial(ctx, "connected"), id, protocolDHT); err == nil {
				_ = s.Close()
			}
		}
	})
}

func (n *Node) servesDHT(id peer.ID) bool {
	served, _ := n.host.Peerstore().FirstSupportedProtocol(id, protocolDHT) // unknown is no
	return served != ""
}

// lookUp asks the DHT where id is, and dials it.
func (n *Node) lookUp(ctx context.Context, id peer.ID) error {
	n.fillTable()
	info, err := n.dht.FindPeer(ctx, id)
	if err != nil {
		return err
	}
	return n.members().Connect(ctx, info)
}

// Provide records in the DHT, for two days, that this node holds some of a title.
func (n *Node) Provide(ctx context.Context, title wire.TitleID) error {
	return n.provide(ctx, key("title", title[:]))
}

func (n *Node) provide(ctx context.Context, key cid.Cid) error {
	if !n.Joined() {
		return ErrNotMember
	}
	n.seed(ctx)
	ctx, cancel := n.within(ctx, 2*lookupTimeout)
	defer cancel()
	// Alone, it keeps the record itself, for those who come to ask.
	return n.dht.Provide(ctx, key, n.dht.RoutingTable().Size() > 0)
}

// FindHolders returns other members that called Provide for a title. They can be
// passed to Open. A player is waiting, so the lookup begins with the members that
// answer at once: a dial to one that is switched off would take all its time.
func (n *Node) FindHolders(ctx context.Context, title wire.TitleID) []peer.ID {
	seeding, cancel := context.WithTimeout(ctx, probePause)
	n.seed(seeding)
	cancel()
	return n.providers(ctx, key("title", title[:]))
}

func (n *Node) providers(ctx context.Context, key cid.Cid) []peer.ID {
	ctx, cancel := n.within(ctx, lookupTimeout)
	defer cancel()
	var ids []peer.ID
	for info := range n.dht.FindProvidersAsync(ctx, key, maxProviders) {
		if info.ID == n.id || n.Revoked(info.ID) {
			continue
		}
		n.addAddrs(info.ID, info.Addrs)
		if !slices.Contains(ids, info.ID) {
			ids = append(ids, info.ID)
		}
	}
	return ids
}

// FindProxies looks for new proxies and new addresses: in other members' rosters,
// in the DHT and, if allowed, on the LAN. It returns all known proxies but this
// node, those that are connected first.
func (n *Node) FindProxies(ctx context.Context) []peer.ID {
	if !n.Joined() {
		return nil
	}
	var lan sync.WaitGroup
	lan.Go(func() { n.browse(ctx, n.otherProxies()) })
	n.seed(ctx)
	ask := func(ids []peer.ID) {
		ctx, cancel := n.within(ctx, lookupTimeout)
		defer cancel()
		each(first(ids, rosterSources), func(id peer.ID) { n.swapRosters(ctx, id) })
	}
	members := slices.Concat(sample(n.otherProxies(), maxProviders), n.Neighbours())
	ask(slices.DeleteFunc(members, func(id peer.ID) bool { return !n.connected(id) }))
	// Any member can claim this key, so a claimant's roster has to prove it.
	ask(slices.DeleteFunc(n.providers(ctx, key("proxies", []byte(n.Swarm()))), n.IsProxy))
	lan.Wait()
	return n.nearestProxies()
}

// nearestProxies returns the other proxies, those that are connected first.
func (n *Node) nearestProxies() []peer.ID {
	var near, far []peer.ID
	for _, id := range n.otherProxies() {
		if n.connected(id) {
			near = append(near, id)
		} else {
			far = append(far, id)
		}
	}
	return append(near, far...)
}

// advertise keeps this proxy in the DHT. Seeding also makes a proxy that has
// moved call on the members that it remembers, who so learn its new address.
func (n *Node) advertise() {
	for {
		changed := n.RosterChanged()
		if swarm := n.Swarm(); swarm != "" {
			if err := n.provide(n.ctx, key("proxies", []byte(swarm))); err != nil {
				n.cfg.Log.Debug("not advertised in the DHT", "error", err)
			}
			select { // changes come in bursts
			case <-n.ctx.Done():
			case <-time.After(seedPause):
			}
		}
		select {
		case <-n.ctx.Done():
			return
		case <-changed:
		case <-time.After(advertisePeriod):
		}
	}
}

func first[T any](list []T, most int) []T { return list[:min(len(list), most)] }

// sample shuffles ids, and returns the first few.
func sample(ids []peer.ID, most int) []peer.ID {
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return first(ids, most)
}

// each calls f for all ids at once, and waits.
func each(ids []peer.ID, f func(peer.ID)) {
	var calls sync.WaitGroup
	for _, id := range ids {
		calls.Go(func() { f(id) })
	}
	calls.Wait()
}
