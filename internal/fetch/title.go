package fetch

import (
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// EstimatedRate is the bytes per second assumed of a file without a timeline.
const EstimatedRate = 500_000

// Title is a checked manifest with its timeline unpacked. It is never changed.
type Title struct {
	*wire.Manifest
	dues func() []time.Duration
}

// NewTitle wraps a manifest that has passed its Check.
func NewTitle(m *wire.Manifest) *Title {
	t := &Title{Manifest: m}
	t.dues = sync.OnceValue(t.unpack)
	return t
}

// unpack gives each header chunk the time of the chunk before it, so that an
// index at the end of a file does not make a reader that passes it look late.
func (t *Title) unpack() []time.Duration {
	steps := t.GetTimeline().GetDueStepMs()
	dues := make([]time.Duration, len(steps))
	ms := int64(0)
	for i, step := range steps {
		ms += step
		dues[i] = time.Duration(min(max(ms, 0), t.Timeline.DurationMs)) * time.Millisecond
		if i > 0 && t.IsHeader(i) {
			dues[i] = dues[i-1]
		}
	}
	return dues
}

// Key returns the key of one of the title's chunks.
func (t *Title) Key(index int) chunk.Key { return chunk.Key{Title: t.ID(), Index: index} }

// IsHeader reports whether a player needs the chunk before it can start.
func (t *Title) IsHeader(index int) bool {
	_, found := slices.BinarySearch(t.GetTimeline().GetHeader(), uint32(index))
	return found
}

// Timed reports whether the title's length in time is known, and not a guess.
func (t *Title) Timed() bool { return t.GetTimeline().GetDurationMs() > 0 && !t.Timeline.Estimated }

// awaitsTimeline reports whether the proxy has yet to read the file's index. From
// revision 4 on it has, whatever it found.
func (t *Title) awaitsTimeline() bool { return t.Timeline == nil && t.Revision > 0 && t.Revision < 4 }

// IsSegment reports whether the file is one segment of a rendition, timed by its playlist.
func (t *Title) IsSegment() bool {
	return t.PartOf != nil && t.Timed() && len(t.Timeline.DueStepMs) == 0
}

// Duration returns how long the file plays.
func (t *Title) Duration() time.Duration {
	if ms := t.GetTimeline().GetDurationMs(); ms > 0 {
		return time.Duration(ms) * time.Millisecond
	}
	return max(time.Millisecond, time.Duration(float64(t.Size)/EstimatedRate*float64(time.Second)))
}

// Rate returns the mean bytes per second.
func (t *Title) Rate() float64 { return float64(t.Size) / t.Duration().Seconds() }

// Due returns the moment of playback at which a reader needs a chunk, or the
// end for an index past the last. A part counts from its rendition's start.
func (t *Title) Due(index int) time.Duration {
	start := time.Duration(t.GetPartOf().GetStartMs()) * time.Millisecond
	switch dues := t.dues(); {
	case index >= t.Chunks():
		return start + t.Duration()
	case len(dues) > 0:
		return start + dues[index]
	default:
		return start + time.Duration(float64(t.Duration())*float64(index)*float64(t.ChunkSize)/float64(t.Size))
	}
}

// ChunksBefore returns how many chunks are due before a moment of playback.
func (t *Title) ChunksBefore(moment time.Duration) int {
	return sort.Search(t.Chunks(), func(i int) bool { return t.Due(i) >= moment })
}
