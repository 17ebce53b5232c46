package planning

import (
	"io"
	"math"
	"sync"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

// busiest samples what the first computers send until stop closes. For each it
// returns the most that it has sent in five seconds, as a share of its limit.
func busiest(pipes *nodetest.Pipes, limits []units.Rate, stop <-chan struct{}) []float64 {
	const window = 5
	worst, samples := make([]float64, len(limits)), make([][]int64, len(limits))
	for {
		for i, limit := range limits {
			samples[i] = append(samples[i], pipes.Sent(i))
			if last := len(samples[i]) - 1; last >= window {
				worst[i] = max(worst[i], float64(samples[i][last]-samples[i][last-window])/window/float64(limit))
			}
		}
		select {
		case <-stop:
			return worst
		case <-time.After(time.Second):
		}
	}
}

// withinLimits allows for the cap's own 2.4%, and for headers and control messages.
func withinLimits(t *testing.T, pipes *nodetest.Pipes, limits []units.Rate, story func()) {
	stop, result := make(chan struct{}), make(chan []float64)
	go func() { result <- busiest(pipes, limits, stop) }()
	story()
	close(stop)
	for i, share := range <-result {
		if t.Logf("the proxy of %v sent %.3f of that in its busiest five seconds", limits[i], share); share > 1.04 {
			t.Error("that is over its limit")
		}
	}
}

func TestAProxyKeepsToItsBandwidth(t *testing.T) {
	onCampus(t, 2, 4<<20, func(c *campus) {
		const limit = 4 * units.Mbit
		pipes := new(nodetest.Pipes)
		c.Swarm.Network = pipes.Link
		home := c.proxy(proxy.Config{Bandwidth: int64(limit)})
		// What the viewer asks for and what the lender is handed count together.
		lender, viewer := c.Lenders(home, 1, 1<<30)[0], c.Peer(home, peer.Config{})
		withinLimits(c.t, pipes, []units.Rate{limit}, func() { c.read(viewer, 0) })
		if lender.Now().Status().Cache.Used == 0 {
			c.t.Error("the lender was handed nothing")
		}

		config := home.Config
		config.Bandwidth = 0
		must(c.t, home.Now().Reload(config))
		began := time.Now()
		if c.read(viewer, 1); time.Since(began) > c.between+time.Second {
			c.t.Errorf("without a cap, reading took %v", time.Since(began)-c.between)
		}
	})
}

// Seven viewers at a time watch films of 1 Mbit/s behind a proxy without a
// disk. Two thin proxies hold the library. The flow placement weighs distance and
// space, but not bandwidth, so their random IDs decide which of them gets the
// favorite. It draws 6 Mbit/s, which must be well over the cap of either.
func TestAPlanSpreadsHotTitlesOverThinProxies(t *testing.T) {
	testenv.Long(t)
	const titles, audience, length = 4, 7, time.Minute
	limits := []units.Rate{40 * units.Mbit, 48 * units.Mbit / 10, 42 * units.Mbit / 10}
	library := rig.NewLibrary(t)
	must(t, library.Close())
	var films [][]byte
	var popularity []float64 // cumulative
	for i, sum := 0, 0.0; i < titles; i++ {
		films = append(films, library.Put(file(i), rig.Film(t, clip.Options{Duration: length, Bitrate: units.Mbit, Seed: i})))
		sum += math.Pow(float64(i+1), -3)
		popularity = append(popularity, sum)
	}
	origin := map[string]int64{}
	for _, placement := range []string{"auto", "flow"} {
		testenv.VirtualTime(t, func(t *testing.T) {
			c, pipes := &campus{Swarm: rig.NewSwarm(t), t: t, dir: library.Dir}, new(nodetest.Pipes)
			c.Swarm.Network = pipes.Link
			config := proxy.Config{
				Bandwidth: int64(limits[0]),
				Planning:  proxy.Planning{Placement: placement, OffPeak: "00:00-23:59"}, Sharing: proxy.Sharing{Scheme: "unicast"},
			}
			home := c.proxy(config)
			for _, limit := range limits[1:] {
				config.CacheBytes, config.Bandwidth = int64(len(films[0])*titles/2+1<<20), int64(limit)
				c.Proxy(config)
			}
			var viewers []*swarm.Peer
			for range 2 * audience {
				viewers = append(viewers, c.Peer(home, peer.Config{}))
			}
			evening := func(viewings int) (stalled time.Duration) {
				var players sync.WaitGroup
				var mu sync.Mutex
				for i := range viewings {
					// The golden ratio spreads the choices evenly.
					title, draw := 0, math.Mod(float64(i)*math.Phi, 1)*popularity[titles-1]
					for popularity[title] < draw {
						title++
					}
					players.Go(func() {
						seen, err := rig.Play(films[title], func() (io.ReadCloser, error) {
							return viewers[i%len(viewers)].Now().Open(t.Context(), rig.LibraryName+"/"+file(title))
						})
						if err != nil {
							t.Error(err)
						}
						mu.Lock()
						defer mu.Unlock()
						stalled += seen.Stalled
					})
					time.Sleep(length / audience)
				}
				players.Wait()
				return stalled
			}
			withinLimits(t, pipes, limits, func() {
				evening(40)
				c.replan(home)
				time.Sleep(5 * time.Minute)
				before := c.uplink()
				stalled := evening(40)
				origin[placement] = c.uplink() - before
				t.Logf("placement %s: the origin sent %.1f films for 40 viewings, which stalled for %v", placement, float64(origin[placement])/float64(len(films[0])), stalled)
			})
		})
	}
	if origin["auto"] >= origin["flow"]/2 {
		t.Error("heeding the limits did not halve what the origin sends")
	}
}
