package origin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/copacc/copacc/internal/testenv"
)

var feature = sync.OnceValue(func() []byte { return testenv.Bytes(3, 48<<20) })

func TestSequentialReadCostsOneCopyAndFewRequests(t *testing.T) {
	for _, window := range []int{1, 8, 32} {
		var read atomic.Int64
		data := feature()
		story(t, Config{OnRead: func(n int) { read.Add(int64(n)) }}, static(data, "v1", longAgo), func(t *testing.T, l *Library, s *site) {
			f, k := start(t, l, film)
			k.holding = true
			watch(t, f, data, window)
			synctest.Wait()
			t.Logf("window %d: %d requests, %.3f copies", window, s.requests.Load(), float64(s.bytes.Load())/float64(len(data)))
			if s.bytes.Load() != int64(len(data)) || read.Load() != int64(len(data)) || k.kept != chunksIn(data) {
				t.Errorf("window %d: the origin wrote %d bytes, %d were counted, %d chunks kept", window, s.bytes.Load(), read.Load(), k.kept)
			}
			if window == 1 { // with more, the count depends on the scheduler; see the next test
				wantAtMost(t, "requests", s.requests.Load(), 16)
			}
		})
	}
}

func TestWindowOutOfOrderStillTravelsInRuns(t *testing.T) {
	data := feature()[:96*chunkSize]
	distant := func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(30 * time.Millisecond)
		static(data, "v1", longAgo)(w, r)
	}
	story(t, Config{}, distant, func(t *testing.T, l *Library, s *site) {
		f, _ := start(t, l, film)
		watch(t, f, data, 12)
		wantAtMost(t, "requests", s.requests.Load(), int64(chunksIn(data)/5))
		// A response that has been overtaken is dropped, with what was on its way.
		wantAtMost(t, "bytes", s.bytes.Load(), int64(len(data)+chunkSize/4))
	})
}

// recording notes which chunks each request asks for.
func recording(h http.HandlerFunc) (http.HandlerFunc, func() []string) {
	var mu sync.Mutex
	var ranges []string
	return func(w http.ResponseWriter, r *http.Request) {
			from, last := asked(r)
			mu.Lock()
			ranges = append(ranges, fmt.Sprintf("%d-%d", from/chunkSize, last/chunkSize))
			mu.Unlock()
			h(w, r)
		}, func() []string {
			mu.Lock()
			defer mu.Unlock()
			return slices.Clone(ranges)
		}
}

func TestRunsGrowOnlyWithSequentialReading(t *testing.T) {
	data := feature()
	h, ranges := recording(static(data, "v1", longAgo))
	story(t, Config{}, h, func(t *testing.T, l *Library, _ *site) {
		f, k := start(t, l, film)
		k.held[12] = true
		for _, ask := range []struct{ index, ahead int }{{191, -1}, {1, -1}, {3, -1}, {7, -1}, {14, 2}, {17, 0}, {18, -1}, {100, -1}} {
			wantChunk(t, f, data, ask.index, Want{Ahead: ask.ahead})
			synctest.Wait()
		}
		want := []string{"0-0", "191-191", "1-2", "3-6", "7-11", "14-16", "17-17", "18-33", "100-100"}
		if !slices.Equal(ranges(), want) {
			t.Errorf("asked for %v, want %v", ranges(), want)
		}
	})
}

func TestQueuedRequestsGoByDeadline(t *testing.T) {
	data := feature()
	story(t, Config{}, static(data, "v1", longAgo), func(t *testing.T, l *Library, s *site) {
		f, _ := start(t, l, film)
		release := make(chan struct{})
		h, ranges := recording(func(w http.ResponseWriter, r *http.Request) {
			<-release
			static(data, "v1", longAgo)(w, r)
		})
		s.serve(h)
		var viewers sync.WaitGroup
		ask := func(index int, in time.Duration) {
			viewers.Go(func() { wantChunk(t, f, data, index, Want{Due: time.Now().Add(in)}) })
			time.Sleep(10 * time.Millisecond)
		}
		for i := range 8 {
			ask(10+2*i, 0)
		}
		ask(100, time.Hour)
		ask(110, time.Minute)
		ask(120, 2*time.Hour)
		ask(120, time.Second) // a second viewer needs it sooner
		wantAtMost(t, "requests at once", s.requests.Load()-1, 8)
		for range 3 {
			release <- struct{}{}
			time.Sleep(10 * time.Millisecond)
		}
		close(release)
		viewers.Wait()
		if got := slices.Compact(ranges()[8:]); !slices.Equal(got, []string{"120-120", "110-110", "100-100"}) {
			t.Errorf("the queue went as %v", got)
		}
	})
}

