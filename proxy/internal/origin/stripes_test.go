package origin

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"
)

// windowed is a server that sends 128 KiB in each round trip.
func windowed(data []byte) http.HandlerFunc {
	body := paced(static(data, "v1", longAgo), func(_ *http.Request, written int) {
		if written > 0 && written%(128<<10) == 0 {
			time.Sleep(250 * time.Millisecond)
		}
	})
	return func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(250 * time.Millisecond)
		body(w, r)
	}
}

func TestConnectionsAreAddedOnlyWhereTheDelayIsTheLimit(t *testing.T) {
	data := feature()[:96*chunkSize]
	distant(t, nil, func(t *testing.T, l *Library, s *site) {
		s.serve(windowed(data))
		began := time.Now()
		f, _ := opened(t, l)
		watch(t, f, data, 32)
		const overOne = 96 * 2 * 250 * time.Millisecond
		wantAtMost(t, "the time", time.Since(began), overOne/2)
		wantAtMost(t, "bytes", s.bytes.Load(), int64(len(data)))
	})
}

// The end of a run is followed by a review. If that undid the one before, the two
// would take turns for ever, and nothing would be read.
func TestAddedConnectionsOutlastTheNextReview(t *testing.T) {
	data := feature()[:96*chunkSize]
	distant(t, nil, func(t *testing.T, l *Library, s *site) {
		s.serve(windowed(data))
		f, _ := opened(t, l)
		defer f.Close()
		const next = 12
		if watch(t, f, data[:next*chunkSize], 1); !l.path.DelayBound() {
			t.Fatal("the delay was not found to be the limit")
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		for ahead := range 48 {
			f.waiters = append(f.waiters, &waiter{index: next + ahead, Want: Want{Due: time.Now().Add(time.Duration(ahead) * time.Second)}.settled()})
		}
		f.review()
		first := slices.Clone(f.runs)
		if f.review(); len(first) != maxStripes || !slices.Equal(f.runs, first) {
			t.Errorf("one review leaves %d runs, and the next %d", len(first), len(f.runs))
		}
	})
}

func TestViewersWhoJumpAboutOverADistantLinkAreAllServed(t *testing.T) {
	data := feature()[:96*chunkSize]
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			distant(t, static(data, "v1", longAgo), func(t *testing.T, l *Library, s *site) {
				if seed%3 > 0 {
					s.serve(windowed(data))
				}
				f, _ := opened(t, l)
				watch(t, f, data[:12*chunkSize], 1)
				var viewers sync.WaitGroup
				for viewer := range 1 + seed%4 {
					viewers.Go(func() { jumpAbout(t, f, data, rand.New(rand.NewPCG(seed, viewer))) })
				}
				viewers.Wait()
				time.Sleep(time.Hour)
				f.mu.Lock()
				defer f.mu.Unlock()
				wantAtMost(t, "runs and waiters that are left", len(f.runs)+len(f.waiters), 0)
			})
		})
	}
}

// jumpAbout asks for a few windows of chunks, and stays to the end only of the last.
func jumpAbout(t *testing.T, f *File, data []byte, random *rand.Rand) {
	for left := 3; left >= 0; left-- {
		stay := time.Duration(random.IntN(5000)) * time.Millisecond
		if left == 0 {
			stay = 10 * time.Minute
		}
		ctx, leave := context.WithTimeout(t.Context(), stay)
		from, pace := random.IntN(chunksIn(data)), time.Duration(random.IntN(2000))*time.Millisecond
		var window sync.WaitGroup
		for ahead := range min(1+random.IntN(48), chunksIn(data)-from) {
			window.Go(func() {
				c, err := f.Chunk(ctx, from+ahead, Want{Due: time.Now().Add(time.Duration(ahead) * pace), Ahead: -1})
				defer c.Release()
				if err != nil && (left == 0 || ctx.Err() == nil) || err == nil && !bytes.Equal(c.Data, part(data, from+ahead)) {
					t.Errorf("chunk %d is wrong or missing: %v", from+ahead, err)
				}
			})
		}
		window.Wait()
		leave()
	}
}
