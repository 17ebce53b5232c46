package fetch

import (
	"testing"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

func TestAGlanceOnlyAddsToWhatAnotherCacheSaid(t *testing.T) {
	timeline := &wire.Timeline{DurationMs: 60_000, Header: []uint32{0}}
	for _, c := range []struct {
		name     string
		timeline *wire.Timeline
		held     *chunk.Set
		ready    bool
		preview  int64
	}{
		{"whole", timeline, chunk.Span(0, 10), true, 10_000},
		{"without its header", timeline, chunk.Span(1, 10), false, 1000},
		{"whole before its timeline has come", nil, chunk.Span(0, 10), true, 1000},
	} {
		entry := &wire.Entry{DurationMs: 60_000, PreviewMs: 1000}
		NewTitle(&wire.Manifest{Size: 10 << 18, ChunkSize: 1 << 18, Timeline: c.timeline}).Glance(entry, c.held)
		if entry.DurationMs != 60_000 || entry.Ready != c.ready || entry.PreviewMs != c.preview {
			t.Errorf("%s: %v", c.name, entry)
		}
	}
}
