package backbone

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
	"github.com/copacc/copacc/wire"
)

// lan is real nodes in virtual time. Computer 0 is the proxy, and 1 to 3 hold a film.
type lan struct {
	rig.Swarm
	*nodetest.Network
	film    []byte
	hub     *swarm.Proxy
	holders []*swarm.Peer
	fetched int64
}

func onLAN(t *testing.T, upload units.Rate, story func(t *testing.T, l *lan)) {
	t.Parallel()
	library := rig.NewLibrary(t)
	library.Close()
	film := library.Put("film.mp4", rig.Film(t, clip.Options{Duration: 20 * time.Second, Bitrate: 4 * units.Mbit}))
	testenv.VirtualTime(t, func(t *testing.T) {
		l := &lan{film: film}
		l.Swarm, l.Network = rig.Simulate(t)
		l.hub = l.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: "films", Location: library.Dir}}, CacheBytes: 2 * mib, Revalidate: time.Hour})
		for range 3 {
			l.holders = append(l.holders, l.Peer(l.hub, peer.Config{CacheBytes: 32 * mib, UploadRate: int64(upload)}))
		}
		if _, err := l.hub.Now().Prefetch(t.Context(), "films/film.mp4"); err != nil {
			t.Fatal(err)
		}
		l.fetched = l.hub.Now().Status().Received.Origin
		story(t, l)
	})
}

// play watches the film without a stall, and returns the bytes that crossed the uplink.
func (l *lan) play(t *testing.T, viewer *swarm.Peer) int64 {
	t.Helper()
	seen, err := rig.Play(l.film, func() (io.ReadCloser, error) { return viewer.Now().Open(t.Context(), "films/film.mp4") })
	if err != nil || seen.Stalls > 0 || seen.Startup > 2*time.Second {
		t.Errorf("the viewer saw %+v and %v", seen, err)
	}
	return l.hub.Now().Status().Received.Origin - l.fetched
}

func TestWhenTheWiFiKeepsClientsApartTheProxyRelays(t *testing.T) {
	onLAN(t, units.Unlimited, func(t *testing.T, l *lan) {
		l.Lose(func(from, to int) bool { return from != 0 && to != 0 })
		viewer := l.Peer(l.hub, peer.Config{})
		if uplink := l.play(t, viewer); uplink > 0 || viewer.Now().Status().Received.Peers > 0 {
			t.Errorf("%d bytes crossed the uplink, and the viewer got %+v", uplink, viewer.Now().Status().Received)
		}
	})
}

func TestWhatSlowNeighboursCannotCarryComesFromTheOrigin(t *testing.T) {
	onLAN(t, 800_000/8, func(t *testing.T, l *lan) {
		// In 20 s they can send 6 MB of the 8 MB that the proxy lacks.
		uplink := l.play(t, l.Peer(l.hub, peer.Config{}))
		if t.Logf("%.1f MB crossed the uplink", float64(uplink)/1e6); uplink < 1_500_000 || uplink > 5_000_000 {
			t.Error("that should be about what the neighbours could not send")
		}
	})
}

func TestAPrivateViewerIsUnknownToItsNeighbours(t *testing.T) {
	onLAN(t, units.Unlimited, func(t *testing.T, l *lan) {
		const private = 4
		spoke := false
		l.Lose(func(from, to int) bool {
			spoke = spoke || from == private && to != 0 || to == private && from != 0
			return false
		})
		viewer := l.Peer(l.hub, peer.Config{Private: true, CacheBytes: 32 * mib, UploadRate: peer.Unlimited})
		uplink := l.play(t, viewer)
		for _, holder := range l.holders {
			holder.Close()
		}
		// What it holds still counts, by way of the proxy.
		uplink += l.play(t, l.Peer(l.hub, peer.Config{}))
		if synctest.Wait(); spoke || uplink > 0 {
			t.Errorf("it exchanged packets with a neighbour: %v; %d bytes crossed the uplink", spoke, uplink)
		}
	})
}

func TestALaptopThatSleptIsBackWithinSeconds(t *testing.T) {
	onLAN(t, units.Unlimited, func(t *testing.T, l *lan) {
		held := func() (bytes int64) {
			for _, p := range l.hub.Now().Status().Peers {
				bytes += p.Held
			}
			return bytes
		}
		before := held()
		l.Lose(func(from, to int) bool { return from == 1 || to == 1 })
		time.Sleep(10 * time.Minute)
		if held() >= before {
			t.Error("the index still lists the sleeper")
		}
		l.Lose(func(int, int) bool { return false })
		woke := time.Now()
		testenv.Eventually(t, "it has announced again", func() bool { return held() == before })
		if took := time.Since(woke); took > 10*time.Second {
			t.Errorf("that took %v", took)
		}
	})
}