func TestFetchThatNobodyWaitsForStops(t *testing.T) {
	story(t, Config{}, plain, func(t *testing.T, l *Library, s *site) {
		f, k := start(t, l, film)
		s.serve(paced(plain, func(*http.Request, int) { time.Sleep(time.Second) }))
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		if _, err := f.Chunk(ctx, 1, readAhead); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		time.Sleep(time.Minute)
		wantAtMost(t, "chunks kept", len(k.Known(100)), 1)
		wantChunk(t, f, original, 1, Want{})
	})
}

func TestKeeperComesFirstAndMayBlockOrFail(t *testing.T) {
	story(t, Config{}, plain, func(t *testing.T, l *Library, s *site) {
		f, k := start(t, l, film)
		k.onKeep = func(context.Context) error { time.Sleep(5 * stallLimit); return nil }
		wantChunk(t, f, original, 1, readAhead)
		if !k.CID(1).Known() {
			t.Error("a waiter got a chunk before the keeper")
		}
		wantChunk(t, f, original, 2, readAhead)
		wantAtMost(t, "requests", s.requests.Load(), 2)

		full := errors.New("the disk is full")
		k.onKeep = func(context.Context) error { return full }
		if _, err := f.Chunk(t.Context(), 9, Want{}); !errors.Is(err, full) {
			t.Errorf("got %v", err)
		}
	})
}

func TestClosingFailsThoseWhoWait(t *testing.T) {
	for _, whole := range []bool{false, true} {
		story(t, Config{}, plain, func(t *testing.T, l *Library, _ *site) {
			f, k := start(t, l, film)
			k.onKeep = func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }
			if whole {
				time.AfterFunc(time.Second, l.Close)
			} else {
				time.AfterFunc(time.Second, f.Close)
			}
			wantCause(t, errorOf(f.Chunk(t.Context(), 5, Want{})), isUnavailable, "stopped")
			wantCause(t, check(t, f), isUnavailable, "stopped")
		})
	}
}

func TestIdleFilesHoldNothing(t *testing.T) {
	var bodies atomic.Int64
	story(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		bodies.Add(1)
		defer bodies.Add(-1)
		ignoringRanges(plain)(w, r)
	}, func(t *testing.T, l *Library, _ *site) {
		unstarted, err := l.Open(t.Context(), film, Want{})
		wantNil(t, err)
		unstarted.Close()
		var files []*File
		for range maxParked + 5 {
			f, _ := start(t, l, film)
			files = append(files, f)
		}
		time.Sleep(time.Second)
		wantAtMost(t, "open bodies", bodies.Load(), maxParked)
		time.Sleep(parkStream + partialLife)
		wantAtMost(t, "open bodies", bodies.Load(), 0)
		if l.partials.Load() > 0 || files[0].isBuffered(0) {
			t.Error("an idle file holds a chunk")
		}
		wantChunk(t, files[0], original, 3, Want{})
	})
}

func TestVersionSurvivesJSON(t *testing.T) {
	story(t, Config{}, plain, func(t *testing.T, l *Library, s *site) {
		f, k := start(t, l, film)
		text, err := json.Marshal(f.Version())
		wantNil(t, err)
		var v Version
		wantNil(t, json.Unmarshal(text, &v))
		if !reflect.DeepEqual(v, f.Version()) || !v.Modified.Equal(longAgo) {
			t.Errorf("%s came back as %+v", text, v)
		}
		f = l.Resume(film, v, k)
		wantNil(t, check(t, f))
		wantAtMost(t, "bytes", s.bytes.Load(), chunkSize)
		s.serve(http.NotFound)
		wantCause(t, check(t, f), isNotFound, "films/a.mp4")
	})
}

func BenchmarkColdRead(b *testing.B) {
	data, dir := feature(), b.TempDir()
	wantNil(b, os.WriteFile(filepath.Join(dir, film.Path), data, 0o600))
	server := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer server.Close()
	for title, location := range map[string]string{"directory": dir, "http": server.URL} {
		b.Run(title, func(b *testing.B) {
			l := library(b, Config{Location: location})
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				f, _ := start(b, l, film)
				watch(b, f, data, 8)
			}
		})
	}
}
