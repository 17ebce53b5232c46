package node

import (
	"cmp"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-netroute"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// reach says how likely other computers are to reach an interface, the best first.
type reach int

const (
	routed   reach = iota // it has the default route
	physical              // or nothing speaks against it
	virtual               // a tunnel, a VLAN, or one end of a virtual cable
	hostOnly              // it leads to this computer's containers or guests, or is unplugged
)

// hostOnlyNames are those that container and virtual machine programs give their networks.
var hostOnlyNames = regexp.MustCompile(`^(docker|br-[0-9a-f]{12}$|virbr|lx[cd]br|incusbr|podman|cni|vmnet|vboxnet|bridge1\d\d$|` +
	`VMware Network|VirtualBox Host-Only|vEthernet \((WSL|Default Switch|nat))`)

// subnet is one address of an interface.
type subnet struct {
	netip.Prefix
	device net.Interface
	reach  reach
}

// subnets are this computer's, the best first. Loopback and IPv6 link-local ones are not among them.
type subnets []subnet

// interfaces keeps the survey of the interfaces, which takes many system calls.
type interfaces struct {
	mu       sync.Mutex
	addrs    []ma.Multiaddr
	surveyed time.Time
	subnets  subnets
}

// current surveys again when an address has changed, or a route may have.
func (i *interfaces) current() (subnets, []ma.Multiaddr) {
	const life = 30 * time.Second
	addrs, err := manet.InterfaceMultiaddrs()
	i.mu.Lock()
	defer i.mu.Unlock()
	if err == nil && (time.Since(i.surveyed) > life || !slices.EqualFunc(addrs, i.addrs, ma.Multiaddr.Equal)) {
		i.addrs, i.surveyed, i.subnets = addrs, time.Now(), survey()
	}
	return i.subnets, slices.Clone(i.addrs)
}

// survey ranks the interfaces. What the system does not tell counts for nothing.
func survey() (found subnets) {
	devices, _ := net.Interfaces()
	kinds, way := linkKinds(), -1
	if routes, err := netroute.New(); err == nil {
		if device, _, _, err := routes.Route(net.IPv4zero); err == nil && device != nil {
			way = device.Index
		}
	}
	for _, device := range devices {
		r := max(physical, kinds[device.Index])
		switch {
		case device.Flags&net.FlagLoopback != 0:
			continue
		case device.Index == way:
			r = routed
		case device.Flags&net.FlagRunning == 0 || hostOnlyNames.MatchString(device.Name):
			r = hostOnly
		}
		addrs, _ := device.Addrs()
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil && (!prefix.Addr().Is6() || !prefix.Addr().IsLinkLocalUnicast()) {
				found = append(found, subnet{prefix, device, r})
			}
		}
	}
	slices.SortStableFunc(found, func(a, b subnet) int { return cmp.Compare(a.reach, b.reach) })
	return found
}

func ipOf(addr ma.Multiaddr) netip.Addr {
	if len(addr) == 0 || addr[0].Code() != ma.P_IP4 && addr[0].Code() != ma.P_IP6 {
		return netip.Addr{}
	}
	ip, _ := netip.AddrFromSlice(addr[0].RawValue())
	return ip
}

// reachOf judges one of this node's addresses. One that no interface has is a NAT's.
func (s subnets) reachOf(addr ma.Multiaddr) reach {
	if i := slices.IndexFunc(s, func(own subnet) bool { return own.Addr() == ipOf(addr) }); i >= 0 {
		return s[i].reach
	}
	return physical
}

// onLink reports whether another node's address lies in a network that this computer is on.
func (s subnets) onLink(addr ma.Multiaddr) bool {
	return slices.ContainsFunc(s, func(own subnet) bool { return own.reach != hostOnly && own.Contains(ipOf(addr)) })
}

// rank orders this node's addresses, the best first. A few host-only ones stay,
// since containers may have no other way in; more would hold up every dial.
func (s subnets) rank(addrs []ma.Multiaddr) (ranked []ma.Multiaddr) {
	const maxHostOnly = 4
	order := func(a ma.Multiaddr) []int {
		r := s.reachOf(a)
		return []int{count(manet.IsIPLoopback(a)), count(r == hostOnly), count(isQUIC(a)), int(r), count(a[0].Code() == ma.P_IP6)}
	}
	addrs = slices.SortedFunc(slices.Values(addrs), func(a, b ma.Multiaddr) int {
		return cmp.Or(slices.Compare(order(a), order(b)), a.Compare(b))
	})
	addrs = slices.CompactFunc(addrs, ma.Multiaddr.Equal)
	local := slices.IndexFunc(addrs, manet.IsIPLoopback)
	if local < 0 {
		local = len(addrs)
	}
	loopback, unlikely := first(addrs[local:], 4), 0
	for _, addr := range first(addrs[:local], maxAddrs-len(loopback)) {
		if unlikely += count(s.reachOf(addr) == hostOnly); unlikely <= maxHostOnly || s.reachOf(addrs[0]) == hostOnly {
			ranked = append(ranked, addr)
		}
	}
	return append(ranked, loopback...)
}

func count(holds bool) int {
	if holds {
		return 1
	}
	return 0
}

// multicast returns the best interfaces for mDNS. Linux lets a socket join a
// group on 20 of them, which a host's containers would use up.
func (s subnets) multicast() (devices []net.Interface) {
	for _, own := range s {
		known := slices.ContainsFunc(devices, func(d net.Interface) bool { return d.Index == own.device.Index })
		if own.device.Flags&net.FlagUp != 0 && own.device.Flags&net.FlagMulticast != 0 && !known {
			devices = append(devices, own.device)
		}
	}
	return first(devices, 16)
}
