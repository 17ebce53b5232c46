package backfill

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

// fake is a store that has two pages of one title, and a proxy that counts questions.
type fake struct {
	detached, failing        atomic.Bool
	asked, flushes, prunings atomic.Int64
}

func (*fake) Titles() []wire.TitleID            { return []wire.TitleID{{}} }
func (*fake) Held(wire.TitleID) *chunk.Set      { return chunk.Span(0, wire.PageChunks+1) }
func (*fake) Page(wire.TitleID, int) chunk.Bits { return chunk.Bits{1} }

func (f *fake) Upstream() peer.ID {
	if f.detached.Load() {
		return ""
	}
	return "proxy"
}

func (f *fake) Complete(context.Context, wire.TitleID, int, chunk.Bits) (bool, error) {
	if f.asked.Add(1); f.failing.Load() {
		return true, wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "no answer")
	}
	return true, nil
}

func (f *fake) run(t *testing.T) *Queue {
	q := NewQueue()
	go q.Run(t.Context(), Config{
		Store: f, Source: f, Flush: func() { f.flushes.Add(1) },
		Prune: func([]wire.TitleID) error { f.prunings.Add(1); return nil },
	})
	return q
}

func TestPagesWaitForAProxyThatAnswers(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		var f fake
		f.detached.Store(true)
		q := f.run(t)
		if time.Sleep(time.Minute); q.Len() != 2 || f.asked.Load() != 0 || f.flushes.Load() == 0 {
			t.Fatalf("without a proxy: %d pages wait after %d questions and %d flushes", q.Len(), f.asked.Load(), f.flushes.Load())
		}
		f.failing.Store(true)
		f.detached.Store(false)
		q.Wake()
		if time.Sleep(time.Second); q.Len() != 2 || f.asked.Load() == 0 {
			t.Fatalf("with a failing proxy: %d pages wait after %d questions", q.Len(), f.asked.Load())
		}
		f.failing.Store(false)
		if time.Sleep(roundEvery + time.Second); q.Len() != 0 {
			t.Errorf("%d pages still wait", q.Len())
		}
	})
}

func TestATrickleOfChunksCostsFewQuestions(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		const chunks = 600
		var f fake
		q := f.run(t)
		for range chunks {
			time.Sleep(time.Second)
			q.Add(chunk.Key{})
		}
		time.Sleep(2 * roundEvery)
		// The first round asks about both pages.
		earned := int64(1 + maxRounds + chunks/chunksPerRound + (chunks*time.Second+2*roundEvery)/roundEvery)
		if asked := f.asked.Load(); asked > earned || q.Len() != 0 {
			t.Errorf("it asked %d times of %d earned, and %d pages wait", asked, earned, q.Len())
		}
	})
}

func TestAnIdlePeerOnlyPrunes(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		var f fake
		f.run(t)
		time.Sleep(3*pruneEvery + time.Minute)
		if f.prunings.Load() != 3 || f.flushes.Load() != 4 || f.asked.Load() != 2 {
			t.Errorf("%d prunings, %d flushes and %d questions", f.prunings.Load(), f.flushes.Load(), f.asked.Load())
		}
	})
}