func TestADownloadDoesNotStarveAViewer(t *testing.T) {
	onLAN(t, 2*units.Mbit, func(t *testing.T, l *lan) {
		// Three times 2 Mbit/s carry the film once, but not twice.
		saver, saved := l.Peer(l.hub, peer.Config{}), make(chan []byte)
		go func() {
			var got []byte
			if video, err := saver.Now().Download(t.Context(), "films/film.mp4"); err == nil {
				got, _ = io.ReadAll(video) // compared below
				video.Close()
			}
			saved <- got
		}()
		uplink := l.play(t, l.Peer(l.hub, peer.Config{}))
		if got := <-saved; !bytes.Equal(got, l.film) || uplink > 0 {
			t.Errorf("the download has %d bytes, and %d crossed the uplink", len(got), uplink)
		}
	})
}

func TestAnEvictedChunkIsAMissAndNoOffence(t *testing.T) {
	t.Parallel()
	s := newSite(t, 8*mib)
	forgetful, asked := s.impostor(t), make(chan struct{}, 1)
	forgetful.Claim(func(exchange.Want) (*chunk.Chunk, error) {
		select {
		case asked <- struct{}{}:
		default:
		}
		return nil, &wire.Failure{Cause: wire.Cause_CAUSE_MISS}
	}, forgetful.Manifest("films/film.bin"))
	fetched := s.library.Bytes()
	viewer := s.Peer(s.hub, peer.Config{})
	testenv.Eventually(t, "it has been asked", func() bool {
		rig.Expect(t, rig.Video(viewer.Now().URL(), "film.bin"), s.film)
		return len(asked) > 0
	})
	if s.blocked(forgetful.ID().String()) || s.library.Bytes() != fetched {
		t.Errorf("it was blocked, or %d bytes were fetched again", s.library.Bytes()-fetched)
	}
}

func TestNobodyStallsWhenPeersVanishAtOnce(t *testing.T) {
	for _, vanishing := range []int{4, 8} {
		t.Run(fmt.Sprint(vanishing, " of 8"), func(t *testing.T) {
			t.Parallel()
			library := rig.NewLibrary(t)
			library.Close()
			film := library.Put("film.mp4", rig.Film(t, clip.Options{Duration: 30 * time.Second, Bitrate: 2 * units.Mbit}))
			testenv.VirtualTime(t, func(t *testing.T) {
				l := &lan{film: film}
				l.Swarm, l.Network = rig.Simulate(t)
				l.hub = l.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: "films", Location: library.Dir}}, CacheBytes: mib, Revalidate: time.Hour})
				// They have room for one copy only.
				l.Lenders(l.hub, 8, 5*mib/4)
				if _, err := l.hub.Now().Prefetch(t.Context(), "films/film.mp4"); err != nil {
					t.Fatal(err)
				}
				l.fetched = l.hub.Now().Status().Received.Origin
				viewers := []*swarm.Peer{l.Peer(l.hub, peer.Config{}), l.Peer(l.hub, peer.Config{}), l.Peer(l.hub, peer.Config{})}
				time.AfterFunc(time.Second/2, func() {
					gone := func(computer int) bool { return computer >= 1 && computer <= vanishing }
					l.Lose(func(from, to int) bool { return gone(from) || gone(to) })
				})
				var playing sync.WaitGroup
				for _, viewer := range viewers {
					playing.Go(func() { l.play(t, viewer) })
					time.Sleep(time.Second)
				}
				playing.Wait()
				t.Logf("three viewings cost the uplink %.2f copies", float64(l.hub.Now().Status().Received.Origin-l.fetched)/float64(len(film)))
			})
		})
	}
}

func TestAPreparedFilmPlaysOverALinkOfHalfItsRate(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	library.Close()
	film := library.Put("film.mp4", rig.Film(t, clip.Options{Duration: 20 * time.Second, Bitrate: 4 * units.Mbit}))
	testenv.VirtualTime(t, func(t *testing.T) {
		s, network := rig.Simulate(t)
		hub := s.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: "films", Location: library.Dir}}, CacheBytes: 64 * mib, Revalidate: time.Hour})
		// The link has a tenth to spare for its packets' headers.
		s.Network = func() ([]string, []libp2p.Option) { return network.Link(1e6, 2.2e6) }
		laptop := s.Peer(hub, peer.Config{CacheBytes: 64 * mib}).Now()
		prepared, err := laptop.Prepare(t.Context(), "films/film.mp4", peer.Goal{Rate: int64(2 * units.Mbit)})
		if err != nil || prepared.Stored > prepared.Size*6/10 || laptop.Status().Cache.Pinned < prepared.Stored || prepared.KeyBytes == 0 {
			t.Fatalf("half the rate should take about half the film: %+v, %v", prepared, err)
		}
		seen, err := rig.Play(film, func() (io.ReadCloser, error) { return laptop.Open(t.Context(), "films/film.mp4") })
		if t.Logf("%+v, %+v", prepared, seen); err != nil || seen.Stalls > 0 || seen.Startup > 2*time.Second {
			t.Errorf("the viewer saw %+v and %v", seen, err)
		}
	})
}
