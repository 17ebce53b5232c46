package doctor

import (
	"context"
	"fmt"
	"net"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/internal/units"
)

// Directory checks a data directory, and reports whether it holds a sound identity.
func Directory(path, program string, running bool) (findings []api.Finding, sound bool) {
	state, err := datadir.Inspect(path, program, running)
	switch {
	case err != nil:
		return []api.Finding{Data.Failure(err, "choose another directory with --data")}, false
	case state.Created:
		findings = append(findings, Data.Fine("%s is sound", path))
	default:
		findings = append(findings, Data.Fine("%s is new; the first start sets it up", path))
	}
	for _, file := range state.Exposed {
		findings = append(findings, Data.Warning("other users can read "+file, "make it private with chmod 600"))
	}
	return findings, state.Created
}

// Disk checks that the disk has room for the rest of a cache.
func Disk(path string, cache api.Cache) api.Finding {
	room, err := store.Room(path)
	switch {
	case err != nil:
		return Data.Warning("the disk does not tell its free space: "+err.Error(), "see that it has room for --cache")
	case room < cache.Limit-cache.Used:
		return Data.Warning(fmt.Sprintf("the cache may take %v, but the disk has room for only %v more", units.Size(cache.Limit), units.Size(room)),
			"free some space, or lower --cache; the cache stops before the disk is full")
	}
	return Data.Fine("the disk has room for a cache of %v", units.Size(cache.Limit))
}

// Ports checks that a daemon which is not running could listen.
func Ports(http string, listen []string) (findings []api.Finding) {
	try := func(flag, shown, network, address string) {
		if err := bind(network, address); err != nil {
			cause := err.Error()[strings.LastIndex(err.Error(), ": ")+2:]
			findings = append(findings, Network.Problem(fmt.Sprintf("cannot listen on %s: %s", shown, cause),
				"stop the program that has the port, or choose another address with "+flag))
		}
	}
	try("--http", http, "tcp", http)
	for _, text := range listen {
		if addr, err := ma.NewMultiaddr(text); err == nil && len(addr) >= 2 {
			if network, address, err := manet.DialArgs(addr[:2]); err == nil {
				try("--listen", text, network, address)
			}
		}
	}
	if findings == nil {
		findings = append(findings, Network.Fine("its ports are free"))
	}
	return findings
}

func bind(network, address string) error {
	if strings.HasPrefix(network, "udp") {
		conn, err := net.ListenPacket(network, address)
		if err != nil {
			return err
		}
		return conn.Close()
	}
	listener, err := net.Listen(network, address)
	if err != nil {
		return err
	}
	return listener.Close()
}

// Listening checks that other computers would have an address to call.
func Listening(listen, advertise []string) api.Finding {
	if len(advertise) > 0 {
		return Network.Fine("members call on %s; that has to lead to %s", strings.Join(advertise, " and "), strings.Join(listen, " and "))
	}
	for _, text := range listen {
		if addr, err := ma.NewMultiaddr(text); err == nil && !manet.IsIPLoopback(addr) {
			return Network.Fine("members call on %s; a firewall has to let that in", strings.Join(listen, " and "))
		}
	}
	return Network.Warning("it listens on loopback only, so no other computer can reach it", "leave --listen out, or give it an address on the network")
}

// Addresses checks the addresses that a running node gives to others.
func Addresses(ctx context.Context, n *node.Node) api.Finding {
	if err := n.TryAdvertised(ctx); err != nil {
		return Network.Warning(err.Error(), "correct --advertise; only a forwarded port that answers from outside alone may look like this")
	}
	var shown []string
	for _, addr := range n.Advertised() {
		if !manet.IsIPLoopback(addr) {
			shown = append(shown, addr.String())
		}
	}
	if len(shown) == 0 {
		return Network.Warning("members are given loopback only, so no other computer can reach it",
			"connect this computer to the network, and leave --listen out or give it an address there")
	}
	return Network.Fine("members call on %s; a firewall has to let that in, and --advertise sets other addresses", strings.Join(shown, ", "))
}
