package origin

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

var plain = static(original, "v1", longAgo)

func TestOriginThatIgnoresRangesIsReadOnce(t *testing.T) {
	story(t, Config{}, ignoringRanges(plain), func(t *testing.T, l *Library, s *site) {
		f, k := start(t, l, film)
		wantChunk(t, f, original, 5, Want{})
		if k.kept != 6 || !f.Version().NoRanges {
			t.Errorf("kept %d chunks on the way to chunk 5, version %+v", k.kept, f.Version())
		}
		time.Sleep(5 * time.Minute) // the viewer pauses
		for index := 6; index < chunksIn(original); index++ {
			wantChunk(t, f, original, index, readAhead)
		}
		wantAtMost(t, "requests", s.requests.Load(), 1)
		wantNil(t, check(t, f))
		wantAtMost(t, "bytes", s.bytes.Load(), int64(len(original)))

		// After a restart, and with nothing cached, one more body serves a whole window.
		watch(t, l.Resume(film, f.Version(), k), original, 8)
		wantAtMost(t, "bytes", s.bytes.Load(), 2*int64(len(original)))
	})
}

func TestOriginThatStopsAndStartsHonouringRanges(t *testing.T) {
	story(t, Config{}, plain, func(t *testing.T, l *Library, s *site) {
		f, k := start(t, l, film)
		s.serve(ignoringRanges(plain))
		watch(t, f, original, 4)
		s.serve(plain)
		before := s.bytes.Load()
		f = l.Resume(film, f.Version(), k)
		wantChunk(t, f, original, 9, Want{})
		wantAtMost(t, "bytes for a seek", s.bytes.Load()-before, 2*chunkSize)
		if len(k.stored) != 2 || !k.stored[0].NoRanges || k.stored[1].NoRanges {
			t.Errorf("stored %+v", k.stored)
		}
	})
}

func reranged(h http.HandlerFunc, bend func(from, last int) (int, int)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		from, last := bend(asked(r))
		r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", from, last))
		h(w, r)
	}
}

func shorter(from, last int) (int, int) { return from, min(last, from+99_999) }

func TestOriginThatAnswersWithAnotherRange(t *testing.T) {
	for title, bend := range map[string]func(from, last int) (int, int){
		"shorter":         shorter,
		"longer":          func(from, last int) (int, int) { return from, last + 12345 },
		"aligned blocks":  func(from, _ int) (int, int) { return from / 300_000 * 300_000, from/300_000*300_000 + 299_999 },
		"only of its end": func(from, last int) (int, int) { return max(from, last-200_000), last },
	} {
		t.Run(title, func(t *testing.T) {
			story(t, Config{}, reranged(plain, bend), func(t *testing.T, l *Library, _ *site) {
				f, _ := start(t, l, film)
				for index := range chunksIn(original) {
					wantChunk(t, f, original, index, Want{})
				}
			})
		})
	}
	t.Run("always the first", func(t *testing.T) {
		story(t, Config{}, reranged(plain, func(int, int) (int, int) { return 0, chunkSize - 1 }), func(t *testing.T, l *Library, _ *site) {
			f, k := start(t, l, film)
			wantCause(t, errorOf(f.Chunk(t.Context(), 3, Want{})), isUnavailable)
			k.wantOnly(t, original)
		})
	})
	t.Run("416 for a range that ends past the end", func(t *testing.T) {
		small := original[:1000]
		story(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
			if _, last := asked(r); last >= len(small) {
				r.Header.Set("Range", "bytes=5000-")
			}
			static(small, "", longAgo)(w, r)
		}, func(t *testing.T, l *Library, _ *site) {
			f, _ := start(t, l, film)
			watch(t, f, small, 1)
		})
	})
}

func bare(data []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodHead {
			w.WriteHeader(http.StatusMethodNotAllowed)
			return
		}
		w.(http.Flusher).Flush() // so that no length is stated
		_, _ = w.Write(data)
	}
}

