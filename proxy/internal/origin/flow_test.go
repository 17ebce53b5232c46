package origin

import (
	"bytes"
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

// thin puts a handler behind a link of about 2 Mbit/s, which its responses share.
func thin(h http.HandlerFunc, delay time.Duration) http.HandlerFunc {
	link := make(chan struct{}, 1)
	return func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(delay)
		paced(h, func(*http.Request, int) {
			link <- struct{}{}
			time.Sleep(thinStep)
			<-link
		})(w, r)
	}
}

// thinStep is the time for the 32 KiB of one write.
const thinStep = 125 * time.Millisecond

// distant tells a story on such a link, 250 ms long. The library has been used before.
func distant(t *testing.T, h http.HandlerFunc, tell func(t *testing.T, l *Library, s *site)) {
	story(t, Config{}, nil, func(t *testing.T, l *Library, s *site) {
		s.serve(thin(h, 250*time.Millisecond))
		l.path.Answered(250 * time.Millisecond)
		tell(t, l, s)
	})
}

// follow waits for a chunk from an offset in it on, and returns once so many bytes
// have flowed. It then gives the chunk up.
func follow(t *testing.T, f *File, data []byte, index, from, length int) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	flow := &chunk.Flow{From: from}
	defer flow.Close()
	flow.Grew = func() {
		if flow.Len() >= length {
			cancel()
		}
	}
	c, _ := f.Chunk(ctx, index, Want{Ahead: -1, Flow: flow})
	if c.Release(); !bytes.Equal(flow.Copy(from, length), part(data, index)[from:][:length]) {
		t.Errorf("chunk %d from byte %d: %d bytes flowed, or the wrong ones", index, from, flow.Len())
	}
}

func opened(t *testing.T, l *Library) (*File, *ledger) {
	t.Helper()
	f, err := l.Open(t.Context(), film, Want{})
	wantNil(t, err)
	k := newLedger()
	k.holding = true
	f.Start(k)
	return f, k
}

func TestAColdFilmFlowsFromOneRequestToAllWhoWait(t *testing.T) {
	distant(t, plain, func(t *testing.T, l *Library, s *site) {
		began := time.Now()
		f, _ := opened(t, l)
		var class sync.WaitGroup
		for range 10 {
			class.Go(func() { follow(t, f, original, 0, 0, 20_000) })
		}
		class.Go(func() { watch(t, f, original, 1) })
		follow(t, f, original, 0, 0, 20_000)
		wantAtMost(t, "the wait for the first bytes", time.Since(began), 250*time.Millisecond+thinStep+unnoticed)
		class.Wait()
		wantAtMost(t, "requests", s.requests.Load(), 1)
		wantAtMost(t, "bytes", s.bytes.Load(), int64(len(original)))
	})
}

func TestASeekStartsAtItsByteAndStopsWhenTheViewerLeaves(t *testing.T) {
	data := feature()
	distant(t, static(data, "v1", longAgo), func(t *testing.T, l *Library, s *site) {
		f, k := opened(t, l)
		follow(t, f, data, 0, 0, 20_000)
		began := time.Now()
		follow(t, f, data, 100, 230_000, chunkSize-230_000)
		wantAtMost(t, "the wait for a seek", time.Since(began), 250*time.Millisecond+2*thinStep)
		follow(t, f, data, 101, 0, 20_000)
		time.Sleep(time.Hour)
		// The chunk that the viewer entered in the middle is completed for the caches.
		if k.wantOnly(t, data); !slices.Equal(k.Known(100), []int{100}) {
			t.Errorf("kept the chunks %v", k.Known(100))
		}
		wantAtMost(t, "bytes", s.bytes.Load(), 2*chunkSize)
		wantAtMost(t, "parts of chunks in memory", int(l.partials.Load()), 0)
	})
}

