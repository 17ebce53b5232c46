package multicast

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

func TestAChunkArrivesIntactWhateverIsHeard(t *testing.T) {
	const size = 100*packetSize + 7
	data := testenv.Bytes(1, size)
	// hearing passes on the datagrams that edit returns.
	hearing := func(edit func(number int, datagram []byte) []byte) func(*Cast, *Receiver) {
		return func(c *Cast, r *Receiver) {
			number := 0
			for datagram := range c.datagrams {
				if len(datagram) > 100 && bytes.Contains(data, datagram[40:72]) {
					t.Error("a datagram shows the chunk's bytes")
				}
				r.hear(edit(number, datagram))
				number++
			}
		}
	}
	all := hearing(func(_ int, d []byte) []byte { return d })
	for _, c := range []struct {
		name     string
		network  func(*Cast, *Receiver)
		repaired int
	}{
		{"all", all, 0},
		{"all twice", func(c *Cast, r *Receiver) { all(c, r); all(c, r) }, 0},
		{"nothing", func(*Cast, *Receiver) {}, size},
		{"three are lost", hearing(func(n int, d []byte) []byte { return d[:min(n%50, 1)*len(d)] }), 2*packetSize + 7},
		{"one is damaged and one cut short", hearing(func(n int, d []byte) []byte {
			switch n {
			case 3:
				d[50] ^= 1
			case 4:
				d = d[:600]
			}
			return d
		}), 2 * packetSize},
		{"other bytes under the same key", func(c *Cast, r *Receiver) {
			all(&Cast{c.serial, c.key, chunk.Of(testenv.Bytes(2, size))}, r)
			all(c, r)
		}, size},
	} {
		t.Run(c.name, func(t *testing.T) {
			testenv.VirtualTime(t, func(t *testing.T) {
				near, far := net.Pipe()
				var receiver Receiver
				var serving sync.WaitGroup
				defer serving.Wait()
				defer near.Close()
				sent := exchange.Delivery{Key: chunk.Key{Title: wire.TitleID{1}, Index: 5}, Viewing: 9}
				serving.Go(func() {
					_ = receiver.Serve(far, func(d exchange.Delivery) bool {
						return bytes.Equal(d.Chunk.Data, data) && d.Key == sent.Key && d.Viewing == sent.Viewing
					})
				})
				line, err := NewLine(near)
				if err != nil {
					t.Fatal(err)
				}
				cast := NewCast(chunk.Of(data))
				c.network(cast, &receiver)
				if kept, repaired, err := line.Announce(cast, sent); !kept || repaired != c.repaired || err != nil {
					t.Errorf("kept is %v after %d bytes of repair, want %d: %v", kept, repaired, c.repaired, err)
				}
			})
		})
	}
}

func TestRepairsAreBounded(t *testing.T) {
	for _, asks := range [][][]uint32{{{2}}, {{0, 1, 0}}, {{0}, {0}, {0}}} {
		var fromPeer bytes.Buffer
		for _, packets := range slices.Concat([][]uint32{nil}, asks) {
			_ = wire.WriteMessage(&fromPeer, &wire.Missing{Packets: packets})
		}
		line, _ := NewLine(&fromPeer)
		line.stream = &bytes.Buffer{}
		if _, _, err := line.Announce(NewCast(chunk.Of(make([]byte, 2*packetSize))), exchange.Delivery{}); !errors.Is(err, errBadRepair) {
			t.Errorf("asking for %v gave %v", asks, err)
		}
	}
}

func TestOthersCastsTakeBoundedMemory(t *testing.T) {
	var r Receiver
	c := chunk.Of(make([]byte, wire.DefaultChunkSize))
	for range 80 {
		for datagram := range NewCast(c).datagrams {
			r.hear(datagram)
		}
	}
	if r.held > maxHeard || len(r.casts) < 32 {
		t.Errorf("%d datagrams of %d casts are held", r.held, len(r.casts))
	}
}

func TestParseGroup(t *testing.T) {
	for text, good := range map[string]bool{
		"239.255.46.50:4652": true, "[ff12::4650]:4652": true,
		"239.255.46.50": false, "239.255.46.50:0": false, "10.0.0.1:4652": false, "films:4652": false, "": false,
	} {
		if _, err := ParseGroup(text); good != (err == nil) {
			t.Errorf("%q: %v", text, err)
		}
	}
}