func TestOriginWithoutHeadLengthOrValidator(t *testing.T) {
	for _, size := range []int{0, 10, chunkSize, 3 * chunkSize, len(original)} {
		data := original[:size]
		story(t, Config{}, bare(data), func(t *testing.T, l *Library, s *site) {
			f, k := passAll(t, l, data)
			wantAtMost(t, "requests", s.requests.Load(), 1)
			watch(t, f, data, 4)
			if len(k.cids) != chunksIn(data) {
				t.Errorf("kept %d chunks of %d bytes", len(k.cids), size)
			}
			wantNil(t, check(t, f))
			if size > 0 {
				s.serve(bare(remake[:size]))
				wantCause(t, check(t, f), isChanged)
			}
		})
	}
}

func TestRangesThatStateNoSizePassAsOneBody(t *testing.T) {
	story(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		from, last := asked(r)
		if last = min(last, len(original)-1); from > last {
			w.WriteHeader(http.StatusRequestedRangeNotSatisfiable)
			return
		}
		w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/*", from, last))
		w.WriteHeader(http.StatusPartialContent)
		_, _ = w.Write(original[from : last+1])
	}, func(t *testing.T, l *Library, s *site) {
		f, _ := passAll(t, l, original)
		wantAtMost(t, "bytes", s.bytes.Load(), int64(len(original)))
		watch(t, f, original, 4)
	})
}

func droppingAfter(bytes int, h http.HandlerFunc) http.HandlerFunc {
	return paced(h, func(_ *http.Request, written int) {
		if written >= bytes {
			panic(http.ErrAbortHandler)
		}
	})
}

func TestDroppedConnectionIsResumedAtItsOffset(t *testing.T) {
	story(t, Config{}, droppingAfter(90_000, plain), func(t *testing.T, l *Library, s *site) {
		f, _ := start(t, l, film)
		watch(t, f, original, 4)
		wantAtMost(t, "bytes", s.bytes.Load(), int64(len(original)))
	})
}

func TestShortBodyIsNeverKept(t *testing.T) {
	whole := ignoringRanges(plain)
	story(t, Config{}, droppingAfter(600_000, whole), func(t *testing.T, l *Library, s *site) {
		f, k := start(t, l, film)
		wantCause(t, errorOf(f.Chunk(t.Context(), 2, Want{})), isUnavailable, "breaking off")
		wantCause(t, errorOf(forward(t, l, film)), isUnavailable)
		k.wantOnly(t, original)
		s.serve(inTurn(droppingAfter(900_000, whole), whole))
		watch(t, f, original, 4)
	})
}

func TestRedirectsKeepTheRangeAndNotTheCredentials(t *testing.T) {
	var signature atomic.Int64
	var redirecting atomic.Bool
	config := Config{Location: "http://ann:hunter2@origin.test/videos?key=hunter3", Headers: map[string]string{"x-token": "hunter4"}}
	story(t, config, func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		switch {
		case r.Host != "origin.test":
			if text := fmt.Sprint(r.Header, r.URL, password); strings.Contains(text, "hunter") {
				t.Errorf("another host saw %s", text)
			}
			if n, _ := strconv.Atoi(r.FormValue("signature")); n%2 == 1 || n < 0 {
				w.WriteHeader(http.StatusForbidden) // it has expired
				return
			}
			plain(w, r)
		case password != "hunter2" || r.FormValue("key") != "hunter3" || r.Header.Get("X-Token") != "hunter4":
			w.WriteHeader(http.StatusUnauthorized)
		case redirecting.Load():
			http.Redirect(w, r, fmt.Sprintf("http://origin.test:8080/x?signature=%d", signature.Add(1)), http.StatusFound)
		default:
			plain(w, r)
		}
	}, func(t *testing.T, l *Library, s *site) {
		f, _ := start(t, l, film)
		redirecting.Store(true)
		watch(t, f, original, 1)
		wantAtMost(t, "bytes", s.bytes.Load(), int64(len(original))+2000)

		signature.Store(-100)
		err := errorOf(l.Open(t.Context(), film, Want{}))
		wantCause(t, err, isRefused, "403")
		if shown := fmt.Sprint(err, l, l.URL(film), l.Diagnose(t.Context(), film)); strings.Contains(shown, "hunter") || strings.Contains(shown, "signature") {
			t.Errorf("shown: %s", shown)
		}
		for _, target := range []string{"/videos/a.mp4", "file:///a.mp4", "http://[?signature=1"} {
			s.serve(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Location", target)
				w.WriteHeader(http.StatusFound)
			})
			wantCause(t, errorOf(l.Open(t.Context(), film, Want{})), isUnavailable, "redirects")
		}
	})
}

func gzipped(data []byte) []byte {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.NoCompression)
	_, _ = w.Write(data)
	_ = w.Close()
	return packed.Bytes()
}

func encoded(encoding string, h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Encoding", encoding)
		h(w, r)
	}
}

func TestOriginThatCompresses(t *testing.T) {
	packed := encoded("gzip", static(gzipped(original), "v1", longAgo))
	for title, h := range map[string]http.HandlerFunc{
		"unless asked not to": func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Accept-Encoding") != "identity" {
				t.Error("did not ask for identity")
			}
			plain(w, r)
		},
		"the whole body":  ignoringRanges(packed),
		"before the cut":  packed,
		"only in a label": encoded("utf-8", plain),
	} {
		t.Run(title, func(t *testing.T) {
			story(t, Config{}, h, func(t *testing.T, l *Library, _ *site) {
				f, _ := passAll(t, l, original)
				watch(t, f, original, 4)
				if body, err := forward(t, l, film); err != nil || !bytes.Equal(body, original) {
					t.Errorf("forwarded: %d bytes, %v", len(body), err)
				}
			})
		})
	}
	story(t, Config{}, encoded("br", plain), func(t *testing.T, l *Library, _ *site) {
		wantCause(t, errorOf(l.Open(t.Context(), film, Want{})), isUnavailable, "compresses")
	})
}

func TestReplacedFileIsNeverMixedIn(t *testing.T) {
	// Only the time can tell this one, since the chunks seen so far are the same.
	recut := append(bytes.Clone(original[:4*chunkSize]), remake[4*chunkSize:]...)
	now := longAgo.AddDate(1, 0, 0)
	for title, c := range map[string]struct {
		data []byte
		h    http.HandlerFunc
	}{
		"another size":        {remake[1:], static(remake[1:], "v2", longAgo)},
		"much shorter":        {remake[:10], static(remake[:10], "v2", longAgo)},
		"a later time":        {recut, static(recut, "v2", now)},
		"an earlier time":     {remake, static(remake, "v2", longAgo.Add(-time.Hour))},
		"only another ETag":   {remake, static(remake, "v2", longAgo)},
		"no validator at all": {remake, static(remake, "", time.Time{})},
	} {
		for how, wrap := range map[string]func(http.HandlerFunc) http.HandlerFunc{
			"ranges": func(h http.HandlerFunc) http.HandlerFunc { return h }, "no ranges": ignoringRanges,
		} {
			t.Run(title+", "+how, func(t *testing.T) {
				story(t, Config{}, wrap(plain), func(t *testing.T, l *Library, s *site) {
					f, k := start(t, l, film)
					wantChunk(t, f, original, 2, Want{})
					s.serve(wrap(c.h))
					wantCause(t, check(t, l.Resume(film, f.Version(), k)), isChanged)
					f = l.Resume(film, f.Version(), k)
					wantCause(t, errorOf(f.Chunk(t.Context(), 8, readAhead)), isChanged, "films/a.mp4")
					k.wantOnly(t, original)
					fresh, _ := start(t, l, film)
					watch(t, fresh, c.data, 4)
					s.serve(plain)
					wantCause(t, errorOf(f.Chunk(t.Context(), 0, Want{})), isChanged)
				})
			})
		}
	}
}

func TestKnownChunkBetraysAChangeThatValidatorsHide(t *testing.T) {
	story(t, Config{}, static(original, "", time.Time{}), func(t *testing.T, l *Library, s *site) {
		f, k := start(t, l, film)
		wantNil(t, check(t, f))
		s.serve(static(remake, "", time.Time{}))
		wantCause(t, errorOf(l.Resume(film, f.Version(), k).Chunk(t.Context(), 0, readAhead)), isChanged)
		wantCause(t, check(t, f), isChanged)
		k.wantOnly(t, original)
	})
}

func TestFileReplacedWithinItsHead(t *testing.T) {
	next := static(remake, "v2", longAgo)
	story(t, Config{}, inTurn(reranged(plain, func(int, int) (int, int) { return 0, 99 }), next, next, next), func(t *testing.T, l *Library, _ *site) {
		f, _ := start(t, l, film)
		wantChunk(t, f, remake, 0, Want{})
	})
}

func pool(servers int) http.HandlerFunc {
	var handlers []http.HandlerFunc
	for i := range servers {
		handlers = append(handlers, static(original, fmt.Sprint("server", i), longAgo.Add(time.Duration(i)*time.Hour)))
	}
	return inTurn(handlers...)
}

func TestSeveralServersWithTheirOwnValidators(t *testing.T) {
	for title, h := range map[string]http.HandlerFunc{
		"two": pool(2), "five": pool(5), "short ranges": reranged(pool(2), shorter), "no ranges": ignoringRanges(pool(3)),
	} {
		t.Run(title, func(t *testing.T) {
			story(t, Config{}, h, func(t *testing.T, l *Library, s *site) {
				f, k := start(t, l, film)
				watch(t, f, original, 4)
				for range 12 {
					wantNil(t, check(t, f))
				}
				if len(k.stored) == 0 {
					t.Fatal("no validator was stored")
				}
				before := s.bytes.Load()
				f = l.Resume(film, k.stored[len(k.stored)-1], k)
				for range 10 {
					wantNil(t, check(t, f))
				}
				wantAtMost(t, "bytes for ten checks", s.bytes.Load()-before, 0)
			})
		})
	}
}

func TestAnEditInPlaceIsNotTakenForASecondServer(t *testing.T) {
	edited := bytes.Clone(original)
	edited[chunkSize+5]++
	edited[11*chunkSize]++
	for _, notice := range []func(*testing.T, *File) error{
		func(t *testing.T, f *File) error { return check(t, f) },
		func(t *testing.T, f *File) error { return errorOf(f.Chunk(t.Context(), 11, Want{})) },
	} {
		story(t, Config{}, plain, func(t *testing.T, l *Library, s *site) {
			f, k := start(t, l, film)
			for index := range 7 {
				wantChunk(t, f, original, index, Want{})
			}
			s.serve(static(edited, "v2", longAgo))
			wantCause(t, notice(t, l.Resume(film, f.Version(), k)), isChanged)
			k.wantOnly(t, original)
		})
	}
}

func TestServerWithOtherBytesIsNotVouchedForByItsNeighbour(t *testing.T) {
	story(t, Config{}, inTurn(plain, static(remake, "v2", longAgo), plain, plain, plain), func(t *testing.T, l *Library, _ *site) {
		f, k := start(t, l, film)
		wantCause(t, errorOf(f.Chunk(t.Context(), 5, Want{})), isChanged)
		k.wantOnly(t, original)
	})
}

func TestETagsThatAlwaysDifferCostOneComparison(t *testing.T) {
	var serial atomic.Int64
	volatile := func(w http.ResponseWriter, r *http.Request) {
		static(original, fmt.Sprint(serial.Add(1)), longAgo)(w, r)
	}
	story(t, Config{}, volatile, func(t *testing.T, l *Library, s *site) {
		f, _ := start(t, l, film)
		for index := range chunksIn(original) {
			wantChunk(t, f, original, index, Want{})
			wantNil(t, check(t, f))
		}
		wantAtMost(t, "bytes", s.bytes.Load(), int64(len(original)+maxSamples*chunkSize+100))
		wantAtMost(t, "validators", len(f.Version().Validators), 1)
		s.serve(static(remake, "x", time.Now()))
		wantCause(t, check(t, f), isChanged)
	})
}

func TestValidatorPolicies(t *testing.T) {
	otherTag, otherTime := static(original, "v2", longAgo), static(original, "v1", longAgo.AddDate(5, 0, 0))
	for policy, minds := range map[string][2]bool{
		"": {false, true}, "strict": {true, true}, "ETag": {true, false}, "modified": {false, true}, "size": {false, false},
	} {
		for i, h := range []http.HandlerFunc{otherTag, otherTime} {
			story(t, Config{Validators: policy}, plain, func(t *testing.T, l *Library, s *site) {
				f, _ := start(t, l, film)
				s.serve(h)
				if err := errorOf(f.Chunk(t.Context(), 5, Want{})); (err != nil) != minds[i] {
					t.Errorf("policy %q, change %d: %v", policy, i, err)
				}
			})
		}
	}
}

func TestAcceptedValidatorsAreBounded(t *testing.T) {
	var v Version
	for i := range 1000 {
		v = v.accepting(validator{strconv.Itoa(i), int64(i / 10)})
		wantAtMost(t, "validators", len(v.Validators), maxValidators)
	}
}

func status(code int, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(header); i += 2 {
			w.Header().Set(header[i], header[i+1])
		}
		w.WriteHeader(code)
	}
}

func TestEmptyFile(t *testing.T) {
	for _, h := range []http.HandlerFunc{status(416, "Content-Range", "bytes */0"), unlessRanged(status(200), status(416)), status(200)} {
		story(t, Config{}, h, func(t *testing.T, l *Library, s *site) {
			f, k := start(t, l, film)
			if f.Version().Size != 0 || len(f.Head()) != 0 || k.kept != 0 {
				t.Errorf("version %+v, kept %d", f.Version(), k.kept)
			}
			wantCause(t, errorOf(f.Chunk(t.Context(), 0, Want{})), isRefused)
			wantNil(t, check(t, f))
			s.serve(plain)
			wantCause(t, check(t, f), isChanged)
		})
	}
}

