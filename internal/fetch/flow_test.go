package fetch

import (
	"bytes"
	"context"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

// trickle is a proxy that sends each chunk at 1 Mbit/s, from the asker's place. It
// is also a disk that keeps nothing.
type trickle struct {
	// flowing is the film as it flows, and film as its complete chunks have it.
	film, flowing []byte
	// roundTrip delays each answer.
	roundTrip time.Duration
}

const trickleRate = mbit

func (trickle) Upstream() peer.ID { return "proxy" }

func (p trickle) Locate(context.Context, *wire.Manifest, int, *Page) (*Page, error) {
	time.Sleep(p.roundTrip)
	return &Page{}, nil
}

func (p trickle) Get(ctx context.Context, _ Source, want exchange.Want) (*chunk.Chunk, wire.Via, error) {
	time.Sleep(p.roundTrip)
	start := want.Key.Index * chunkSize
	flowing := chunk.Of(p.flowing[start:][:want.Size])
	defer flowing.Release()
	for sent := 0; sent < want.Size; sent += trickleRate / 100 {
		want.Flow.Extend(flowing, flowing.Data[want.Flow.From:min(want.Flow.From+sent, want.Size)])
		want.Progress.Received.Store(int64(sent))
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
			return nil, 0, ctx.Err()
		}
	}
	return chunk.Of(p.film[start:][:want.Size]), wire.Via_VIA_ORIGIN, nil
}

type noDisk struct{}

func (noDisk) Has(chunk.Key) bool                  { return false }
func (noDisk) Get(chunk.Key) (*chunk.Chunk, error) { return nil, io.EOF }
func (noDisk) Keep(chunk.Key, *chunk.Chunk) bool   { return false }
func (noDisk) Room() int64                         { return 0 }

// fromTrickle tells a story of readers, each of whom reads so many bytes from an offset.
func fromTrickle(t *testing.T, p trickle, story func(read func(client string, offset, length int) ([]byte, error))) {
	testenv.VirtualTime(t, func(t *testing.T) {
		f := New(Config{Network: p, Disk: noDisk{}, MemoryBytes: 16 << 20, Distant: func() bool { return p.roundTrip > 0 }})
		defer f.Close()
		title := filmOf(20*time.Second, []int64{int64(len(p.film))})
		story(func(client string, offset, length int) ([]byte, error) {
			r := f.Open(t.Context(), title, Viewer{Client: client})
			defer r.Close()
			_, _ = r.Seek(int64(offset), io.SeekStart)
			got := make([]byte, length)
			n, err := io.ReadFull(r, got)
			return got[:n], err
		})
	})
}

func TestAReaderGetsBytesAsTheyArriveFromWhereverItStands(t *testing.T) {
	film := testenv.Bytes(1, 8*chunkSize+1000)
	for _, roundTrip := range []time.Duration{0, 600 * time.Millisecond} {
		fromTrickle(t, trickle{film, film, roundTrip}, func(read func(string, int, int) ([]byte, error)) {
			var readers sync.WaitGroup
			// The first stays, so that the others seek into chunks that are asked for already.
			readers.Go(func() {
				if got, err := read("first", 0, len(film)); !bytes.Equal(got, film) {
					t.Errorf("the whole film came as %d bytes: %v", len(got), err)
				}
			})
			for _, offset := range []int{0, 2*chunkSize + 200_000, 7*chunkSize - 5000, len(film) - 10_000} {
				readers.Go(func() {
					time.Sleep(time.Millisecond)
					began := time.Now()
					got, err := read(time.Duration(offset).String(), offset, 10_000)
					if took := time.Since(began); !bytes.Equal(got, film[offset:][:10_000]) || took > roundTrip+150*time.Millisecond && offset != 7*chunkSize-5000 {
						t.Errorf("over %v, 10 kB from byte %d took %v: %v", roundTrip, offset, took, err)
					}
				})
			}
			readers.Wait()
		})
	}
}

func TestBytesThatFlowedAreNeverJoinedToAnotherVersions(t *testing.T) {
	film, other := testenv.Bytes(1, 2*chunkSize), testenv.Bytes(2, 2*chunkSize)
	fromTrickle(t, trickle{film: film, flowing: other}, func(read func(string, int, int) ([]byte, error)) {
		if got, err := read("viewer", 0, len(film)); wire.CauseOf(err) != wire.Cause_CAUSE_CHANGED || !bytes.HasPrefix(other, got) {
			t.Errorf("read %d bytes: %v", len(got), err)
		}
	})
}
