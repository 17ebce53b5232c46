// Package network tests real processes across NATs and changes of address, in
// network namespaces that have no way out.
package network

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"sync"
	"testing"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/testenv"
)

// daemon is a process inside a namespace, with its default libp2p addresses.
type daemon struct {
	t            *testing.T
	host         *netns.Host
	program, dir string
	url          string
	args         []string
	kill         func()
}

func start(t *testing.T, host *netns.Host, program string, port int, args ...string) *daemon {
	d := &daemon{t: t, host: host, program: rig.Program(t, program), dir: filepath.Join(t.TempDir(), "data")}
	address := fmt.Sprintf("127.0.0.1:%d", port)
	d.url, d.args = "http://"+address, append(args, "--data", d.dir, "--http", address, "--verbose")
	d.kill = host.Start(d.program, d.args...)
	return d
}

func (d *daemon) get(path string) ([]byte, error) {
	response, err := d.host.Client().Get(d.url + path)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", response.Status, body)
	}
	return body, err
}

func (d *daemon) must(args ...string) string {
	return d.host.Must(d.program, append(args, "--data", d.dir)...)
}

func status[T any](d *daemon) (value T) {
	if body, err := d.get("/api/status"); err == nil {
		_ = json.Unmarshal(body, &value) // callers wait for what they need
	}
	return value
}

func (d *daemon) attached() *daemon {
	testenv.Eventually(d.t, "the peer is attached", func() bool { return status[api.PeerStatus](d).Home != "" })
	return d
}

// school is a proxy with one film.
type school struct {
	*daemon
	film   []byte
	invite string
}

func newSchool(t *testing.T, host *netns.Host, flags ...string) *school {
	library := rig.NewLibrary(t)
	library.Close()
	s := &school{film: library.Put("film.bin", testenv.Bytes(1, 4<<20))}
	s.daemon = start(t, host, "coproxy", 4651, append([]string{"serve", "--origin", "films=" + library.Dir, "--cache", "512KiB"}, flags...)...)
	testenv.Eventually(t, "the proxy runs", func() bool { _, err := s.get("/healthz"); return err == nil })
	s.invite = s.must("invite")
	return s
}

func (s *school) peer(host *netns.Host, port int, flags ...string) *daemon {
	return start(s.t, host, "copeer", port, append([]string{"run", "--join", s.invite}, flags...)...)
}

func (s *school) plays(viewer *daemon) {
	if got, err := viewer.get("/v/films/film.bin"); err != nil || !bytes.Equal(got, s.film) {
		s.t.Errorf("%s got %d bytes and %v", viewer.url, len(got), err)
	}
}

func (s *school) wantOneCopy() {
	if got := status[api.ProxyStatus](s.daemon).Received.Origin; got != int64(len(s.film)) {
		s.t.Errorf("the origin sent %d bytes of a film of %d", got, len(s.film))
	}
}

// behindNAT returns a host whose only link leads to a masquerading router on wan.
func behindNAT(t *testing.T, wan *netns.Bridge, subnet string) *netns.Host {
	router, lan := wan.Add(), netns.NewBridge(t, subnet)
	gateway := lan.Plug(router)
	router.Forward()
	router.NFT(`table ip nat {
		chain out { type nat hook postrouting priority 100; oifname "eth0" masquerade; }
		chain unasked { type filter hook input priority 0; iifname "eth0" ct state new drop; }
	}`)
	inside := lan.Add()
	inside.IP("route add default via " + gateway)
	return inside
}

func TestThirtyPeersBehindOneNATJoinAndPlay(t *testing.T) {
	wan := netns.NewBridge(t, "10.1.0.0/24")
	s, office := newSchool(t, wan.Add()), behindNAT(t, wan, "192.168.1.0/24")
	var peers []*daemon
	for i := range 30 {
		peers = append(peers, s.peer(office, 5000+i))
	}
	for _, p := range peers {
		p.attached()
	}
	s.must("prefetch", "films/film.bin")
	var viewers sync.WaitGroup
	for _, p := range peers {
		viewers.Go(func() { s.plays(p) })
	}
	viewers.Wait()
	if here := len(status[api.ProxyStatus](s.daemon).Peers); here != 30 {
		t.Errorf("the proxy has %d peers", here)
	}
}