func TestBusyOriginIsLeftAloneForAsLongAsItAsks(t *testing.T) {
	for _, code := range []int{429, 503} {
		for _, after := range []string{"7", "Sat, 01 Jan 2000 00:00:07 GMT"} {
			story(t, Config{}, plain, func(t *testing.T, l *Library, s *site) {
				f, _ := start(t, l, film)
				began := time.Now()
				s.serve(status(code, "Retry-After", after))
				var viewers sync.WaitGroup
				viewers.Go(func() { wantChunk(t, f, original, 3, Want{}) })
				time.Sleep(time.Second)
				s.serve(func(w http.ResponseWriter, r *http.Request) {
					if time.Since(began) < 7*time.Second {
						t.Errorf("asked again after %v", time.Since(began))
					}
					plain(w, r)
				})
				wantChunk(t, f, original, 9, Want{})
				viewers.Wait()
			})
		}
	}
	story(t, Config{}, status(503), func(t *testing.T, l *Library, s *site) {
		wantCause(t, errorOf(l.Open(t.Context(), film, Want{})), isUnavailable, "503")
		wantAtMost(t, "requests", s.requests.Load(), maxBusy+1)
		s.serve(status(429, "Retry-After", "120"))
		before := s.requests.Load()
		for range 3 {
			if failure := wire.FailureOf(errorOf(l.Open(t.Context(), film, Want{}))); failure.RetryMs != 120_000 {
				t.Errorf("%v: retry after %d ms", failure, failure.RetryMs)
			}
		}
		wantAtMost(t, "requests", s.requests.Load()-before, 1)
	})
}

