// Package planning tests proxies that cooperate, and the plans that they make.
package planning

import (
	"bytes"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

const (
	mib   = 1 << 20
	never = 24 * time.Hour
)

// town is some neighborhoods in front of one library.
type town struct {
	rig.Swarm
	t       *testing.T
	library *rig.Library
	proxies []*swarm.Proxy
}

func newTown(t *testing.T, caches ...int64) *town {
	t.Parallel()
	w := &town{t: t, library: rig.NewLibrary(t), Swarm: rig.NewSwarm(t)}
	for _, cache := range caches {
		w.proxies = append(w.proxies, w.Proxy(proxy.Config{Libraries: w.library.Config(), CacheBytes: cache, Revalidate: never}))
	}
	return w
}

// guest adds a peer that lends nothing, and returns its gateway.
func (w *town) guest(home *swarm.Proxy) string { return w.Peer(home, peer.Config{}).Now().URL() }

// stock puts films of one size in the library.
func (w *town) stock(count, size int) (films [][]byte) {
	for i := range count {
		films = append(films, w.library.Put(file(i), testenv.Bytes(byte(i), size)))
	}
	return films
}

func (w *town) expectUplink(want int) {
	w.t.Helper()
	if got := w.library.Bytes(); got != int64(want) {
		w.t.Fatalf("the origin has sent %d bytes, want %d", got, want)
	}
}

func heldByPeers(p *swarm.Proxy) (held int64) {
	for _, each := range p.Now().Status().Peers {
		held += each.Held
	}
	return held
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAColdTitleCrossesTheUplinkOnce(t *testing.T) {
	w := newTown(t, 64*mib, 64*mib, 64*mib)
	films := w.stock(4, 2*mib)
	var gateways []string
	for _, home := range w.proxies {
		gateways = append(gateways, w.guest(home))
	}
	for i, film := range films[:2] {
		for _, gateway := range gateways {
			rig.Expect(t, rig.Video(gateway, file(i)), film)
		}
	}
	w.expectUplink(4 * mib)

	var viewers sync.WaitGroup
	for i := 2; i < len(films); i++ {
		for _, gateway := range gateways {
			viewers.Go(func() {
				if response, err := rig.Try(http.MethodGet, rig.Video(gateway, file(i))); err != nil || !bytes.Equal(response.Body, films[i]) {
					t.Errorf("%s at %s: status %d, %v", file(i), gateway, response.Status, err)
				}
			})
		}
	}
	viewers.Wait()
	w.expectUplink(8 * mib)
}

func TestAProxyWithoutTheLibraryServesIt(t *testing.T) {
	w := newTown(t, 8*mib)
	film, bare := w.stock(1, mib)[0], w.Proxy(proxy.Config{CacheBytes: 16 * mib})
	guest := w.guest(bare)
	rig.Expect(t, rig.Video(guest, file(0)), film)
	if status := rig.Get(t, rig.Video(guest, "none.bin")).Status; status != http.StatusNotFound {
		t.Errorf("a missing file gives status %d", status)
	}
	if received := bare.Now().Status().Received; received.Origin != 0 || received.Proxies != mib {
		t.Errorf("the proxy without the library has received %+v", received)
	}
	must(t, w.proxies[0].Close())
	rig.Expect(t, rig.Video(guest, file(0)), film)
}

func TestARevocationReachesAllProxies(t *testing.T) {
	w := newTown(t, mib, 2*mib, 3*mib)
	w.stock(1, mib)
	out := w.Peer(w.proxies[1], peer.Config{})
	// Neither its home nor the coordinator puts it out.
	must(t, w.proxies[0].Now().Revoke(out.Now().ID()))
	testenv.Eventually(t, "no proxy has the peer", func() bool {
		return out.Now().Status().Problem != "" && !slices.ContainsFunc(w.proxies, func(p *swarm.Proxy) bool {
			return slices.ContainsFunc(p.Now().Status().Peers, func(each api.PeerInfo) bool { return each.ID == out.Now().ID() })
		})
	})
	if status := rig.Get(t, rig.Video(out.Now().URL(), file(0))).Status; status == http.StatusOK {
		t.Error("a revoked peer still plays")
	}
}

func TestAWithdrawnInviteIsRefusedAtOnceByAllProxies(t *testing.T) {
	w := newTown(t, mib, 2*mib, 3*mib)
	invite, err := w.proxies[1].Now().InvitePeer(time.Hour)
	must(t, err)
	must(t, w.proxies[0].Now().Withdraw(invite))
	if err := peer.Join(t.Context(), t.TempDir(), invite); err == nil || !strings.Contains(err.Error(), "withdrawn") {
		t.Errorf("joining gives %v", err)
	}
}
