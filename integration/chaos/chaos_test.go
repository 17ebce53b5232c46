//go:build linux

package chaos

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

var (
	faultCount = flag.Int("faults", 25, "how many faults to inflict")
	seed       = flag.Uint64("seed", 1, "chooses the faults and the viewings")
	withClock  = flag.Bool("clock", false, "also make clocks jump, which needs a build of its own")
)

type chaos struct {
	t              *testing.T
	origin         *origin
	proxies, peers []*node
	// oneProxy keeps two proxies sound, so that there is always a path to the data.
	oneProxy sync.Mutex
	viewings atomic.Int64
	// The failed viewings, by their excuse.
	nodeAway, nobodyHadIt, replaced, unexcused atomic.Int64
}

func TestChaos(t *testing.T) {
	defer func() {
		if t.Failed() {
			t.Logf("to repeat these faults: go test ./integration/chaos -run Chaos -seed %d -faults %d -clock=%v -artifacts -v", *seed, *faultCount, *withClock)
		}
	}()
	lan := netns.NewBridge(t, "10.1.0.0/24")
	programs, faults := filepath.Dir(rig.Program(t, "copeer")), nodeFaults
	if *withClock {
		programs, faults = buildWithClock(t), append(faults, jump)
	}
	c := &chaos{t: t, origin: startOrigin(t, lan)}
	for i := range 3 {
		args := []string{"serve", "--origin", "films=" + c.origin.url, "--revalidate", "2s"}
		if i > 0 {
			args = append(args, "--join", c.proxies[0].invite("--proxy"))
		}
		c.proxies = append(c.proxies, newNode(t, lan, fmt.Sprint("proxy", i), filepath.Join(programs, "coproxy"), args...))
	}
	for i := range 6 {
		c.peers = append(c.peers, newNode(t, lan, fmt.Sprint("peer", i), filepath.Join(programs, "copeer"),
			"run", "--join", c.proxies[i%3].invite(), "--upload", uploadCap.String()))
	}
	immortals := []*node{c.proxies[0], c.peers[0]}
	for _, n := range immortals {
		n.immortal = true
	}

	ctx, stop := context.WithCancel(t.Context())
	var watchers sync.WaitGroup
	defer watchers.Wait()
	defer stop()
	for i, n := range append(c.peers[:4:4], c.proxies[0]) {
		watchers.Go(func() { c.view(ctx, n, rand.New(rand.NewPCG(*seed, uint64(i+1)))) })
	}
	watchers.Go(func() { c.watchCaps(ctx, c.peers[0]) })
	testenv.Eventually(t, "the swarm is warm", func() bool { return c.viewings.Load() >= 20 })
	before := measure(immortals)
	counts := c.inflict(faults, rand.New(rand.NewPCG(*seed, 0)))
	stop()
	watchers.Wait()

	var after usage
	for began := time.Now(); time.Since(began) < 3*time.Minute && !t.Failed(); time.Sleep(time.Second) {
		if after = measure(immortals); after.within(before) {
			break
		}
	}
	t.Logf("faults: %v\nof %d viewings, %d failed with their own node away, %d since nobody had the bytes, and %d since their version was replaced",
		counts, c.viewings.Load(), c.nodeAway.Load(), c.nobodyHadIt.Load(), c.replaced.Load())
	if count := c.unexcused.Load(); count > 0 {
		t.Errorf("%d failed without an excuse", count)
	}
	if t.Logf("before: %v\nafter: %v", before, after); !after.within(before) {
		t.Error("something leaks")
	}
}