func TestOriginThatAllowsOneConnection(t *testing.T) {
	var taken sync.Mutex
	story(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		if !taken.TryLock() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		defer taken.Unlock()
		paced(plain, func(*http.Request, int) { time.Sleep(time.Second) })(w, r)
	}, func(t *testing.T, l *Library, _ *site) {
		f, _ := start(t, l, film)
		var viewers sync.WaitGroup
		for _, index := range []int{3, 6, 9} {
			viewers.Go(func() { wantChunk(t, f, original, index, Want{}) })
		}
		viewers.Wait()
	})
}

func TestSlowOriginServesACrowdWithOneFetch(t *testing.T) {
	slow := paced(plain, func(*http.Request, int) { time.Sleep(stallLimit / 2) })
	story(t, Config{}, slow, func(t *testing.T, l *Library, s *site) {
		f, k := start(t, l, film)
		var crowd sync.WaitGroup
		for i := range 50 {
			crowd.Go(func() {
				time.Sleep(time.Duration(i) * time.Second)
				if i%2 == 0 {
					wantChunk(t, f, original, 7, readAhead)
					return
				}
				ctx, cancel := context.WithTimeout(t.Context(), time.Second/2)
				defer cancel()
				wantCause(t, errorOf(f.Chunk(ctx, 7, readAhead)), isTimeout)
			})
		}
		crowd.Wait()
		wantAtMost(t, "requests", s.requests.Load(), 2)
		wantAtMost(t, "chunks kept", k.kept, 2)
	})
}

