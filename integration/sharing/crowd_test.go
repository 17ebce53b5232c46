package sharing

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

const filmLength = 24 * time.Second

// world is real nodes in virtual time, with one file in a directory library.
type world struct {
	rig.Swarm
	t       *testing.T
	network *nodetest.Network
	file    []byte
	library []proxy.Library
	viewers sync.WaitGroup
}

// putOld writes a file that dates from before virtual time begins.
func putOld(t *testing.T, dir, name string, data []byte) {
	t.Helper()
	path, old := filepath.Join(dir, name), time.Date(1999, 1, 1, 0, 0, 0, 0, time.UTC)
	if err := errors.Join(os.WriteFile(path, data, 0o600), os.Chtimes(path, old, old)); err != nil {
		t.Fatal(err)
	}
}

func inWorld(t *testing.T, file []byte, story func(w *world)) {
	t.Helper()
	dir := t.TempDir()
	putOld(t, dir, "film.mp4", file)
	testenv.VirtualTime(t, func(t *testing.T) {
		network := nodetest.Simulate(t, time.Millisecond)
		w := &world{Swarm: rig.NewSwarm(t), t: t, network: network, file: file, library: []proxy.Library{{Name: rig.LibraryName, Location: dir}}}
		w.Network = w.link(1e9)
		story(w)
	})
}

func (w *world) link(bits int) func() ([]string, []libp2p.Option) {
	return func() ([]string, []libp2p.Option) { return w.network.Link(bits, bits) }
}

// quarterProxy adds a proxy that can hold a quarter of the file.
func (w *world) quarterProxy(scheme string) *swarm.Proxy {
	return w.Proxy(proxy.Config{Libraries: w.library, Revalidate: time.Hour, CacheBytes: int64(len(w.file) / 4), Sharing: proxy.Sharing{Scheme: scheme}})
}

// audience adds peers that serve no one, to the proxies in turn.
func (w *world) audience(count int, cacheBytes int64) (peers []*swarm.Peer) {
	for i := range count {
		peers = append(peers, w.Peer(w.Proxies()[i%len(w.Proxies())], peer.Config{CacheBytes: cacheBytes}))
	}
	return peers
}

func (w *world) open(p *swarm.Peer) (*peer.Video, error) {
	return p.Now().Open(context.Background(), rig.LibraryName+"/film.mp4")
}

// A player watches the file on a peer.
type player func(w *world, p *swarm.Peer) error

func paced(w *world, p *swarm.Peer) error {
	seen, err := rig.Play(w.file, func() (io.ReadCloser, error) { return w.open(p) })
	if err == nil && seen.Stalls > 0 {
		err = fmt.Errorf("%d stalls, for %v", seen.Stalls, seen.Stalled)
	}
	return err
}

func greedy(w *world, p *swarm.Peer) error { return steady(0)(w, p) }

// steady reads at a constant rate that takes so long for the whole file.
func steady(length time.Duration) player {
	return func(w *world, p *swarm.Peer) error {
		video, err := w.open(p)
		if err != nil {
			return err
		}
		defer video.Close()
		return readSteadily(video, w.file, length)
	}
}

func readSteadily(r io.Reader, want []byte, length time.Duration) error {
	began, buffer := time.Now(), make([]byte, 64<<10)
	for at := 0; at < len(want); at += len(buffer) {
		time.Sleep(time.Until(began.Add(time.Duration(float64(length) * float64(at) / float64(len(want))))))
		got := buffer[:min(len(buffer), len(want)-at)]
		if _, err := io.ReadFull(r, got); err != nil {
			return err
		}
		if !bytes.Equal(got, want[at:at+len(got)]) {
			return fmt.Errorf("wrong bytes from %d on", at)
		}
	}
	return nil
}

func (w *world) start(p *swarm.Peer, play player) {
	w.viewers.Go(func() {
		if err := play(w, p); err != nil {
			w.t.Errorf("%s: %v", p.Config.Name, err)
		}
	})
}

// copies waits for all viewers, and returns how many times the origin sent the file.
func (w *world) copies() float64 {
	w.viewers.Wait()
	var total int64
	for _, p := range w.Proxies() {
		total += p.Now().Status().Received.Origin
	}
	return float64(total) / float64(len(w.file))
}

func (w *world) expectCopies(most float64) {
	w.t.Helper()
	copies := w.copies()
	if w.t.Logf("the origin sent %.2f copies", copies); copies > most {
		w.t.Errorf("that is more than %v", most)
	}
}

func smallFilm(t testing.TB) []byte {
	return rig.Film(t, clip.Options{Duration: filmLength, Bitrate: 250_000})
}

// Ten viewers start a second apart. A suffix for each would make 7.75 copies.
func TestACrowdCostsAboutOneStream(t *testing.T) {
	film := smallFilm(t)
	for _, c := range []struct {
		name    string
		file    []byte
		play    player
		proxies int
		cache   int64
	}{
		{"paced", film, paced, 1, 1 << 30},
		{"greedy without disks", film, greedy, 1, 0},
		// A smaller file without a timeline would be mostly within each reader's read-ahead.
		{"no timeline", testenv.Bytes(1, 4*len(film)), steady(filmLength), 1, 1 << 20},
		{"behind three proxies", film, paced, 3, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			inWorld(t, c.file, func(w *world) {
				w.Network = new(nodetest.Pipes).Link
				for range c.proxies {
					w.quarterProxy("auto")
				}
				for _, p := range w.audience(10, c.cache) {
					w.start(p, c.play)
					time.Sleep(time.Second)
				}
				w.expectCopies(1.4)
			})
		})
	}
}