func TestPeersThatCannotReachEachOtherPlayThroughTheProxy(t *testing.T) {
	t.Parallel()
	lan := netns.NewBridge(t, "10.1.0.0/24")
	s, a, b := newSchool(t, lan.Add()), lan.Add(), lan.Add()
	a.NFT(fmt.Sprintf("table ip apart { chain in { type filter hook input priority 0; ip saddr %s drop; }; }", b.Addr))
	s.peer(a, 4660).attached()
	s.must("prefetch", "films/film.bin")
	viewer := s.peer(b, 4660).attached()
	s.plays(viewer)
	s.wantOneCopy()
	if got := status[api.PeerStatus](viewer).Received; got.Peers > 0 {
		t.Errorf("the viewer got %+v through a wall", got)
	}
}

func TestPeersBehindTwoNATsPunchAHole(t *testing.T) {
	t.Parallel()
	wan := netns.NewBridge(t, "10.1.0.0/24")
	s := newSchool(t, wan.Add())
	s.peer(behindNAT(t, wan, "192.168.1.0/24"), 4660).attached()
	s.must("prefetch", "films/film.bin")
	viewer := s.peer(behindNAT(t, wan, "192.168.2.0/24"), 4660, "--cache", "0").attached()
	// Until the hole is open, the proxy relays.
	testenv.Eventually(t, "chunks come directly", func() bool {
		s.plays(viewer)
		return t.Failed() || status[api.PeerStatus](viewer).Received.Peers > 0
	})
}

// withoutIPv6 sets an MTU too small for IPv6, which Linux then takes off the interface.
const withoutIPv6 = "link set eth0 mtu 1279"

func (s *school) move() {
	s.host.IP("addr del "+s.host.Addr+"/24 dev eth0", "addr add 10.1.0.99/24 dev eth0")
}

func TestAProxyThatComesBackAtAnotherAddressIsFoundByMDNS(t *testing.T) {
	t.Parallel()
	lan := netns.NewBridge(t, "10.1.0.0/24")
	// The containers' interfaces come first, and outnumber what a socket may join a group on.
	crowded := withContainers(netns.NewHost(t), 8)
	lan.Plug(crowded)
	s := newSchool(t, crowded)
	desktop := lan.Add()
	desktop.IP(withoutIPv6)
	member := s.peer(desktop, 4660).attached()
	s.kill()
	testenv.Eventually(t, "the peer has noticed", func() bool { return status[api.PeerStatus](member).Home == "" })
	s.move()
	s.host.IP(withoutIPv6)
	s.host.Start(s.program, s.args...)
	s.plays(member.attached())
	// The invite is from before the move.
	newcomer := lan.Add()
	newcomer.IP(withoutIPv6)
	s.plays(s.peer(newcomer, 4660).attached())
}

func TestAProxyWhoseAddressChangesUnderItCallsOnItsMembers(t *testing.T) {
	t.Parallel()
	lan := netns.NewBridge(t, "10.1.0.0/24")
	s := newSchool(t, lan.Add())
	member := s.peer(lan.Add(), 4660, "--mdns=false").attached()
	s.move()
	testenv.Eventually(t, "the member plays again", func() bool {
		got, _ := member.get("/v/films/film.bin") // it fails until then
		return bytes.Equal(got, s.film)
	})
}

func TestAPhoneOnTheLANWatchesButCannotControl(t *testing.T) {
	t.Parallel()
	lan := netns.NewBridge(t, "10.1.0.0/24")
	s, phone := newSchool(t, lan.Add()), &daemon{t: t, host: lan.Add(), url: "http://10.1.0.1:4651"}
	if _, err := phone.get("/healthz"); err == nil {
		t.Fatal("the gateway is open to the LAN without being told to be")
	}
	s.kill()
	s.host.Start(s.program, append(s.args, "--http", "0.0.0.0:4651")...)
	testenv.Eventually(t, "the gateway is open", func() bool { _, err := phone.get("/healthz"); return err == nil })
	s.plays(phone)
	for path, open := range map[string]bool{
		"/": true, "/playlist.m3u": true, "/api/library": true, "/api/status": false, "/api/dashboard": false, "/api/credits.csv": false, "/metrics": false,
	} {
		if _, err := phone.get(path); (err == nil) != open {
			t.Errorf("%s gives %v", path, err)
		}
	}
	endpoint, err := datadir.Find(s.dir, "coproxy")
	if err != nil {
		t.Fatal(err)
	}
	request, _ := http.NewRequest(http.MethodPost, phone.url+"/api/invite", nil)
	request.Header.Set("Authorization", "Bearer "+endpoint.Token)
	response, err := phone.host.Client().Do(request)
	if err != nil {
		t.Fatal(err)
	}
	if response.Body.Close(); response.StatusCode != http.StatusForbidden {
		t.Errorf("even with the token, a control from the LAN should be refused, not give %s", response.Status)
	}
}