func TestStalledOriginTimesOut(t *testing.T) {
	stalling := paced(plain, func(r *http.Request, written int) {
		if written > 0 {
			<-r.Context().Done()
		}
	})
	story(t, Config{}, inTurn(stalling, plain), func(t *testing.T, l *Library, s *site) {
		f, _ := start(t, l, film)
		wantChunk(t, f, original, 4, Want{})
		s.serve(paced(plain, func(r *http.Request, _ int) { <-r.Context().Done() }))
		wantCause(t, errorOf(f.Chunk(t.Context(), 9, Want{})), isTimeout, "stopped sending")
		s.serve(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		wantCause(t, check(t, f), isTimeout, "does not answer")
	})
}

func TestOriginThatIsDownFailsFastAndRecovers(t *testing.T) {
	for _, refusing := range []bool{true, false} {
		story(t, Config{}, plain, func(t *testing.T, l *Library, s *site) {
			f, k := start(t, l, film)
			time.Sleep(time.Hour) // connections close
			s.refusing.Store(refusing)
			s.silent.Store(true)
			cause, limit := isUnavailable, time.Second
			if !refusing {
				cause, limit = isTimeout, dialLimit+time.Second
			}
			began := time.Now()
			var crowd sync.WaitGroup
			for range 100 {
				crowd.Go(func() {
					wantCause(t, errorOf(l.Resume(film, f.Version(), k).Chunk(t.Context(), 5, Want{})), cause, "library films")
				})
			}
			crowd.Wait()
			wantCause(t, check(t, f), cause)
			wantAtMost(t, "time to fail", time.Since(began), limit)

			s.refusing.Store(false)
			s.silent.Store(false)
			time.Sleep(time.Second)
			watch(t, f, original, 8)
		})
	}
}

func TestPrivateAuthorityAndToken(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer hunter2" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		plain(w, r)
	}))
	server.EnableHTTP2, server.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	config := Config{Location: server.URL}
	wantCause(t, errorOf(library(t, config).Open(t.Context(), film, Want{})), isUnavailable, "CA file")

	text := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	wide := []byte{0xFF, 0xFE}
	for _, c := range []byte(strings.ReplaceAll(text, "\n", "\r\n")) {
		wide = append(wide, c, 0)
	}
	for _, saved := range []string{text, "\uFEFF" + text, string(wide), strings.ReplaceAll(text, "\n", " \n  "), string(server.Certificate().Raw)} {
		config.CAFile = filepath.Join(t.TempDir(), "ca.crt")
		wantNil(t, os.WriteFile(config.CAFile, []byte(saved), 0o600))
		wantCause(t, errorOf(library(t, config).Open(t.Context(), film, Want{})), isRefused, "credentials")
	}
	config.Headers = map[string]string{"Authorization": "Bearer hunter2\r\n"}
	f, _ := start(t, library(t, config), film)
	watch(t, f, original, 4)
}

