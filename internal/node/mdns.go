package node

import (
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/zeroconf/v2"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// Only proxies announce themselves, and others look only when they have lost
// them. The records have libp2p's format, under a service name of our own.
const (
	mdnsService   = "_copacc._udp"
	mdnsDomain    = "local"
	mdnsField     = "dnsaddr="
	browseTimeout = 2 * time.Second
)

func (n *Node) usesMDNS() bool { return n.cfg.MDNS && !n.confined }

// announcer answers mDNS queries for a proxy.
type announcer struct {
	node   *Node
	server *zeroconf.Server
}

// restart announces the present addresses on the present interfaces.
func (a *announcer) restart() {
	a.stop()
	n := a.node
	if !n.usesMDNS() || !n.isProxy() {
		return
	}
	var ips, fields []string
	for _, addr := range first(slices.DeleteFunc(n.Advertised(), manet.IsIPLoopback), 8) {
		fields = append(fields, mdnsField+addr.String()+"/p2p/"+n.id.String())
		if ip := addr[0].Value(); ipOf(addr).IsValid() && !slices.Contains(ips, ip) {
			ips = append(ips, ip)
		}
	}
	if len(ips) == 0 {
		return
	}
	name := strings.ToLower(rand.Text())
	const unusedPort = 4001 // the fields hold the real ones
	own, _ := n.interfaces.current()
	var err error
	if a.server, err = zeroconf.RegisterProxy(name, mdnsService, mdnsDomain, unusedPort, name, ips, fields, own.multicast()); err != nil {
		n.cfg.Log.Warn("cannot announce this proxy on the LAN, so members may lose it if its address changes", "error", err)
	}
}

func (a *announcer) stop() {
	if a.server != nil {
		a.server.Shutdown()
		a.server = nil
	}
}

// browse listens on the LAN for the addresses of the wanted proxies, and reports
// whether it heard any. An address needs no trust: the handshake checks the ID.
func (n *Node) browse(ctx context.Context, wanted []peer.ID) (heard bool) {
	if !n.usesMDNS() || len(wanted) == 0 {
		return false
	}
	ctx, cancel := n.within(ctx, browseTimeout)
	defer cancel()
	own, _ := n.interfaces.current()
	var mu sync.Mutex
	missing := slices.Clone(wanted)
	take := func(entry *zeroconf.ServiceEntry) {
		mu.Lock()
		defer mu.Unlock()
		for _, field := range first(entry.Text, maxAddrs) {
			full, err := ma.NewMultiaddr(strings.TrimPrefix(field, mdnsField))
			if addr, id := peer.SplitAddr(full); err == nil && slices.Contains(wanted, id) {
				n.addAddrs(id, []ma.Multiaddr{addr})
				missing, heard = slices.DeleteFunc(missing, func(other peer.ID) bool { return other == id }), true
			}
		}
		if len(missing) == 0 {
			cancel()
		}
	}
	// Asked for both families at once, zeroconf fails where one is switched off.
	var families sync.WaitGroup
	for _, family := range []zeroconf.IPType{zeroconf.IPv4, zeroconf.IPv6} {
		families.Go(func() {
			if err := query(ctx, take, zeroconf.SelectIPTraffic(family), zeroconf.SelectIfaces(own.multicast())); err != nil {
				n.cfg.Log.Debug("cannot look for proxies on the LAN", "error", err)
			}
		})
	}
	families.Wait()
	return heard
}

// query gives take the answers that come until ctx ends.
func query(ctx context.Context, take func(*zeroconf.ServiceEntry), options ...zeroconf.ClientOption) error {
	entries, done := make(chan *zeroconf.ServiceEntry, 16), make(chan error, 1)
	go func() { done <- zeroconf.Browse(ctx, mdnsService, mdnsDomain, entries, options...) }()
	for incoming := entries; ; {
		select {
		case err := <-done:
			return err
		case entry, open := <-incoming:
			if open {
				take(entry)
			} else {
				incoming = nil
			}
		}
	}
}