func TestAViewerTakesTheLinkFromAPrefetch(t *testing.T) {
	distant(t, static(feature(), "v1", longAgo), func(t *testing.T, l *Library, _ *site) {
		other, _ := opened(t, l)
		var prefetch sync.WaitGroup
		prefetch.Go(func() {
			for index := range 12 {
				wantChunk(t, other, feature(), index, Want{Due: time.Now().Add(5 * time.Minute), Purpose: uplink.Prefetch, Ahead: -1})
			}
		})
		time.Sleep(3 * time.Second)
		began := time.Now()
		f, _ := opened(t, l)
		for index := range 6 {
			wantChunk(t, f, feature(), index, readAhead)
		}
		wantAtMost(t, "the viewer's time", time.Since(began), 250*time.Millisecond+(6*8+2)*thinStep)
		prefetch.Wait()
	})
}

func TestAViewerTakesTheLinkFromTheListingsForSearch(t *testing.T) {
	video, index := static(feature(), "v1", longAgo), []byte(`<a href="a.mp4">a.mp4</a>`+strings.Repeat(" ", 65_000))
	distant(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/") {
			http.ServeContent(w, r, "index.html", longAgo, bytes.NewReader(index))
		} else {
			video(w, r)
		}
	}, func(t *testing.T, l *Library, _ *site) {
		var crawl sync.WaitGroup
		crawl.Go(func() {
			for range 20 {
				if listing, err := l.List(Background(t.Context()), name.Name{Library: "films"}); len(listing.GetEntries()) != 1 {
					t.Errorf("the listing is %v: %v", listing, err)
				}
			}
		})
		time.Sleep(3 * time.Second)
		began := time.Now()
		f, _ := opened(t, l)
		for index := range 6 {
			wantChunk(t, f, feature(), index, readAhead)
		}
		// The listing that was under way may still arrive.
		wantAtMost(t, "the viewer's time", time.Since(began), 250*time.Millisecond+(6*8+4)*thinStep)
		crawl.Wait()
	})
}

func TestAChunkSeenBeforeFlowsOnlyOnAValidatorsWord(t *testing.T) {
	for tag, flows := range map[string]bool{"v1": true, "": false} {
		distant(t, static(original, tag, time.Time{}), func(t *testing.T, l *Library, _ *site) {
			f, k := opened(t, l)
			wantChunk(t, f, original, 0, Want{})
			flow := &chunk.Flow{From: 100_000}
			defer flow.Close()
			wantChunk(t, l.Resume(film, f.Version(), k), original, 0, Want{Flow: flow})
			if (flow.Len() > 0) != flows {
				t.Errorf("with the ETag %q, %d bytes flowed", tag, flow.Len())
			}
		})
	}
}

func TestASecondServerIsComparedByTheHeadUntilAChunkIsKnown(t *testing.T) {
	for _, second := range [][]byte{original, remake} {
		distant(t, inTurn(plain, static(second, "v2", longAgo), static(second, "v2", longAgo)), func(t *testing.T, l *Library, _ *site) {
			f, _ := opened(t, l)
			follow(t, f, original, 0, 0, 10_000)
			if bytes.Equal(second, original) {
				wantChunk(t, f, original, 12, Want{})
			} else {
				wantCause(t, errorOf(f.Chunk(t.Context(), 12, Want{})), isChanged)
			}
		})
	}
}

func TestAPartialChunkTakesBytesInAnyOrderAndNeverChangesThem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const size = 64
		p, want := &partial{chunk: chunk.New(size)}, make([]byte, size)
		for round := range rapid.IntRange(1, 12).Draw(t, "writes") {
			from := rapid.IntRange(0, size-1).Draw(t, "from")
			data := bytes.Repeat([]byte{byte(round + 1)}, rapid.IntRange(1, size-from).Draw(t, "length"))
			p.write(from, data)
			for i := from; i < from+len(data); i++ {
				if want[i] == 0 {
					want[i] = data[0]
				}
			}
			for i := range size {
				next := bytes.IndexByte(append(want[i:size:size], 0), 0) + i
				if p.missing(i) != next || want[i] != 0 && p.chunk.Data[i] != want[i] {
					t.Fatalf("byte %d: the spans are %v, and the bytes %v, not %v", i, p.spans, p.chunk.Data, want)
				}
			}
		}
	})
}
