package backbone

import (
	"io"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"go.uber.org/fx"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
	"github.com/copacc/copacc/wire"
)

// Two holders of 5 Mbit/s have two films. A viewer without a disk needs all of
// their rate for a long scene, during which the other viewer's film peaks too.
// Holders that take no bookings leave each viewer with a constant RAF.
func TestPeaksAreStaggered(t *testing.T) {
	testenv.Long(t)
	library := rig.NewLibrary(t)
	library.Close()
	viewings := []struct {
		name  string
		cache int64
		peak  clip.Peak
		film  []byte
	}{
		{name: "long.mp4", peak: clip.Peak{From: 40 * time.Second, To: 70 * time.Second, Bitrate: 12 * units.Mbit}},
		{name: "sharp.mp4", cache: 256 * mib, peak: clip.Peak{From: 60 * time.Second, To: 70 * time.Second, Bitrate: 16 * units.Mbit}},
	}
	for i, v := range viewings {
		viewings[i].film = library.Put(v.name, rig.Film(t, clip.Options{Duration: 80 * time.Second, Bitrate: units.Mbit / 2, Peak: v.peak, Seed: i}))
	}
	for _, books := range []bool{true, false} {
		testenv.VirtualTime(t, func(t *testing.T) {
			s, network := rig.Simulate(t)
			hub := s.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: "films", Location: library.Dir}}, CacheBytes: 2 * mib, Revalidate: time.Hour})
			var hosts []host.Host
			s.Network = func() ([]string, []libp2p.Option) {
				listen, options := network.Link(1e9, 1e9)
				return listen, append(options, libp2p.WithFxOption(fx.Invoke(func(h host.Host) { hosts = append(hosts, h) })))
			}
			for range 2 {
				s.Peer(hub, peer.Config{CacheBytes: 64 * mib, UploadRate: int64(5 * units.Mbit)})
			}
			for _, h := range hosts {
				if !books {
					h.RemoveStreamHandler(wire.ProtocolBook)
				}
			}
			if _, err := hub.Now().Prefetch(t.Context(), "films/long.mp4", "films/sharp.mp4"); err != nil {
				t.Fatal(err)
			}
			fetched := hub.Now().Status().Received.Origin
			var players sync.WaitGroup
			seen := make([]rig.Playback, len(viewings))
			for i, v := range viewings {
				viewer := s.Peer(hub, peer.Config{CacheBytes: v.cache})
				players.Go(func() {
					var err error
					if seen[i], err = rig.Play(v.film, func() (io.ReadCloser, error) { return viewer.Now().Open(t.Context(), "films/"+v.name) }); err != nil {
						t.Error(err)
					}
				})
			}
			players.Wait()
			again := hub.Now().Status().Received.Origin - fetched
			t.Logf("with bookings: %v; the origin sent %d bytes, and the viewers saw %+v", books, again, seen)
			if carried := again == 0 && seen[0].Stalls+seen[1].Stalls == 0; carried != books {
				t.Error("the holders alone should carry both films with bookings, and not without")
			}
		})
	}
}
