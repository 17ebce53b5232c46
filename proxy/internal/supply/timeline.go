package supply

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/media"
	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

const (
	// The first viewer waits for a timeline for at most timelinePatience, and only
	// while the origin seems to bring a chunk within quickChunk. Otherwise the title
	// plays on an estimate until the timeline follows.
	timelinePatience = 250 * time.Millisecond
	quickChunk       = 50 * time.Millisecond
	// indexDelay lets a slow origin's first viewer start before the index is read.
	indexDelay = time.Second
	// From a slow origin the index may take freeChunks that no viewer has asked for,
	// and one more for each perChunks of the title that have been read.
	freeChunks = 2
	perChunks  = 16
	// timelineTimeout bounds the reading of an index.
	timelineTimeout = 10 * time.Minute
)

// awaitTimeline has a title's index read, unless that has been done.
func (s *Supply) awaitTimeline(ctx context.Context, t *titles.Title, segment bool) {
	m, library := t.Record().Manifest, s.Titles.Libraries.Get(t.Name.Library)
	if segment || m.Revision >= titles.RevisionIndexed {
		return
	}
	quick := func() bool { return library.Local() && library.TimeFor(int64(m.ChunkSize)) < quickChunk }
	for giveUp, again := time.UnixMilli(m.SeenUnixMs).Add(timelinePatience), true; again; {
		step, cancel := context.WithTimeout(ctx, quickChunk/2)
		if !quick() || time.Now().After(giveUp) {
			cancel()
		}
		again = step.Err() == nil
		// On failure the next viewer tries again.
		_, err := s.flights.do(step, s.Env, "index "+t.ID.String(), func(ctx context.Context) (Resolution, error) {
			ctx, cancel := context.WithTimeout(ctx, timelineTimeout)
			defer cancel()
			return Resolution{}, s.readTimeline(ctx, t, quick)
		})
		again = again && err != nil && step.Err() != nil && t.Record().Manifest.Revision < titles.RevisionIndexed
		cancel()
	}
}

func (s *Supply) readTimeline(ctx context.Context, t *titles.Title, quick func() bool) error {
	m := t.Record().Manifest
	reader := &chunkReader{supply: s, ctx: ctx, title: t, manifest: m, quick: quick, size: m.Size, stride: int64(m.ChunkSize)}
	if m.Sealed {
		var err error
		if reader.key, err = t.SealKey(); err != nil {
			return err
		}
		reader.size, reader.stride = seal.PlainSize(m.Size), seal.PlainChunk
	}
	defer func() { reader.last.Release() }()
	var timeline *wire.Timeline
	switch index, err := media.Read(reader, reader.size); {
	case err == nil:
		timeline = encodeTimeline(index.Timeline(reader.size, int(reader.stride)))
	case errors.Is(err, media.ErrDamaged):
		s.Log.Warn("a file's index cannot be used, so it plays on an estimated rate", "title", t.Name.Display(), "cause", err)
	case !errors.Is(err, media.ErrUnknown):
		return err
	}
	s.Titles.Amend(t, func(record *wire.Record) {
		record.Manifest.Revision = titles.RevisionIndexed
		if record.Manifest.Timeline = timeline; record.Manifest.Check() != nil {
			record.Manifest.Timeline = nil
		}
	})
	if t.Wanted() {
		s.keepPrefix(t)
	}
	return nil
}

func encodeTimeline(t media.Timeline) *wire.Timeline {
	timeline := &wire.Timeline{DurationMs: t.Duration.Milliseconds(), Estimated: t.Estimated}
	previous, anyKey := int64(0), false
	for i, due := range t.Due {
		timeline.DueStepMs = append(timeline.DueStepMs, due.Milliseconds()-previous)
		timeline.KeyBytes = append(timeline.KeyBytes, uint32(t.KeyBytes[i]))
		previous, anyKey = due.Milliseconds(), anyKey || t.KeyBytes[i] > 0
	}
	if !anyKey {
		timeline.KeyBytes = nil
	}
	for _, index := range t.Header {
		timeline.Header = append(timeline.Header, uint32(index))
	}
	return timeline
}

// chunkReader reads a title at random, a chunk at a time and none ahead.
type chunkReader struct {
	supply   *Supply
	ctx      context.Context
	title    *titles.Title
	manifest *wire.Manifest
	// size and stride count the file's own bytes, in all and in a chunk. key is nil
	// unless the title is sealed.
	size, stride int64
	key          *seal.Key
	last         *chunk.Chunk
	index        int
	quick        func() bool
	// spent counts the chunks that were read from a slow origin for the index alone.
	spent int
}

func (r *chunkReader) ReadAt(p []byte, offset int64) (n int, err error) {
	size := r.stride
	for n < len(p) {
		at := offset + int64(n)
		if at < 0 || at >= r.size {
			return n, io.EOF
		}
		if index := int(at / size); r.last == nil || index != r.index {
			r.last.Release()
			r.index = index
			if r.last, err = r.fetch(index); err != nil {
				return n, err
			}
		}
		n += copy(p[n:], r.last.Data[at%size:])
	}
	return n, nil
}

func (r *chunkReader) fetch(index int) (*chunk.Chunk, error) {
	want := exchange.Want{Key: r.title.Key(index), Due: time.Now(), Reach: wire.Reach_REACH_ORIGIN}
	if !r.quick() {
		want.Due = want.Due.Add(BackgroundDue)
		for !r.affordable(index) {
			if !r.supply.Sleep(indexDelay/4, r.ctx.Done()) || r.ctx.Err() != nil {
				return nil, cmp.Or(r.ctx.Err(), error(errStopping))
			}
		}
	}
	got, _, err := r.supply.Find(r.ctx, r.title, Search{Want: want, AsKeeper: true, Purpose: uplink.Index})
	if err != nil || r.key == nil {
		return got, err
	}
	defer got.Release()
	return r.key.Open(index, got.Data)
}

// affordable reports whether a chunk may be read now, and books it if so.
func (r *chunkReader) affordable(index int) bool {
	if r.title.CIDs.Get(index).Known() || r.quick() || r.supply.Titles.Get(r.title.ID) == nil {
		return true
	}
	earned := min((r.spent+1-freeChunks)*perChunks, r.manifest.Chunks()/2)
	if time.Since(time.UnixMilli(r.manifest.SeenUnixMs)) < indexDelay || earned > 0 && len(r.title.CIDs.Sample(earned)) < earned {
		return false
	}
	r.spent++
	return true
}
