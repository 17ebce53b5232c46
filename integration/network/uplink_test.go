package network

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/internal/web/webtest"
)

func TestAColdFilmCrossesAThinLinkOnceAndThenPlaysFromPeers(t *testing.T) {
	t.Parallel()
	dir, tab := t.TempDir(), webtest.Chromium(t)
	var size int64
	for _, name := range []string{"last.mp4", "first.mp4"} {
		rig.MakeFilm(t, dir, name, 4*units.Mbit, 8*time.Second)
		info, err := os.Stat(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		size += info.Size()
	}
	site := rig.NewSite(t, dir, 12*units.Mbit, 60*time.Millisecond)
	hub := site.StartProxy("--cache", "512KiB", "--revalidate", "1h")
	first := site.StartPeer(hub)
	site.StartPeer(hub)
	site.StartPeer(hub)

	watch := func(viewer *rig.Peer) {
		var mpv sync.WaitGroup
		defer mpv.Wait()
		mpv.Go(func() {
			if _, err := rig.MPV(t, site.Near, rig.Video(viewer.Inside, "last.mp4"), time.Minute, "--speed=4"); err != nil {
				t.Error(err)
			}
		})
		const video = `document.querySelector("video")`
		webtest.Do(t, tab, chromedp.Navigate(viewer.URL+"/#watch=films/first.mp4"))
		webtest.Wait(t, tab, video+`?.readyState >= 2`)
		webtest.Eval[bool](t, tab, fmt.Sprintf(`(%[1]s.muted = true, %[1]s.playbackRate = 4, %[1]s.play(), true)`, video))
		webtest.Wait(t, tab, video+`.ended && !`+video+`.error`)
	}
	watch(first)
	// The start of the chunk that holds the index at the end follows in the background.
	testenv.Eventually(t, "the caches hold both films", func() bool {
		status := hub.Status()
		return status.Received.Origin >= size && status.Uplink.Rate == 0
	})
	read, crossed := hub.Status().Received.Origin, site.Link.Down()
	if read > size+size/20 {
		t.Errorf("%d bytes were read of films of %d", read, size)
	}

	second := site.StartPeer(hub)
	watch(second)
	sources := second.Status().Sources
	delete(sources, hub.Status().ID)
	// What crosses an idle link is the closing of connections, and the page asking for subtitles.
	if more := site.Link.Down() - crossed; len(sources) < 2 || hub.Status().Received.Origin != read || more > 4000 {
		t.Errorf("the second viewer had the peers %v, and %d bytes crossed the link", sources, more)
	}
	t.Logf("%.3f copies on the wire; %d peers supplied the second viewer", float64(crossed)/float64(size), len(sources))
}

func TestTheCapHoldsOnTheWireForAllLibrariesTogether(t *testing.T) {
	t.Parallel()
	const limit, size = 8 * units.Mbit, 1500 << 10
	library := rig.NewLibrary(t)
	library.Close()
	film := library.Put("film.bin", testenv.Bytes(1, size))
	site := rig.NewSite(t, library.Dir, 100*units.Mbit, 20*time.Millisecond)
	hub := site.StartProxy("--uplink", limit.String(), "--origin", "more="+site.Origin)

	var readers sync.WaitGroup
	began, done := time.Now(), make(chan struct{})
	for _, name := range []string{"films", "more"} {
		readers.Go(func() { rig.Expect(t, hub.URL+"/v/"+name+"/film.bin", film) })
	}
	go func() { readers.Wait(); close(done) }()
	for running := true; running; {
		select {
		case <-done:
			running = false
		case <-time.After(50 * time.Millisecond):
		}
		// An idle link may fill one buffer at once. A slow machine only lowers the rate.
		crossed := site.Link.Down()
		if allowed := int64(float64(limit)*time.Since(began).Seconds()) + 140<<10; crossed > allowed {
			t.Errorf("after %v, %d bytes have crossed of %d allowed", time.Since(began), crossed, allowed)
			<-done
			return
		}
	}
	metrics := string(rig.Read(t, hub.URL+"/metrics"))
	if hub.Status().Uplink.Cap != int64(limit) || !strings.Contains(metrics, "\ncopacc_uplink_cap_bytes_per_second 1e+06\n") ||
		!strings.Contains(metrics, "\ncopacc_uplink_bytes_total{for=\"viewing\"} ") {
		t.Errorf("the status has %+v, and the metrics are:\n%s", hub.Status().Uplink, metrics)
	}
}
