package fetch

import (
	"slices"
	"sync"
	"testing"
	"time"
)

// peaked is 80 s of 1 Mbit/s, with one scene at a higher rate.
func peaked(from, to int, rate float64) *Title {
	sizes := slices.Repeat([]int64{1 * mbit}, 80)
	for second := from; second < to; second++ {
		sizes[second] = int64(rate)
	}
	return filmOf(time.Second, sizes)
}

// One viewer has no room to fetch its peak early, and needs all of the holders
// while it lasts. The other's peak falls in that time, so it must come before.
func TestViewersPlanAroundEachOthersPeaks(t *testing.T) {
	for _, books := range []bool{true, false} {
		inWorld(t, peaked(40, 70, 12*mbit), func(w *world) {
			w.neighbour(5*mbit, everything)
			w.neighbour(5*mbit, everything)
			w.prefix(4 * time.Second)
			cramped, roomy := w.site(12<<20, 0), w.desktop()
			roomy.film = peaked(60, 70, 16*mbit)
			var players sync.WaitGroup
			for _, s := range []*site{cramped, roomy} {
				if !books {
					s.Book = nil
				}
				players.Go(func() { w.smooth(s.watch(0, 80*time.Second)) })
			}
			players.Wait()
			if origin := w.share(w.uplink); books && origin > 0 || !books && origin < 0.05 {
				w.t.Errorf("with bookings: %v; the origin sent %.3f of a film", books, origin)
			}
		})
	}
}