func TestViewersTokensAreNoPartOfIdentity(t *testing.T) {
	story(t, Config{IgnoreQuery: []string{"token"}}, func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(time.Second)
		switch {
		case !strings.HasPrefix(r.FormValue("token"), "good"):
			w.WriteHeader(http.StatusForbidden)
		case r.FormValue("cut") != "1":
			static(remake, "v1", longAgo)(w, r)
		default:
			plain(w, r)
		}
	}, func(t *testing.T, l *Library, _ *site) {
		n := name.Name{Library: "films", Path: "a.mp4", Query: "tokens=%2f&%74oken=good1&cut=1"}
		if got := l.Identity(n).Query; got != "tokens=%2f&cut=1" {
			t.Errorf("identity has query %q", got)
		}
		as := func(query string) Want {
			return Want{Viewer: l.Viewer(name.Name{Library: n.Library, Path: n.Path, Query: query}, nil)}
		}
		n.Query = "cut=1&token=good1"
		f, k := start(t, l, n)
		f = l.Resume(l.Identity(n), f.Version(), k)
		wantCause(t, check(t, f), isRefused)

		var viewers sync.WaitGroup
		viewers.Go(func() {
			wantCause(t, errorOf(f.Chunk(t.Context(), 5, as("cut=1&token=expired"))), isRefused)
		})
		time.Sleep(time.Millisecond)
		wantChunk(t, f, original, 5, as("cut=1&token=good2"))
		viewers.Wait()
		wantNil(t, check(t, f))
		// A viewer's query cannot bring another file's bytes into this one.
		wantChunk(t, f, original, 9, as("cut=2&token=good3"))
	})
}
