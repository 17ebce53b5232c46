package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/wire"
)

const minute = time.Minute

var film = steadyFilm(8*mbit, minute)

func freezeAt(moment time.Duration, l *link) {
	rate := l.rate
	l.rate = func(at time.Duration) float64 {
		if at >= moment {
			return 0
		}
		return rate(at)
	}
}

func (w *world) uplinkUntouched() {
	w.t.Helper()
	if share := w.share(w.uplink); share > 0 {
		w.t.Errorf("%.1f%% of the film crossed the uplink", 100*share)
	}
}

func TestSixSlowHoldersCarryAFilmThoughOneFreezes(t *testing.T) {
	cuts := map[string]func(holder, index int) bool{
		"all on all":  func(int, int) bool { return true },
		"each on two": func(holder, index int) bool { return index%6 == holder || (index+1+index/6%5)%6 == holder },
	}
	for name, holds := range cuts {
		for _, moment := range []time.Duration{0, 2 * time.Second, 7 * time.Second, 25 * time.Second} {
			t.Run(fmt.Sprint(name, " at ", moment), func(t *testing.T) {
				inWorld(t, film, func(w *world) {
					for holder := range 6 {
						w.neighbour(2*mbit, func(index int) bool { return holds(holder, index) })
					}
					freezeAt(moment, w.holders[2])
					w.prefix(4 * time.Second)
					w.originDown()
					s := w.desktop()
					w.smooth(s.watch(0, minute))
					if extra := s.bytes()/float64(film.Size) - 1; extra > 0.03 {
						w.t.Errorf("%.1f%% came twice", 100*extra)
					}
					if d := s.Describe(film.Name); !d.Admission.Carried || len(d.Connections) < 6 || d.Stalls > 0 {
						w.t.Errorf("the page shows %+v, %d connections, %d stalls", d.Admission, len(d.Connections), d.Stalls)
					}
				})
			})
		}
	}
}

func TestOnlyWhatNeighboursCannotCarryCrossesTheUplink(t *testing.T) {
	for _, ahead := range []time.Duration{readAhead, time.Hour} {
		inWorld(t, film, func(w *world) {
			for range 3 {
				w.neighbour(2*mbit, everything)
			}
			s := w.desktop()
			r, read := s.open(Viewer{})
			defer r.Close()
			w.smooth(play(w.film, 0, minute, ahead, read))
			if share := w.share(w.uplink); share > 0.35 {
				w.t.Errorf("reading %v ahead, the uplink carried %.0f%% where neighbours lack 25%%", ahead, 100*share)
			}
			if a := s.Describe(film.Name).Admission; !a.Known || a.Carried {
				w.t.Errorf("admission: %+v", a)
			}
		})
	}
}

func TestTheUplinkIsUntouchedWhenCachesSuffice(t *testing.T) {
	for _, ahead := range []time.Duration{readAhead, time.Hour} {
		inWorld(t, film, func(w *world) {
			for range 5 {
				w.neighbour(2*mbit, everything)
			}
			w.prefix(4 * time.Second)
			r, read := w.desktop().open(Viewer{})
			defer r.Close()
			w.smooth(play(w.film, 0, minute, ahead, read))
			w.uplinkUntouched()
		})
	}
}

func TestAGreedyReaderGetsTheSumOfAllRates(t *testing.T) {
	for _, capped := range []bool{true, false} {
		for _, viewer := range []Viewer{{}, {Download: true}} {
			inWorld(t, steadyFilm(8*mbit, 3*minute), func(w *world) {
				for _, rate := range []float64{5, 10, 20, 45} {
					if l := w.neighbour(rate*mbit, everything); !capped {
						l.limit = 0
					}
				}
				if rate := float64(w.film.Size) / w.desktop().gulp(viewer).Seconds() / mbit; rate < 72 {
					w.t.Errorf("capped %v, %+v: %.0f Mbit/s of 80", capped, viewer, rate)
				}
				w.uplinkUntouched()
			})
		}
	}
}

func TestAColdFilmCrossesTheUplinkOnceForTwoReaders(t *testing.T) {
	inWorld(t, film, func(w *world) {
		w.uplink.rate = steady(12 * mbit)
		s := w.desktop()
		var other sync.WaitGroup
		other.Go(func() { s.gulp(Viewer{Client: "other"}) })
		w.smooth(s.watch(0, minute))
		other.Wait()
		if share := w.share(w.uplink); share > 1.001 {
			w.t.Errorf("it crossed %.3f times", share)
		}
	})
}

