package planning

import (
	"io"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

func TestTheHalvesOfAPartitionPlanApartAndMerge(t *testing.T) {
	for name, lasts := range map[string]time.Duration{"brief": 0, "long": time.Minute} {
		t.Run(name, func(t *testing.T) {
			onCampus(t, 4, mib/2, func(c *campus) {
				strong, middle, weak := c.proxy(proxy.Config{CacheBytes: 8 * mib}), c.proxy(proxy.Config{CacheBytes: 6 * mib}), c.proxy(proxy.Config{CacheBytes: 4 * mib})
				left, right := c.Peer(strong, peer.Config{}), c.Peer(weak, peer.Config{})
				c.read(left, 0)
				first := c.replan(weak)

				video, err := right.Now().Open(c.t.Context(), rig.LibraryName+"/"+file(1))
				must(c.t, err)
				defer video.Close()
				isLeft := func(computer int) bool { return computer == 0 || computer == 3 }
				c.Lose(func(from, to int) bool { return isLeft(from) != isLeft(to) })
				played := make(chan error, 1)
				go func() {
					_, err := io.Copy(io.Discard, video)
					played <- err
				}()
				c.within(10*time.Second, "each half has a coordinator", func() bool {
					return weak.Now().Status().Coordinator == middle.Now().ID() && len(strong.Now().Status().Proxies) == 1
				})
				must(c.t, <-played)
				c.read(left, 2)
				c.read(right, 2, 3)
				c.replan(strong)
				apart := c.replan(weak)
				if apart.Term <= first.Term || planOf(strong).Term != first.Term {
					c.t.Errorf("the terms are %d and %d, after %d", planOf(strong).Term, apart.Term, first.Term)
				}
				time.Sleep(lasts)

				c.Lose(func(int, int) bool { return false })
				c.within(10*time.Second, "there is one coordinator and one plan", func() bool {
					return c.Agreed() && planOf(strong).Term > apart.Term && planOf(strong) == planOf(middle) && planOf(strong) == planOf(weak)
				})
				c.spare("what the other half has fetched", func() {
					c.read(left, 1, 3)
					c.read(right, 0)
				})
			})
		})
	}
}

// Among eight titles, the proxy that goes is all but sure to keep some.
var eight = []int{0, 1, 2, 3, 4, 5, 6, 7}

func diskless(c *campus) (proxies []*swarm.Proxy) {
	for range 3 {
		proxies = append(proxies, c.proxy(proxy.Config{}))
	}
	return proxies
}

func TestAPeerThatMovesBringsItsChunks(t *testing.T) {
	onCampus(t, len(eight), mib/2, func(c *campus) {
		proxies := diskless(c)
		lender := c.Lenders(proxies[0], 1, 16*mib)[0]
		c.read(lender, eight...)
		must(c.t, proxies[0].Close())
		c.within(10*time.Second, "the peer has moved", func() bool { return c.Agreed() && heldByPeers(proxies[1])+heldByPeers(proxies[2]) == 4*mib })
		c.spare("what the peer has brought", func() {
			for _, home := range proxies[1:] {
				c.read(c.Peer(home, peer.Config{}), eight...)
			}
		})
	})
}
