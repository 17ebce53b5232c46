package sharing

import (
	"io"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/peer"
)

func TestNobodyIsHeldUpByAnother(t *testing.T) {
	// after reads a third of the film in real time, and then does something else.
	after := func(then func(w *world, video *peer.Video) error) player {
		return func(w *world, p *swarm.Peer) error {
			video, err := w.open(p)
			if err != nil {
				return err
			}
			defer video.Close()
			if err := readSteadily(video, w.file[:len(w.file)/3], filmLength/3); err != nil {
				return err
			}
			return then(w, video)
		}
	}
	leaves := after(func(*world, *peer.Video) error { return nil })
	pauses := after(func(w *world, video *peer.Video) error {
		time.Sleep(filmLength)
		return readSteadily(video, w.file[len(w.file)/3:], 0)
	})
	seeks := after(func(w *world, video *peer.Video) error {
		at, _ := video.Seek(-int64(len(w.file)/8), io.SeekEnd)
		return readSteadily(video, w.file[at:], filmLength/8)
	})
	inWorld(t, smallFilm(t), func(w *world) {
		home := w.quarterProxy("auto")
		// This one's link has half the film's rate.
		fast := w.Network
		w.Network = w.link(1e6)
		slow := w.Peer(home, peer.Config{})
		w.Network = fast
		players := []player{leaves, pauses, paced, seeks, paced}
		for i, p := range w.audience(len(players), 0) {
			if w.start(p, players[i]); i == 0 {
				w.start(slow, greedy)
			}
			time.Sleep(time.Second)
		}
		w.expectCopies(2)
	})
}

func TestReadersWhoAreNoCrowdGoAtFullSpeed(t *testing.T) {
	inWorld(t, smallFilm(t), func(w *world) {
		w.quarterProxy("auto")
		peers := w.audience(2, 0)
		for _, p := range []*swarm.Peer{peers[0], peers[1], peers[1]} {
			began := time.Now()
			if err := greedy(w, p); err != nil || time.Since(began) > time.Second {
				t.Errorf("reading took %v: %v", time.Since(began), err)
			}
			time.Sleep(2500 * time.Millisecond)
		}
	})
}

func TestPeersPassOnWhatTheyCanKeep(t *testing.T) {
	inWorld(t, smallFilm(t), func(w *world) {
		home := w.quarterProxy("auto")
		var last *swarm.Peer
		for range 2 {
			last = w.Lenders(home, 1, 1<<30)[0]
			w.start(last, paced)
			time.Sleep(10 * time.Second)
		}
		w.expectCopies(1.05)
		if got := last.Now().Status().Received; got.Peers < int64(len(w.file)/3) {
			t.Errorf("the last viewer got %d bytes from peers, and %d from the proxy", got.Peers, got.Proxies)
		}
	})
}
