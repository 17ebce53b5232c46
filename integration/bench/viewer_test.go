//go:build unix

package bench

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

const (
	filmSize        = 512 * mib
	pauseBeforeSeek = 300 * time.Millisecond
)

// firstByte opens a video at an offset, as a player does, and times its first byte.
func firstByte(b *testing.B, url string, offset int64) float64 {
	request, _ := http.NewRequest(http.MethodGet, url, nil)
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	began := time.Now()
	response, err := rig.Client.Do(request)
	if err != nil {
		b.Fatal(err)
	}
	defer response.Body.Close()
	if _, err := io.ReadFull(response.Body, make([]byte, 1)); err != nil || response.StatusCode != http.StatusPartialContent {
		b.Fatal(response.Status, err)
	}
	return milliseconds(time.Since(began))
}

// threeHolders starts a proxy with no disk and three peers that hold the film, and closes the origin.
func threeHolders(b *testing.B) (library *rig.Library, hub *rig.Proxy, pids []int) {
	library = rig.NewLibrary(b)
	library.Put("film.bin", testenv.Bytes(1, filmSize))
	hub = rig.StartProxy(b, "--origin", library.Flag(), "--cache", "0", "--revalidate", "1h")
	for range 3 {
		pids = append(pids, rig.StartPeer(b, hub, "--cache", "1GiB").PID())
	}
	hub.Must("prefetch", "films/film.bin")
	library.Close()
	return library, hub, append(pids, hub.PID())
}

// BenchmarkProcessorTime is ColdViewer's work in processor time, which says more
// than rates do on a busy computer. It leaves the torrent out.
func BenchmarkProcessorTime(b *testing.B) {
	_, hub, others := threeHolders(b)
	sender := spawn(b, "stream-sender", fmt.Sprint(filmSize))
	spent := func(pids ...int) (total float64) {
		for _, pid := range pids {
			total += milliseconds(cpuTime(b, pid))
		}
		return total
	}
	f := figures{}
	for range runs {
		viewer := rig.StartPeer(b, hub, "--cache", "1GiB")
		groups := map[string][]int{"viewer-ms": {viewer.PID()}, "holders-ms": others, "player-ms": {os.Getpid()}}
		before, total := map[string]float64{}, 0.0
		for name, pids := range groups {
			before[name] = spent(pids...)
		}
		if n, err := drain(rig.Open(b, rig.Video(viewer.URL, "film.bin"))); err != nil || n != filmSize {
			b.Fatalf("read %d bytes, %v", n, err)
		}
		for name, pids := range groups {
			used := spent(pids...) - before[name]
			f.add(name, used)
			total += used
		}
		f.add("copacc-ms", total)
		viewer.Kill()
		os.RemoveAll(viewer.Dir)

		sent := spent(sender.pid)
		receiver := spawn(b, "stream-receiver", sender.words[0])
		f.add("stream-ms", spent(sender.pid)-sent+number(b, receiver.words[1]))
	}
	f.report(b)
	b.ReportMetric(f.median("stream-ms")/f.median("copacc-ms"), "x-stream")
}

// BenchmarkColdViewer has a new viewer read 512 MiB from three peers, beside one
// raw libp2p stream and anacrolix/torrent with three seeders. Both viewers check
// what they get and write it to disk without syncing; ours also passes it through HTTP.
func BenchmarkColdViewer(b *testing.B) {
	library, hub, _ := threeHolders(b)
	description, seeders := makeTorrent(b, filepath.Join(library.Dir, "film.bin")), []string{}
	for range 3 {
		seeders = append(seeders, spawn(b, "seeder", description, library.Dir).words[0])
	}
	sender := spawn(b, "stream-sender", fmt.Sprint(filmSize)).words[0]
	f := figures{}
	// Each contestant starts with nothing of the one before left to write.
	tidy := func(dir string) {
		os.RemoveAll(dir)
		syscall.Sync()
	}
	withViewer := func(cache string, measure func(viewer *rig.Peer, video string)) {
		viewer := rig.StartPeer(b, hub, "--cache", cache)
		measure(viewer, rig.Video(viewer.URL, "film.bin"))
		viewer.Kill()
		tidy(viewer.Dir)
	}
	withLeecher := func(mode string, measure func(leecher child)) {
		dir := b.TempDir()
		leecher := spawn(b, "leecher", append([]string{mode, description, dir}, seeders...)...)
		measure(leecher)
		leecher.dismiss()
		tidy(dir)
	}
	syscall.Sync()
	for range runs {
		for name, cache := range map[string]string{"copacc": "1GiB", "diskless": "0"} {
			withViewer(cache, func(viewer *rig.Peer, video string) {
				began := time.Now()
				n, err := drain(rig.Open(b, video))
				f.add(name+"-MB/s", megabytesPerSecond(n, time.Since(began)))
				if got := viewer.Status().Received; err != nil || n != filmSize || got.Peers < filmSize*95/100 {
					b.Fatalf("read %d bytes, %v; received %+v", n, err, got)
				}
				f.add(name+"-MiB", peakMiB(b, viewer.PID()))
			})
		}
		f.add("stream-MB/s", number(b, spawn(b, "stream-receiver", sender).words[0]))
		withLeecher("whole", func(leecher child) {
			f.add("torrent-MB/s", number(b, leecher.words[0]))
			f.add("torrent-MiB", peakMiB(b, leecher.pid))
		})
		withViewer("1GiB", func(_ *rig.Peer, video string) {
			f.add("copacc-first-ms", firstByte(b, video, 0))
			time.Sleep(pauseBeforeSeek)
			f.add("copacc-seek-ms", firstByte(b, video, filmSize/2))
		})
		withLeecher("bytes", func(leecher child) {
			f.add("torrent-first-ms", number(b, leecher.words[0]))
			f.add("torrent-seek-ms", number(b, leecher.words[1]))
		})
	}
	f.report(b)
	b.ReportMetric(f.median("copacc-MB/s")/f.median("torrent-MB/s"), "x-torrent")
	b.ReportMetric(f.median("copacc-MB/s")/f.median("stream-MB/s"), "x-stream")
}
