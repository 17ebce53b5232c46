package network

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/testenv"
)

// withContainers gives a host networks whose addresses sort before a home LAN's,
// each with a container's cable plugged in. Their names tell nothing.
func withContainers(host *netns.Host, networks int) *netns.Host {
	for i := range networks {
		host.IP(strings.Split(fmt.Sprintf("link add net%[1]d type bridge;addr add 172.%[2]d.0.1/16 dev net%[1]d;link set net%[1]d up;"+
			"link add out%[1]d type veth peer name in%[1]d;link set out%[1]d master net%[1]d up;link set in%[1]d up", i, 16+i), ";")...)
	}
	return host
}

// behindSilentRouter gives a host a default route on which everything is lost.
func behindSilentRouter(host *netns.Host) *netns.Host {
	host.IP("neigh add 192.168.1.254 lladdr 02:00:00:00:00:01 dev eth0", "route add default via 192.168.1.254")
	return host
}

// Forty daemons share one computer here, so the limit holds only while nothing else runs.
func TestFortyPeersOfAProxyAmongContainersAttachAndOutliveIt(t *testing.T) {
	testenv.Long(t)
	lan := netns.NewBridge(t, "192.168.1.0/24")
	s := newSchool(t, withContainers(lan.Add(), 16))
	var desktops []*netns.Host
	for i := range 4 {
		desktops = append(desktops, behindSilentRouter(withContainers(lan.Add(), 2*i)))
	}
	var peers []*daemon
	var slowest time.Duration
	for i := range 40 {
		began := time.Now()
		peers = append(peers, s.peer(desktops[i%len(desktops)], 5000+i, "--mdns=false").attached())
		slowest = max(slowest, time.Since(began))
	}
	if t.Logf("the slowest peer attached in %v", slowest); slowest > 2*time.Second {
		t.Error("that is more than 2 s")
	}
	s.must("prefetch", "films/film.bin")
	s.plays(peers[0])
	// A holder asks for a title's manifest shortly after its first chunk, and cannot
	// announce the title before.
	for _, p := range peers {
		testenv.Eventually(t, "a holder has its manifest", func() bool {
			metrics, _ := p.get("/metrics") // a failure counts as not yet
			return bytes.Contains(metrics, []byte("copacc_unvouched_pages 0"))
		})
	}

	s.kill()
	for _, viewer := range []*daemon{peers[39], peers[22], peers[5]} {
		began, tries := time.Now(), 0
		testenv.Eventually(t, "the film plays from neighbours", func() bool {
			tries++
			_, err := viewer.get("/v/films/film.bin")
			return err == nil
		})
		t.Logf("without the proxy, the film took %v and %d tries", time.Since(began), tries)
		s.plays(viewer)
	}
}

func TestMembersCallTheAdvertisedAddress(t *testing.T) {
	t.Parallel()
	wan, lan := netns.NewBridge(t, "10.1.0.0/24"), netns.NewBridge(t, "192.168.1.0/24")
	router := wan.Add()
	gateway, inside := lan.Plug(router), lan.Add()
	inside.IP("route add default via " + gateway)
	router.Forward()
	router.NFT(`table ip nat { chain in { type nat hook prerouting priority -100; iifname "eth0" tcp dport 14650 dnat to ` + inside.Addr + `:4650; }; }`)
	s := newSchool(t, inside, "--advertise", "/ip4/"+router.Addr+"/tcp/14650")
	s.plays(s.peer(wan.Add(), 4660).attached())
	// The router forwards nothing that comes from inside.
	if said := s.must("doctor"); !strings.Contains(said, "/tcp/14650, which does not answer from here") {
		t.Errorf("the doctor says %s", said)
	}
}

func TestAPeerReturnsToTheAddressThatWorked(t *testing.T) {
	t.Parallel()
	lan := netns.NewBridge(t, "192.168.1.0/24")
	s := newSchool(t, lan.Add())
	member := s.peer(behindSilentRouter(lan.Add()), 4660, "--mdns=false").attached()
	s.kill()
	wrong := slices.Clone(s.args)
	for i := range 16 {
		wrong = append(wrong, "--advertise", fmt.Sprintf("/ip4/10.9.0.%d/tcp/4650", i+1))
	}
	testenv.Eventually(t, "the peer has noticed", func() bool { return status[api.PeerStatus](member).Home == "" })
	s.host.Start(s.program, wrong...)
	s.plays(member.attached())
	// From now on the proxy cannot call on the peer.
	member.kill()
	member.host.Start(member.program, "run", "--data", member.dir, "--mdns=false", "--listen", "/ip4/0.0.0.0/tcp/4999")
	s.plays(member.attached())
}
