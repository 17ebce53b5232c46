package netns

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
)

// A link's queue holds one round trip of packets, and at least leastQueue.
const leastQueue = 100 * time.Millisecond

// Link is a line between two hosts with a rate and a delay. It carries IP packets,
// so TCP's handshakes, slow start and losses on it are real.
type Link struct {
	// Near and Far are the addresses of its ends.
	Near, Far string
	down      atomic.Int64
}

// NewLink joins two hosts that have no other link of this kind.
func NewLink(near, far *Host, rate units.Rate, roundTrip time.Duration) *Link {
	near.t.Helper()
	l := &Link{Near: "192.0.2.1", Far: "192.0.2.2"}
	a, b := near.tunnel(l.Near, l.Far), far.tunnel(l.Far, l.Near)
	var carriers sync.WaitGroup
	carriers.Go(func() { carry(a, b, rate, roundTrip, new(atomic.Int64)) })
	carriers.Go(func() { carry(b, a, rate, roundTrip, &l.down) })
	near.t.Cleanup(func() {
		a.Close()
		b.Close()
		carriers.Wait()
	})
	return l
}

// Down returns the bytes that have crossed from the far end, with their headers.
func (l *Link) Down() int64 { return l.down.Load() }

func (h *Host) tunnel(own, other string) (device *os.File) {
	h.t.Helper()
	const name = "line0"
	err := h.enter(func() (err error) {
		// Each connection starts afresh, whatever the one before it learned.
		if err = os.WriteFile("/proc/sys/net/ipv4/tcp_no_metrics_save", []byte("1"), 0o600); err == nil {
			device, err = openTunnel(name)
		}
		return err
	})
	if err != nil {
		testenv.Missing(h.t, "a TUN device cannot be made: "+err.Error())
	}
	h.IP(fmt.Sprintf("addr add %s peer %s dev %s", own, other, name), "link set "+name+" txqueuelen 10000 up")
	return device
}

// carry takes packets one way until a device is closed.
func carry(from, to *os.File, rate units.Rate, roundTrip time.Duration, crossed *atomic.Int64) {
	type packet struct {
		bytes   []byte
		arrives time.Time
	}
	flying := make(chan packet, 1<<15)
	go func() {
		defer close(flying)
		var free time.Time
		for {
			bytes := make([]byte, 1500)
			n, err := from.Read(bytes)
			if err != nil {
				return
			}
			now := time.Now()
			if queued := max(free.Sub(now), 0); queued < max(roundTrip, leastQueue) {
				free = now.Add(queued + time.Duration(n)*time.Second/time.Duration(rate))
				flying <- packet{bytes[:n], free.Add(roundTrip / 2)}
			}
		}
	}()
	for p := range flying {
		time.Sleep(time.Until(p.arrives))
		if n, err := to.Write(p.bytes); err == nil {
			crossed.Add(int64(n))
		}
	}
}
