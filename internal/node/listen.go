package node

import (
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

var listenShape = regexp.MustCompile(`^/ip[46]/[^/]+/(tcp/\d+|udp/\d+/quic-v1)$`)

var advertiseShape = regexp.MustCompile(`^/(ip[46]|dns[46]?)/[^/]+/(tcp/[1-9]\d*|udp/[1-9]\d*/quic-v1)$`)

// ParseAdvertise reads the addresses that an operator wants members to call.
func ParseAdvertise(texts []string) ([]ma.Multiaddr, error) {
	var addrs []ma.Multiaddr
	for _, text := range texts {
		addr, err := ma.NewMultiaddr(strings.TrimSpace(text))
		if err != nil || !advertiseShape.MatchString(addr.String()) || !isDirect(addr) || len(addr.Bytes()) > maxAddrLength {
			return nil, fmt.Errorf("%q is not an address that members can call; give a host and a port, like /ip4/192.168.1.10/tcp/4650 or /dns4/cache.example/tcp/4650", text)
		}
		addrs = append(addrs, addr)
	}
	if len(addrs) > maxAddrs {
		return nil, fmt.Errorf("at most %d addresses can be advertised, not %d", maxAddrs, len(addrs))
	}
	return direct(addrs), nil
}

func parseListen(texts []string) ([]ma.Multiaddr, error) {
	var addrs []ma.Multiaddr
	for _, text := range texts {
		addr, err := ma.NewMultiaddr(strings.TrimSpace(text))
		if err != nil || !listenShape.MatchString(addr.String()) {
			return nil, fmt.Errorf("cannot listen on %q: it is not a TCP or QUIC multiaddress; write it like %s", text, listenExample(text))
		}
		if !slices.ContainsFunc(addrs, addr.Equal) {
			addrs = append(addrs, addr)
		}
	}
	return addrs, nil
}

// listenExample rewrites HOST:PORT, the usual mistake, as a multiaddress.
func listenExample(text string) string {
	if host, port, err := net.SplitHostPort(text); err == nil {
		if host == "" {
			host = "0.0.0.0"
		}
		for _, family := range []string{"/ip4/", "/ip6/"} {
			if addr, err := ma.NewMultiaddr(family + host + "/tcp/" + port); err == nil {
				return addr.String()
			}
		}
	}
	return "/ip4/0.0.0.0/tcp/4001 or /ip4/0.0.0.0/udp/4001/quic-v1"
}

func allLoopback(addrs []ma.Multiaddr) bool {
	return len(addrs) > 0 && !slices.ContainsFunc(addrs, func(a ma.Multiaddr) bool { return !manet.IsIPLoopback(a) })
}

// listen opens the addresses one by one, since libp2p is content if any works.
func (n *Node) listen(addrs []ma.Multiaddr) error {
	for _, addr := range addrs {
		err := n.host.Network().Listen(addr)
		if err == nil {
			continue
		}
		// libp2p flattens the cause into text.
		cause := strings.TrimSuffix(err.Error(), "]")
		if _, after, found := strings.Cut(cause, "bind: "); found {
			cause = after
		}
		cure := "choose an address that this computer has, or 0.0.0.0 for all of them"
		switch {
		case strings.Contains(cause, "in use"), strings.Contains(cause, "Only one usage"):
			cure = "stop the program that has the port, or choose another with --listen (0 picks a free one)"
		case strings.Contains(cause, "permission"):
			cure = "choose a port above 1023"
		}
		return fmt.Errorf("cannot listen on %s: %s; %s", addr, cause, cure)
	}
	n.bound.Store(new(n.host.Network().ListenAddresses()))
	return nil
}
