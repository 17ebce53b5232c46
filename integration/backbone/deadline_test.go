package backbone

import (
	"io"
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

const (
	slowHolders = 6
	holderCap   = 2 * units.Mbit
	filmRate    = 8 * units.Mbit
	// fourSeconds is what the proxy can hold of the film.
	fourSeconds = 4 * mib
	sampleEvery = 100 * time.Millisecond
)

// overCap samples what holders have sent until stop closes. It returns the most
// that any sent in five seconds, as a share of its cap.
func overCap(stop <-chan struct{}, gave ...func() int64) (worst float64) {
	type sample struct {
		before, after time.Time
		bytes         int64
	}
	samples := make([][]sample, len(gave))
	for {
		for i, read := range gave {
			latest := sample{before: time.Now(), bytes: read(), after: time.Now()}
			for _, earlier := range samples[i] {
				if span := latest.after.Sub(earlier.before); span >= 5*time.Second {
					worst = max(worst, float64(latest.bytes-earlier.bytes)/span.Seconds()/float64(holderCap))
				}
			}
			samples[i] = append(samples[i], latest)
		}
		select {
		case <-stop:
			return worst
		case <-time.After(sampleEvery):
		}
	}
}

// TestSixSlowPeersCarryAFastFilm runs real nodes in virtual time, where a busy
// machine cannot cause a stall. The benchmark below does the same with processes.
func TestSixSlowPeersCarryAFastFilm(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	library.Close()
	film := library.Put("film.mp4", rig.Film(t, clip.Options{Duration: 24 * time.Second, Bitrate: filmRate}))
	testenv.VirtualTime(t, func(t *testing.T) {
		s, network := rig.Simulate(t)
		hub := s.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: "films", Location: library.Dir}}, CacheBytes: fourSeconds, Revalidate: time.Hour})
		var gave []func() int64
		var holders []*swarm.Peer
		for range slowHolders {
			holder := s.Peer(hub, peer.Config{CacheBytes: 16 * mib, UploadRate: int64(holderCap)})
			holders, gave = append(holders, holder), append(gave, func() int64 { return holder.Now().Status().Gave })
		}
		if _, err := hub.Now().Prefetch(t.Context(), "films/film.mp4"); err != nil {
			t.Fatal(err)
		}
		fetched := hub.Now().Status().Received.Origin
		viewer := s.Peer(hub, peer.Config{CacheBytes: 64 * mib})

		stop, worst := make(chan struct{}), make(chan float64)
		go func() { worst <- overCap(stop, gave...) }()
		time.AfterFunc(8*time.Second, func() { network.Lose(func(from, to int) bool { return from == 1 || to == 1 }) })
		seen, err := rig.Play(film, func() (io.ReadCloser, error) { return viewer.Now().Open(t.Context(), "films/film.mp4") })
		close(stop)
		share := <-worst
		if err != nil || seen.Startup > 2*time.Second || seen.Stalls > 0 || share > 1.05 || share < 0.8 {
			t.Errorf("the viewer saw %+v and %v; the busiest holder sent %.3f of its cap", seen, err, share)
		}
		if again := hub.Now().Status().Received.Origin - fetched; again > 0 {
			t.Errorf("%d bytes crossed the uplink, although the neighbours could carry the film", again)
		}
		if slices.ContainsFunc(holders, func(p *swarm.Peer) bool { return p.Now().Status().Gave < mib }) {
			t.Errorf("not all holders took part: %v", viewer.Now().Status().Sources)
		}
	})
}

func BenchmarkSixSlowPeers(b *testing.B) {
	library := rig.NewLibrary(b)
	film := library.Put("film.mp4", rig.Film(b, clip.Options{Duration: 40 * time.Second, Bitrate: filmRate}))
	hub := rig.StartProxy(b, "--origin", library.Flag(), "--cache", "4MiB")
	var holders []*rig.Peer
	var gave []func() int64
	for i := range slowHolders {
		holder := rig.StartPeer(b, hub, "--cache", "32MiB", "--upload", "2Mbit")
		if holders = append(holders, holder); i > 0 { // a frozen one would not answer
			gave = append(gave, func() int64 { return holder.Status().Gave })
		}
	}
	hub.Must("prefetch", "films/film.mp4")
	library.Close()
	viewer := rig.StartPeer(b, hub, "--cache", "0")
	for b.Loop() {
		stop, worst := make(chan struct{}), make(chan float64)
		go func() { worst <- overCap(stop, gave...) }()
		freezing := time.AfterFunc(10*time.Second, holders[0].Freeze)
		seen, err := rig.PlayURL(film, rig.Video(viewer.URL, "film.mp4"))
		close(stop)
		freezing.Stop()
		holders[0].Thaw()
		if err != nil {
			b.Fatal(err)
		}
		b.ReportMetric(seen.Startup.Seconds(), "startup-s")
		b.ReportMetric(float64(seen.Stalls), "stalls")
		b.ReportMetric(<-worst, "worst-5s/cap")
	}
}
