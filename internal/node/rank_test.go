package node

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

func TestTheLANComesBeforeContainers(t *testing.T) {
	own := subnets{{Prefix: netip.MustParsePrefix("192.168.1.10/24"), reach: routed}, {Prefix: netip.MustParsePrefix("10.8.0.2/24"), reach: virtual}}
	for i := range 16 {
		own = append(own, subnet{Prefix: netip.MustParsePrefix(fmt.Sprintf("172.%d.0.1/16", 16+i)), reach: hostOnly})
	}
	addrs := []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/1")}
	for _, s := range own {
		addrs = append(addrs, ma.StringCast("/ip4/"+s.Addr().String()+"/udp/1/quic-v1"), ma.StringCast("/ip4/"+s.Addr().String()+"/tcp/1"))
	}
	const want = "[192.168.1.10/tcp/1 10.8.0.2/tcp/1 192.168.1.10/udp/1/quic-v1 10.8.0.2/udp/1/quic-v1 " +
		"172.16.0.1/tcp/1 172.17.0.1/tcp/1 172.18.0.1/tcp/1 172.19.0.1/tcp/1 127.0.0.1/tcp/1]"
	if got := strings.ReplaceAll(fmt.Sprint(own.rank(addrs)), "/ip4/", ""); got != want {
		t.Errorf("the order is %s", got)
	}
}

func TestTheAddressThatWorkedIsDialledFirst(t *testing.T) {
	n := &Node{}
	n.worked = map[peer.ID]ma.Multiaddr{"proxy": ma.StringCast("/ip4/10.0.0.9/udp/1/quic-v1")}
	n.interfaces.addrs, _ = manet.InterfaceMultiaddrs() // so that the survey below stands
	n.interfaces.surveyed, n.interfaces.subnets = time.Now(), subnets{
		{Prefix: netip.MustParsePrefix("192.168.1.21/24")}, {Prefix: netip.MustParsePrefix("172.17.0.1/16"), reach: hostOnly},
	}
	want := map[string]time.Duration{
		"/ip4/10.0.0.9/tcp/1": 0, "/ip4/192.168.1.10/tcp/1": rankDelay, "/ip4/172.17.0.2/tcp/1": 2 * rankDelay, "/ip4/10.0.0.9/udp/1/quic-v1": quicDelay,
	}
	var addrs []ma.Multiaddr
	for text := range want {
		addrs = append(addrs, ma.StringCast(text))
	}
	for _, dial := range n.rankDials(addrs) {
		if dial.Delay != want[dial.Addr.String()] {
			t.Errorf("%s is dialled after %v", dial.Addr, dial.Delay)
		}
	}
}

func TestOnlyWhatCanBeCalledIsAdvertised(t *testing.T) {
	for text, good := range map[string]bool{
		"/ip4/192.168.1.10/tcp/4650": true, " /dns4/cache.example/udp/4650/quic-v1": true, "/ip6/fd00::1/tcp/1": true,
		"/ip4/0.0.0.0/tcp/4650": false, "/ip4/192.168.1.10/tcp/0": false, "192.168.1.10:4650": false, "/ip4/192.168.1.10": false, "": false,
	} {
		if _, err := ParseAdvertise([]string{text}); (err == nil) != good {
			t.Errorf("%q gives %v", text, err)
		}
	}
}