func TestADownloadDoesNotStarveAViewer(t *testing.T) {
	inWorld(t, steadyFilm(8*mbit, 2*minute), func(w *world) {
		w.neighbour(6*mbit, everything)
		w.neighbour(6*mbit, everything)
		w.originDown()
		var download sync.WaitGroup
		download.Go(func() { w.desktop().gulp(Viewer{Download: true}) })
		time.Sleep(5 * time.Second)
		w.smooth(w.desktop().watch(0, minute))
		download.Wait()
	})
}

func TestASeekGoesFirstAtOnce(t *testing.T) {
	inWorld(t, steadyFilm(8*mbit, 10*minute), func(w *world) {
		w.neighbour(8*mbit, everything)
		w.neighbour(8*mbit, everything)
		s := w.desktop()
		r, read := s.open(Viewer{})
		defer r.Close()
		w.smooth(play(w.film, 0, 10*time.Second, readAhead, read))
		after := play(w.film, 5*minute, 5*minute+20*time.Second, readAhead, read)
		if w.smooth(after); after.startup > 600*time.Millisecond {
			w.t.Errorf("the seek took %v", after.startup)
		}
		if v := s.Viewings(); len(v) != 1 || v[0].Seeks != 1 || v[0].PositionMs/10_000 != 31 {
			w.t.Errorf("reported %v", v)
		}
		w.uplinkUntouched()
	})
}

func TestAPauseStopsTheFetchingAndIsNoStall(t *testing.T) {
	inWorld(t, steadyFilm(8*mbit, 10*minute), func(w *world) {
		w.neighbour(20*mbit, everything)
		s := w.desktop()
		r, read := s.open(Viewer{})
		defer r.Close()
		w.smooth(play(w.film, 0, 10*time.Second, readAhead, read))
		time.Sleep(3 * minute)
		if seconds := s.bytes() / (8 * mbit); seconds > 10+horizon.Seconds()+1 {
			w.t.Errorf("%.0f s of the film were fetched", seconds)
		}
		w.smooth(play(w.film, 10*time.Second, 90*time.Second, readAhead, read))
		if v := s.Viewings()[0]; v.Stalls > 0 || v.Seeks > 0 {
			w.t.Errorf("reported %v", v)
		}
		w.uplinkUntouched()
	})
}

func TestReadAheadIsBoundedAndEndsOnClose(t *testing.T) {
	inWorld(t, steadyFilm(8*mbit, 35*minute), func(w *world) {
		s := w.desktop()
		r := s.Open(w.t.Context(), w.film, Viewer{})
		if _, err := io.ReadFull(r, make([]byte, 1<<20)); err != nil {
			w.t.Fatal(err)
		}
		time.Sleep(100 * time.Millisecond)
		r.Close()
		if pending, held := w.pending(), w.held(); pending > 0 || held > 0 {
			w.t.Errorf("%d requests and %d chunks outlive the reader", pending, held)
		}
		time.Sleep(viewingLife + time.Second)
		if s.bytes() > 4<<20 {
			w.t.Errorf("%.0f bytes were fetched for 1 MiB", s.bytes())
		}
		if v := s.Viewings(); len(v) != 1 || !v[0].Ended || len(s.Viewings()) > 0 {
			w.t.Errorf("reported %v", v)
		}
	})
}

func (s *site) readRange(offset, n int64) error {
	r := s.Open(s.world.t.Context(), s.world.film, Viewer{})
	defer r.Close()
	_, _ = r.Seek(offset, io.SeekStart)
	_, err := r.CopyTo(io.Discard, min(n, s.world.film.Size-offset))
	return err
}

func TestAProbeFetchesOneChunk(t *testing.T) {
	inWorld(t, film, func(w *world) {
		s := w.desktop()
		err := s.readRange(0, 2)
		if time.Sleep(minute); err != nil || s.bytes() != chunkSize {
			w.t.Errorf("fetched %.0f bytes, error %v", s.bytes(), err)
		}
	})
}

func TestSmallConsecutiveRangesAreOneViewing(t *testing.T) {
	for _, size := range []int64{chunkSize / 4, chunkSize} {
		inWorld(t, film, func(w *world) {
			for range 6 {
				w.neighbour(2*mbit, everything)
			}
			w.prefix(4 * time.Second)
			s := w.desktop()
			w.smooth(play(w.film, 0, minute, readAhead, func(index int) (err error) {
				for at := int64(index) * chunkSize; err == nil && at < min(int64(index+1)*chunkSize, film.Size); at += size {
					err = s.readRange(at, size)
				}
				return err
			}))
			if v := s.Viewings(); len(v) != 1 || v[0].Seeks > 0 {
				w.t.Errorf("reported %v", v)
			}
			w.uplinkUntouched()
		})
	}
}

