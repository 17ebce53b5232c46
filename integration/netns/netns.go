// Package netns builds small networks out of Linux network namespaces, for tests
// of multicast, NAT and loss. Every link has both ends in namespaces of the
// test's own, so there is no way out. All is removed when the test ends.
package netns

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/copacc/copacc/internal/testenv"
)

// Host is one namespace. It starts with loopback alone.
type Host struct {
	// Addr is the address on its first link, whose interface is eth0.
	Addr string

	t     testing.TB
	name  string
	links int
}

// NewHost makes a namespace. It skips the test without Linux, root, ip or nft.
func NewHost(t testing.TB) *Host {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		testenv.Missing(t, "network namespaces need root on Linux")
	}
	testenv.Need(t, "ip")
	testenv.Need(t, "nft")
	h := &Host{t: t, name: fmt.Sprintf("copacc-%d-%s", os.Getpid(), rand.Text()[:8])}
	if output, err := exec.Command("ip", "netns", "add", h.name).CombinedOutput(); err != nil {
		testenv.Missing(t, fmt.Sprintf("a network namespace cannot be made: %v: %s", err, output))
	}
	t.Cleanup(func() {
		if output, err := exec.Command("ip", "netns", "delete", h.name).CombinedOutput(); err != nil {
			t.Errorf("deleting the namespace %s: %v: %s", h.name, err, output)
		}
	})
	h.IP("link set lo up")
	return h
}

// IP runs commands of ip(8) inside, such as "route add default via 10.1.0.1".
func (h *Host) IP(commands ...string) {
	h.t.Helper()
	h.feed(strings.Join(commands, "\n"), "ip", "-batch", "-")
}

// NFT loads a ruleset inside.
func (h *Host) NFT(ruleset string) {
	h.t.Helper()
	h.feed(ruleset, "nft", "-f", "-")
}

// Shape limits what the host sends on its first link to a rate such as "1mbit".
func (h *Host) Shape(rate string) {
	h.t.Helper()
	h.feed("qdisc add dev eth0 root tbf rate "+rate+" burst 4k latency 100ms", testenv.Need(h.t, "tc"), "-batch", "-")
}

// Forward makes the host a router.
func (h *Host) Forward() {
	h.t.Helper()
	if err := h.enter(func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0o600) }); err != nil {
		h.t.Fatal(err)
	}
}

func (h *Host) feed(input, program string, args ...string) {
	h.t.Helper()
	command := h.Command(program, args...)
	command.Stdin = strings.NewReader(input + "\n")
	if output, err := command.CombinedOutput(); err != nil {
		h.t.Fatalf("%s: %v: %s\n%s", program, err, output, input)
	}
}

// Bridge is a switch, in a namespace of its own. It floods multicast.
type Bridge struct {
	host   *Host
	subnet netip.Prefix
	last   netip.Addr
}

// NewBridge makes a switch for a subnet such as "10.1.0.0/24".
func NewBridge(t testing.TB, subnet string) *Bridge {
	t.Helper()
	prefix := netip.MustParsePrefix(subnet)
	b := &Bridge{host: NewHost(t), subnet: prefix, last: prefix.Addr()}
	b.host.IP("link add br0 type bridge mcast_snooping 0", "link set br0 up")
	return b
}

// Add makes a host and plugs it in.
func (b *Bridge) Add() *Host {
	b.host.t.Helper()
	h := NewHost(b.host.t)
	b.Plug(h)
	return h
}

// Plug gives a host its next interface (eth0, eth1...) on this bridge, and
// returns the address: the subnet's next, from the first on.
func (b *Bridge) Plug(h *Host) string {
	b.host.t.Helper()
	port, device := fmt.Sprintf("port%d", b.host.links), fmt.Sprintf("eth%d", h.links)
	b.last = b.last.Next()
	b.host.links++
	h.links++
	b.host.IP(fmt.Sprintf("link add %s type veth peer name %s netns %s", port, device, h.name), "link set "+port+" master br0 up")
	h.IP(fmt.Sprintf("addr add %s/%d dev %s", b.last, b.subnet.Bits(), device), "link set "+device+" up")
	if h.Addr == "" {
		h.Addr = b.last.String()
	}
	return b.last.String()
}
