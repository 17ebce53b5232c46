//go:build unix

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

// BenchmarkSealed reads one file as a plain title and as a sealed one, in turns: at
// a new viewer from three peers, again from that viewer's own disk, and at the
// proxy's gateway from the peers, as a phone does.
func BenchmarkSealed(b *testing.B) {
	const size = 256 * mib
	library := rig.NewLibrary(b)
	library.Put("film.bin", testenv.Bytes(1, size))
	if err := os.Chtimes(filepath.Join(library.Dir, "film.bin"), time.Time{}, time.Now().Add(-time.Hour)); err != nil {
		b.Fatal(err)
	}
	b.Setenv("COPROXY_LIBRARY_SEALED_ACCESS", "origin")
	hub := rig.StartProxy(b, "--origin", "plain="+library.URL, "--origin", "sealed="+library.URL, "--cache", "0", "--revalidate", "1h")
	for range 3 {
		rig.StartPeer(b, hub, "--cache", "1GiB")
	}
	// read returns MB/s, and whether the caches had all of it.
	read := func(gateway, kind string) (float64, bool) {
		before, began := library.Bytes(), time.Now()
		body := rig.Open(b, fmt.Sprintf("%s/v/%s/film.bin", gateway, kind))
		n, err := drain(body)
		if body.Close(); err != nil || n != size {
			b.Fatalf("%s: read %d bytes, %v", kind, n, err)
		}
		return megabytesPerSecond(n, time.Since(began)), library.Bytes()-before < size/100
	}
	kinds := []string{"plain", "sealed"}
	for _, kind := range kinds {
		testenv.Eventually(b, "the peers hold it", func() bool { _, held := read(hub.URL, kind); return held })
	}
	f := figures{}
	for range 3 * runs {
		rates := map[string]float64{}
		for _, kind := range kinds {
			syscall.Sync()
			viewer := rig.StartPeer(b, hub, "--cache", "1GiB")
			rates[kind+"peers"], _ = read(viewer.URL, kind)
			syscall.Sync()
			rates[kind+"disk"], _ = read(viewer.URL, kind)
			viewer.Stop()
			os.RemoveAll(viewer.Dir)
			rates[kind+"proxy"], _ = read(hub.URL, kind)
		}
		for _, way := range []string{"peers", "disk", "proxy"} {
			f.add(way+"-plain-MB/s", rates["plain"+way])
			f.add(way+"-sealed-MB/s", rates["sealed"+way])
			f.add(way+"-x-plain", rates["sealed"+way]/rates["plain"+way])
		}
		kinds[0], kinds[1] = kinds[1], kinds[0]
	}
	if library.Bytes() > 3*size {
		b.Fatalf("the origin has sent %d bytes, so the caches were not what was measured", library.Bytes())
	}
	f.report(b)
}