func TestALiarIsShunnedAndAMissIsNoOffence(t *testing.T) {
	inWorld(t, film, func(w *world) {
		liar, forgetful := w.neighbour(50*mbit, everything), w.neighbour(20*mbit, everything)
		w.neighbour(5*mbit, everything)
		w.prefix(2 * time.Second)
		liar.refuse = func(time.Duration, exchange.Want) error { return exchange.ErrBadChunk }
		forgetful.refuse = func(_ time.Duration, want exchange.Want) error {
			if want.Key.Index%4 == 3 {
				return wire.Fail(wire.Cause_CAUSE_MISS, "evicted")
			}
			return nil
		}
		w.smooth(w.desktop().watch(0, minute))
		if share := w.share(forgetful); liar.asked > 20 || share < 0.5 {
			w.t.Errorf("the liar was asked %d times, and the other sent %.0f%%", liar.asked, 100*share)
		}
		w.uplinkUntouched()
	})
}

func TestTheOnlyHolderFreezesAndTheOriginStepsIn(t *testing.T) {
	inWorld(t, film, func(w *world) {
		freezeAt(20*time.Second, w.neighbour(20*mbit, everything))
		w.smooth(w.desktop().watch(0, minute))
	})
}

func TestPlaybackOutlastsAChangeOfProxy(t *testing.T) {
	inWorld(t, film, func(w *world) {
		old := w.neighbour(20*mbit, func(int) bool { return false })
		old.Source, old.limit = Source{"old", wire.Reach_REACH_ORIGIN, true}, 0
		freezeAt(20*time.Second, old)
		w.upstream = func(at time.Duration) peer.ID {
			switch {
			case at < 20*time.Second+tick:
				return "old"
			case at < 23*time.Second:
				return ""
			}
			return "new"
		}
		w.smooth(w.desktop().watch(0, minute))
		if w.share(old) == 0 || w.share(w.uplink) == 0 {
			w.t.Error("one of the proxies sent nothing")
		}
	})
}

func TestAReaderLearnsWhyAChunkCannotBeHad(t *testing.T) {
	for cause, within := range map[wire.Cause]time.Duration{
		wire.Cause_CAUSE_CHANGED: tick, wire.Cause_CAUSE_NOT_FOUND: tick, wire.Cause_CAUSE_TIMEOUT: 2 * time.Second,
	} {
		inWorld(t, film, func(w *world) {
			w.uplink.refuse = func(time.Duration, exchange.Want) error { return wire.Fail(cause, "no") }
			if err := w.desktop().watch(0, minute).err; wire.CauseOf(err) != cause || w.now() > within {
				w.t.Errorf("%v: got %v after %v", cause, err, w.now())
			}
		})
	}
	inWorld(t, film, func(w *world) {
		w.upstream = func(time.Duration) peer.ID { return "" }
		if err := w.desktop().watch(0, minute).err; wire.CauseOf(err) != wire.Cause_CAUSE_UNAVAILABLE || w.now() > 11*time.Second {
			w.t.Errorf("without a proxy: got %v after %v", err, w.now())
		}
	})
}

func TestAReplacedFilePlaysAsFarAsTheCachesHoldIt(t *testing.T) {
	inWorld(t, film, func(w *world) {
		w.neighbour(20*mbit, func(index int) bool { return index < film.ChunksBefore(30*time.Second) })
		w.uplink.refuse = func(time.Duration, exchange.Want) error { return wire.Fail(wire.Cause_CAUSE_CHANGED, "replaced") }
		s := w.desktop().watch(0, minute)
		if wire.CauseOf(s.err) != wire.Cause_CAUSE_CHANGED || s.stalled > 0 || w.now().Round(4*time.Second) != 28*time.Second {
			w.t.Errorf("got %+v after %v", s, w.now())
		}
	})
}

func holdBack(_ time.Duration, want exchange.Want) error {
	if wait := time.Until(want.Due) - 2*time.Second; wait > 0 {
		return &wire.Failure{Cause: wire.Cause_CAUSE_LATER, RetryMs: uint32(wait.Milliseconds())}
	}
	return nil
}

func TestAProxyMayHoldChunksBackUntilShortlyBeforeTheirDeadline(t *testing.T) {
	for _, ahead := range []time.Duration{readAhead, time.Hour} {
		inWorld(t, film, func(w *world) {
			w.uplink.refuse = holdBack
			r, read := w.desktop().open(Viewer{})
			defer r.Close()
			w.smooth(play(w.film, 0, minute, ahead, read))
			if w.uplink.asked > 3*film.Chunks() {
				w.t.Errorf("%d requests for %d chunks", w.uplink.asked, film.Chunks())
			}
		})
	}
}

