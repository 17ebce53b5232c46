package planning

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

func TestFullCachesTradeTitlesWithoutTheUplink(t *testing.T) {
	onCampus(t, 2, mib, func(c *campus) {
		home := c.proxy(proxy.Config{CacheBytes: mib})
		c.Lenders(home, 1, mib)
		guest := c.Peer(home, peer.Config{})
		fromProxy := func(title int) bool {
			before := guest.Now().Status().Received.Peers
			c.read(guest, title)
			return guest.Now().Status().Received.Peers == before
		}
		c.read(guest, 0, 0, 0, 1)
		if plan := planOf(home); plan.Version != 0 {
			c.t.Fatalf("four viewings have led to plan %+v", plan)
		}
		c.replan(home)
		c.read(guest, 0, 1)
		c.spare("a trade", func() {
			if !fromProxy(0) || fromProxy(1) {
				c.t.Error("the favorite is not on the proxy, and the other on the peer")
			}
			c.read(guest, slices.Repeat([]int{1}, 8)...)
			c.replan(home)
			c.read(guest, 0, 1) // the guest may first ask where they were, and get them relayed
			if fromProxy(0) || !fromProxy(1) {
				c.t.Error("the titles have not traded places")
			}
		})
	})
}

func TestAPlanSpansNeighborhoodsAndReachesAProxyThatMissedIt(t *testing.T) {
	onCampus(t, 4, mib, func(c *campus) {
		busy, quiet, late := c.proxy(proxy.Config{CacheBytes: mib}), c.proxy(proxy.Config{CacheBytes: 2 * mib}), c.proxy(proxy.Config{})
		c.Lenders(quiet, 1, mib)
		guest := c.Peer(busy, peer.Config{})
		c.read(guest, 0, 0, 0, 1, 2, 3)
		must(c.t, late.Close())
		plan := c.replan(busy)
		if plan != planOf(quiet) || plan.Cost >= plan.UncachedCost/2 {
			c.t.Errorf("the plans are %+v and %+v", plan, planOf(quiet))
		}
		c.read(guest, 0, 1, 2, 3)
		c.spare("a library that just fits the swarm", func() { c.read(guest, 3, 2, 1, 0) })
		must(c.t, late.Start(c.t.Context()))
		c.within(10*time.Second, "all have the plan", func() bool { return planOf(late).Version > 0 && planOf(late) == planOf(busy) })
	})
}

func TestThePlanIsFilledFromTheOriginOnlyOffPeak(t *testing.T) {
	onCampus(t, 3, mib, func(c *campus) {
		opens := time.Now().Add(3 * time.Minute)
		home := c.proxy(proxy.Config{Planning: proxy.Planning{OffPeak: opens.Format("15:04-") + opens.Add(time.Hour).Format("15:04")}})
		guest := c.Peer(home, peer.Config{})
		c.read(guest, 0, 0, 1, 1, 2)
		c.Lenders(home, 1, 2*mib)
		c.spare("a plan by day", func() {
			c.replan(home)
			time.Sleep(time.Until(opens) - time.Minute)
		})
		before := c.uplink()
		time.Sleep(2 * time.Minute)
		if filled := c.uplink() - before; filled != 2*mib {
			c.t.Errorf("%d bytes were fetched off peak", filled)
		}
		c.spare("the next morning", func() { c.read(guest, 0, 1) })
	})
}

func TestPrefetchMakesRoomInAFullPlan(t *testing.T) {
	onCampus(t, 3, mib, func(c *campus) {
		home := c.proxy(proxy.Config{CacheBytes: mib})
		c.Lenders(home, 1, mib)
		guest := c.Peer(home, peer.Config{})
		c.read(guest, 0, 0, 0, 0, 1)
		c.replan(home)
		files, err := home.Now().Prefetch(c.t.Context(), rig.LibraryName+"/"+file(2))
		if err != nil || files[0].Held != mib {
			c.t.Fatalf("prefetched %+v, and %v", files, err)
		}
		time.Sleep(settle)
		c.spare("the prefetched title", func() { c.read(guest, 2) })
	})
}

func TestAPlanCutsHorizontallyForSlowPeers(t *testing.T) {
	onCampus(t, 1, 4*mib, func(c *campus) {
		home := c.proxy(proxy.Config{CacheBytes: mib})
		var lenders []*swarm.Peer
		for range 4 {
			lenders = append(lenders, c.Peer(home, peer.Config{CacheBytes: 8 * mib, UploadRate: 400_000}))
		}
		guest := c.Peer(home, peer.Config{})
		c.read(guest, 0)
		c.replan(home)
		time.Sleep(settle)
		var held int64
		for _, lender := range lenders {
			cache := lender.Now().Status().Cache
			if held += cache.Used; cache.Pinned < mib/2 || cache.Pinned > mib {
				c.t.Errorf("a peer has %+v, and not a quarter of the suffix pinned", cache)
			}
		}
		if held < 2*3*mib {
			c.t.Errorf("the peers hold %d bytes, and so no spare copy of the suffix", held)
		}
	})
}

// Parts are met as files, and must be planned as one row.
func TestARenditionKeepsItsFirstSegments(t *testing.T) {
	const segments = 8
	onCampus(t, segments, mib/2, func(c *campus) {
		playlist := "#EXTM3U\n#EXT-X-TARGETDURATION:2\n"
		for i := range segments {
			playlist += "#EXTINF:2,\n" + file(i) + "\n"
		}
		must(c.t, os.WriteFile(filepath.Join(c.dir, "index.m3u8"), []byte(playlist+"#EXT-X-ENDLIST\n"), 0o600))
		home := c.proxy(proxy.Config{CacheBytes: mib})
		c.Lenders(home, 1, mib)
		guest := c.Peer(home, peer.Config{})
		_, err := guest.Now().Open(c.t.Context(), rig.LibraryName+"/index.m3u8")
		must(c.t, err)
		c.read(guest, eight...)
		if plan := planOf(home); plan.Version != 0 {
			c.t.Errorf("one viewing has led to plan %+v", plan)
		}
		c.replan(home)
		c.read(guest, eight...)
		c.spare("the first half", func() { c.read(guest, 0, 1, 2, 3) })
	})
}
