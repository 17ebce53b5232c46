package planning

import (
	"bytes"
	"io"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

const (
	// settle is how long news takes to spread, with room to spare.
	settle = 4 * time.Second
	// forget outlasts a proxy's memory of the chunks that have passed through it.
	forget = 31 * time.Second
)

// campus is real nodes on a simulated network, in virtual time.
type campus struct {
	rig.Swarm
	*nodetest.Network
	t     *testing.T
	dir   string
	films [][]byte
	// between is the time between two viewings.
	between time.Duration
}

func onCampus(t *testing.T, titles, size int, story func(*campus)) {
	t.Parallel()
	library := rig.NewLibrary(t)
	must(t, library.Close())
	c := &campus{dir: library.Dir, between: settle}
	for i := range titles {
		c.films = append(c.films, library.Put(file(i), testenv.Bytes(byte(i), size)))
	}
	testenv.VirtualTime(t, func(t *testing.T) {
		c.t = t
		c.Swarm, c.Network = rig.Simulate(t)
		story(c)
	})
}

func (c *campus) proxy(config proxy.Config) *swarm.Proxy {
	config.Libraries, config.Revalidate = []proxy.Library{{Name: rig.LibraryName, Location: c.dir}}, never
	return c.Proxy(config)
}

// read has a peer read some films, one after another.
func (c *campus) read(viewer *swarm.Peer, titles ...int) {
	c.t.Helper()
	for _, title := range titles {
		video, err := viewer.Now().Open(c.t.Context(), rig.LibraryName+"/"+file(title))
		must(c.t, err)
		got, err := io.ReadAll(video)
		if must(c.t, video.Close()); err != nil || !bytes.Equal(got, c.films[title]) {
			c.t.Fatalf("%s: %d bytes, and %v", file(title), len(got), err)
		}
		time.Sleep(c.between)
	}
}

// uplink returns what the proxies have read from the origin since they last started.
func (c *campus) uplink() (bytes int64) {
	for _, p := range c.Proxies() {
		bytes += p.Now().Status().Received.Origin
	}
	return bytes
}

// spare fails the test if something takes more than the disks of the swarm hold.
func (c *campus) spare(what string, do func()) {
	c.t.Helper()
	time.Sleep(forget)
	before := c.uplink()
	if do(); c.uplink() != before {
		c.t.Fatalf("%s took %d bytes from the origin", what, c.uplink()-before)
	}
}

func (c *campus) replan(at *swarm.Proxy) proxy.Plan {
	c.t.Helper()
	plan, err := at.Now().Replan(c.t.Context())
	must(c.t, err)
	return plan
}

// within fails the test unless a condition comes to hold in time.
func (c *campus) within(limit time.Duration, what string, holds func() bool) {
	c.t.Helper()
	began := time.Now()
	testenv.Eventually(c.t, what, holds)
	if c.t.Logf("%s after %v", what, time.Since(began)); time.Since(began) > limit {
		c.t.Errorf("that is more than %v", limit)
	}
}

func planOf(p *swarm.Proxy) proxy.Plan { return p.Now().Status().Plan }