func TestOfferedChunksAreNotFetched(t *testing.T) {
	for _, room := range []int64{0, 1 << 30} {
		inWorld(t, film, func(w *world) {
			w.uplink.refuse = holdBack
			s := w.site(16<<20, room)
			offer := func(viewing uint32, index, size int) bool {
				c := s.lend(index)
				defer c.Release()
				c.Data = c.Data[:size]
				return s.Offer("proxy", exchange.Delivery{Key: film.Key(index), Chunk: c, Via: wire.Via_VIA_ORIGIN, Viewing: viewing})
			}
			var stream sync.WaitGroup
			stream.Go(func() {
				time.Sleep(time.Second)
				id, joined, began := s.Viewings()[0].Id, 10*time.Second, time.Now()
				if offer(id+1, 50, chunkSize) || offer(id, 0, chunkSize) || offer(id, 50, 10) {
					w.t.Error("kept a chunk for another viewing, from the past or of the wrong size")
				}
				for index := film.ChunksBefore(joined); index < film.Chunks(); index++ {
					time.Sleep(time.Until(began.Add(film.Due(index) - joined)))
					if !offer(id, index, film.ChunkLength(index)) {
						w.t.Errorf("room %d: chunk %d was refused", room, index)
					}
				}
			})
			w.smooth(s.watch(0, minute))
			stream.Wait()
			if share := w.share(w.uplink); share > 0.18 {
				w.t.Errorf("room %d: fetched %.0f%% of the film, and missed only a sixth", room, 100*share)
			}
		})
	}
}

func TestADiskThatKeepsNothingCostsNoTraffic(t *testing.T) {
	inWorld(t, film, func(w *world) {
		for range 6 {
			w.neighbour(2*mbit, everything)
		}
		s := w.desktop()
		s.disk.keeps = false
		w.smooth(s.watch(0, minute))
		if times := s.bytes() / float64(film.Size); times > 1.02 {
			w.t.Errorf("the film came %.2f times", times)
		}
	})
}

func TestChunksThatTheDiskLosesAreFetchedAgain(t *testing.T) {
	inWorld(t, film, func(w *world) {
		w.neighbour(50*mbit, everything)
		s := w.desktop()
		s.gulp(Viewer{Client: "first"})
		time.AfterFunc(20*time.Second, func() {
			s.disk.mu.Lock()
			defer s.disk.mu.Unlock()
			clear(s.disk.has)
		})
		w.smooth(s.watch(0, minute))
		if d := s.Describe(film.Name); len(d.Suppliers) != 2 || d.Suppliers[0].Kind != api.KindDisk {
			w.t.Errorf("suppliers: %+v", d.Suppliers)
		}
	})
}

func TestMemoryStaysWithinItsLimit(t *testing.T) {
	const memory, readers = 8 << 20, 4
	for _, room := range []int64{0, 1 << 30} {
		inWorld(t, film, func(w *world) {
			w.neighbour(200*mbit, everything)
			s := w.site(memory, room)
			var players sync.WaitGroup
			for i := range readers {
				players.Go(func() {
					r, read := s.open(Viewer{Client: fmt.Sprint(i)})
					defer r.Close()
					from := time.Duration(i) * 10 * time.Second
					w.smooth(play(w.film, from, from+25*time.Second, readAhead, read))
				})
			}
			players.Wait()
			w.mu.Lock()
			defer w.mu.Unlock()
			if w.peakLent > memory/chunkSize+readers {
				w.t.Errorf("room %d: %d chunks were in memory at once", room, w.peakLent)
			}
		})
	}
}

func TestAWaitingReaderEndsWithItsContextOrTheFetcher(t *testing.T) {
	inWorld(t, film, func(w *world) {
		freezeAt(0, w.uplink)
		s := w.desktop()
		ctx, cancel := context.WithTimeout(w.t.Context(), time.Second)
		defer cancel()
		r := s.Open(ctx, film, Viewer{})
		defer r.Close()
		if _, err := r.Read(make([]byte, 1)); !errors.Is(err, context.DeadlineExceeded) {
			w.t.Errorf("got %v", err)
		}
		time.AfterFunc(time.Second, s.Close)
		if err := s.watch(0, minute).err; !errors.Is(err, errClosed) {
			w.t.Errorf("got %v", err)
		}
	})
}