// inflict starts the faults one after another, while earlier ones still last.
func (c *chaos) inflict(faults []fault, random *rand.Rand) map[string]int {
	var running sync.WaitGroup
	defer running.Wait()
	counts, all := map[string]int{}, slices.Concat(c.proxies, c.peers)
	for done := 0; done < *faultCount && !c.t.Failed(); done++ {
		time.Sleep(200 * time.Millisecond)
		// One in twenty outlasts every heartbeat.
		lasts := time.Duration(200+random.IntN(1300)) * time.Millisecond
		if random.IntN(20) == 0 {
			lasts = 8 * time.Second
		}
		n, f, own := all[random.IntN(len(all))], faults[random.IntN(len(faults))], rand.New(rand.NewPCG(random.Uint64(), 0))
		switch pick := random.IntN(40); {
		case pick == 0:
			counts["origin flaps"]++
			c.origin.busy.Lock()
			running.Go(func() {
				defer c.origin.busy.Unlock()
				defer c.origin.absent.begin()()
				c.origin.down.Store(true)
				time.Sleep(lasts)
				c.origin.down.Store(false)
			})
			continue
		case pick < 4:
			counts["origin changes a file"]++
			c.origin.versions[own.IntN(titles)].Add(1)
			continue
		case pick < 6:
			n, f = c.peers[len(c.peers)-1], lie // it has no viewer of its own
		}
		for f.fatal && n.immortal {
			f = faults[random.IntN(len(faults))]
		}
		counts[f.name]++
		held := []*sync.Mutex{&n.busy}
		if n.proxy {
			held = append(held, &c.oneProxy)
		}
		for _, lock := range held {
			lock.Lock()
		}
		running.Go(func() {
			f.inflict(n, lasts, own)
			for _, lock := range held {
				lock.Unlock()
			}
		})
	}
	return counts
}

// view reads one stretch after another through a node's gateway.
func (c *chaos) view(ctx context.Context, n *node, random *rand.Rand) {
	for ctx.Err() == nil && !c.t.Failed() {
		title, offset := int(float64(titles)*random.Float64()*random.Float64()), random.IntN(2)*random.IntN(titleSize)
		v := viewing{node: n, title: title, offset: offset, began: time.Now()}
		err := v.read()
		c.viewings.Add(1)
		if len(v.got) > 0 && !bytes.HasPrefix(content(title, v.version)[offset:], v.got) {
			c.t.Errorf("%s gave wrong bytes for version %d of title %d from %d", n.name, v.version, title, offset)
		} else if err != nil {
			c.judge(v, err)
		}
		time.Sleep(300 * time.Millisecond)
	}
}

// watchCaps holds a peer to its caps: the disk always, the upload over any five seconds.
func (c *chaos) watchCaps(ctx context.Context, n *node) {
	type sample struct {
		asked time.Time
		gave  int64
	}
	var samples []sample
	for ; ctx.Err() == nil; time.Sleep(500 * time.Millisecond) {
		asked := time.Now()
		status, err := n.status()
		if err != nil {
			continue
		}
		if status.Cache.Used > cacheSize {
			c.t.Errorf("%s uses %d bytes of disk", n.name, status.Cache.Used)
		}
		for _, earlier := range samples[max(0, len(samples)-20):] {
			if span := max(time.Since(earlier.asked), 5*time.Second); float64(status.Gave-earlier.gave) > 1.05*float64(uploadCap)*span.Seconds() {
				c.t.Errorf("%s sent %d bytes in %v", n.name, status.Gave-earlier.gave, span)
			}
		}
		samples = append(samples, sample{asked, status.Gave})
	}
}

// usage maps a node's name and a metric to its value.
type usage map[[2]string]float64

// slack is how much each metric may have grown: room for idle streams and pools,
// but not for something left behind by every tenth fault of a long run.
var slack = map[string]float64{"go_goroutines": 100, "process_open_fds": 15, "go_memstats_heap_inuse_bytes": 48 * mib}

func measure(nodes []*node) usage {
	u := usage{}
	for _, n := range nodes {
		for metric := range slack {
			u[[2]string{n.name, metric}] = n.metric(metric)
		}
	}
	return u
}

func (u usage) within(before usage) bool {
	for key, value := range u {
		if value < 0 || value > before[key]+slack[key[1]] {
			return false
		}
	}
	return true
}
