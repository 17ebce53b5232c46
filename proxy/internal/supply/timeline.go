package supply

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/media"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// timelinePatience is how long the first viewer waits for a timeline. After
	// that the title plays on an estimate until the timeline follows.
	timelinePatience = 2 * time.Second
	// timelineTimeout bounds the reading of an index.
	timelineTimeout = 10 * time.Minute
)

// awaitTimeline has a title's index read, unless that has been done.
func (s *Supply) awaitTimeline(ctx context.Context, t *titles.Title, segment bool) {
	m := t.Record().Manifest
	if segment || m.Revision >= titles.RevisionIndexed {
		return
	}
	ctx, cancel := context.WithDeadline(ctx, time.UnixMilli(m.SeenUnixMs).Add(timelinePatience))
	defer cancel()
	// On failure the next viewer tries again.
	_, _ = s.flights.do(ctx, s.Env, "index "+t.ID.String(), func(ctx context.Context) (Resolution, error) {
		ctx, cancel := context.WithTimeout(ctx, timelineTimeout)
		defer cancel()
		return Resolution{}, s.readTimeline(ctx, t)
	})
}

func (s *Supply) readTimeline(ctx context.Context, t *titles.Title) error {
	m := t.Record().Manifest
	reader := &chunkReader{supply: s, ctx: ctx, title: t, manifest: m}
	defer func() { reader.last.Release() }()
	var timeline *wire.Timeline
	switch index, err := media.Read(reader, m.Size); {
	case err == nil:
		timeline = encodeTimeline(index.Timeline(m.Size, int(m.ChunkSize)))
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
	last     *chunk.Chunk
	index    int
}

func (r *chunkReader) ReadAt(p []byte, offset int64) (n int, err error) {
	size := int64(r.manifest.ChunkSize)
	for n < len(p) {
		at := offset + int64(n)
		if at < 0 || at >= r.manifest.Size {
			return n, io.EOF
		}
		if index := int(at / size); r.last == nil || index != r.index {
			r.last.Release()
			want := exchange.Want{Key: r.title.Key(index), Due: time.Now(), Reach: wire.Reach_REACH_ORIGIN}
			r.index = index
			if r.last, _, err = r.supply.Find(r.ctx, r.title, Search{Want: want, AsKeeper: true}); err != nil {
				return n, err
			}
		}
		n += copy(p[n:], r.last.Data[at%size:])
	}
	return n, nil
}
