package exchange

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

func TestAProxysChunkFlowsFromTheAskersPlaceBeforeItIsComplete(t *testing.T) {
	for _, c := range []struct{ from, early int }{{0, 1000}, {30_000, 5000}, {30_000, size - 30_000}, {0, size}} {
		inSwarm(t, func(s swarm) {
			data := content(1, size)
			Serve(s.proxy, uncapped, relay(func(_ context.Context, want Want) (*chunk.Chunk, error) {
				whole := chunk.Of(data)
				want.Flow.Extend(whole, whole.Data[want.Flow.From:][:c.early])
				time.Sleep(time.Minute)
				return whole, nil
			}))
			want := Want{Key: chunk.Key{Index: 1}, Size: size, Reach: wire.Reach_REACH_ORIGIN, Flow: &chunk.Flow{From: c.from}}
			defer want.Flow.Close()
			early := make(chan []byte, 1)
			time.AfterFunc(time.Second, func() { early <- want.Flow.Copy(c.from, size) })
			got, via, err := s.client(s.viewer).Get(s.Context(), s.proxy.ID(), want)
			if err != nil || !bytes.Equal(got.Data, data) || via != wire.Via_VIA_ORIGIN {
				s.Fatalf("%+v: the chunk came by %v: %v", c, via, err)
			}
			// The last bytes of a whole chunk wait for its check.
			if flowed := <-early; !bytes.HasPrefix(data[c.from:], flowed) || c.early < size && len(flowed) != c.early || len(flowed) == size {
				s.Errorf("%+v: %d bytes had flowed", c, len(flowed))
			}
		})
	}
}

func TestNothingFlowsFromAPeer(t *testing.T) {
	inSwarm(t, func(s swarm) {
		Serve(s.holder, 100_000, fullCache(size))
		want := wanted(1, size, 0)
		want.CID, want.Flow = wire.Sum(nil), &chunk.Flow{}
		if _, _, err := s.client(s.viewer).Get(s.Context(), s.holder.ID(), want); !errors.Is(err, ErrBadChunk) || want.Flow.Len() > 0 {
			s.Errorf("%d bytes flowed: %v", want.Flow.Len(), err)
		}
	})
}

func TestAPlacePastTheChunksEndIsRefused(t *testing.T) {
	inSwarm(t, func(s swarm) {
		Serve(s.proxy, uncapped, fullCache(size))
		want := wanted(1, size, 0)
		want.Flow = &chunk.Flow{From: size}
		if _, _, err := s.client(s.viewer).Get(s.Context(), s.proxy.ID(), want); wire.CauseOf(err) != wire.Cause_CAUSE_REFUSED {
			s.Errorf("got %v", err)
		}
	})
}
