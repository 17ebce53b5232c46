package network

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/testenv"
)

var fleetSize = flag.Int("fleet", 300, "how many peers the fleet has")

// withoutARP tells each host the others' hardware addresses. All namespaces share
// one small ARP cache, which real desktops do not.
func withoutARP(hosts []*netns.Host) {
	hardware := func(h *netns.Host) string {
		ip := netip.MustParseAddr(h.Addr).As4()
		return fmt.Sprintf("02:00:%02x:%02x:%02x:%02x", ip[0], ip[1], ip[2], ip[3])
	}
	var neighbours []string
	for _, h := range hosts {
		neighbours = append(neighbours, fmt.Sprintf("neigh replace %s lladdr %s dev eth0 nud permanent", h.Addr, hardware(h)))
	}
	for _, h := range hosts {
		h.IP(append([]string{withoutIPv6, "link set eth0 address " + hardware(h)}, neighbours...)...)
	}
}

func TestAFleetOnOneSubnet(t *testing.T) {
	testenv.Long(t)
	lan := netns.NewBridge(t, "10.1.0.0/22")
	var hosts []*netns.Host
	for range 1 + *fleetSize {
		hosts = append(hosts, lan.Add())
	}
	withoutARP(hosts)
	runFleet(t, newSchool(t, hosts[0]), func(i int) *netns.Host { return hosts[1+i] })
}

func TestAFleetBehindOneNATAddress(t *testing.T) {
	testenv.Long(t)
	wan := netns.NewBridge(t, "10.1.0.0/24")
	s, office := newSchool(t, wan.Add()), behindNAT(t, wan, "192.168.1.0/24")
	runFleet(t, s, func(int) *netns.Host { return office })
}

// runFleet has peers attach and play ten at a time, and then come back to a restarted proxy all at once.
func runFleet(t *testing.T, s *school, desktop func(int) *netns.Host) {
	var peers []*daemon
	here := func(since time.Time, within time.Duration) time.Duration {
		t.Helper()
		for count := 0; count < len(peers); time.Sleep(200 * time.Millisecond) {
			if count = len(status[api.ProxyStatus](s.daemon).Peers); count < len(peers) && time.Since(since) > within {
				t.Fatalf("after %v the proxy has %d of %d peers", within, count, len(peers))
			}
		}
		return time.Since(since).Round(100 * time.Millisecond)
	}
	// The proxy would have a computer of its own, and not a 300th of this one.
	restart := func() {
		s.kill()
		s.kill = s.host.Start("nice", append([]string{"-n", "-15", s.program}, s.args...)...)
	}
	restart()
	began := time.Now()
	for i := range *fleetSize {
		peers = append(peers, s.peer(desktop(i), 5000+i, "--mdns=false", "--cache", "8MiB"))
		// Real desktops do not wait for each other's processor while they start.
		if len(peers)%10 == 0 {
			here(began, 2*time.Minute)
		}
	}
	t.Logf("%d peers started and attached in %v", len(peers), here(began, 2*time.Minute))

	began = time.Now()
	var viewers sync.WaitGroup
	for group := range slices.Chunk(peers, (len(peers)+9)/10) {
		viewers.Go(func() {
			for _, p := range group {
				s.plays(p)
			}
		})
	}
	viewers.Wait()
	t.Logf("all played in %v, for %.2f copies from the origin", time.Since(began).Round(time.Second),
		float64(status[api.ProxyStatus](s.daemon).Received.Origin)/float64(len(s.film)))

	began = time.Now()
	restart()
	t.Logf("all were back %v after the proxy was killed", here(began, time.Minute))
}
