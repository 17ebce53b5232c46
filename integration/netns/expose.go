package netns

import (
	"context"
	"io"
	"net"
	"sync"
)

// Expose returns a loopback address outside that leads to a TCP address inside,
// for a program such as a browser that the test has to reach itself.
func (h *Host) Expose(inside string) string {
	h.t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		h.t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var relays sync.WaitGroup
	relays.Go(func() {
		for {
			outer, err := listener.Accept()
			if err != nil {
				return
			}
			relays.Go(func() { h.relay(ctx, outer, inside) })
		}
	})
	h.t.Cleanup(func() {
		cancel()
		listener.Close()
		relays.Wait()
	})
	return listener.Addr().String()
}

func (h *Host) relay(ctx context.Context, outer net.Conn, inside string) {
	defer outer.Close()
	inner, err := h.Dial(ctx, "tcp", inside)
	if err != nil {
		return
	}
	defer inner.Close()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	for _, way := range [][2]net.Conn{{outer, inner}, {inner, outer}} {
		go func() {
			_, _ = io.Copy(way[0], way[1]) // either side's end is the end of both
			hangUp()
		}()
	}
	<-ctx.Done()
}
