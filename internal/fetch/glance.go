package fetch

import (
	"slices"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// latestPreview is far enough into a video to be past its black opening.
const latestPreview = 10 * time.Second

// Glance adds to an entry of a listing what a cache that holds these chunks can
// say of the title.
func (t *Title) Glance(entry *wire.Entry, held *chunk.Set) {
	entry.Size = t.Size
	entry.Ready = entry.Ready || held.Len() >= t.Chunks()
	if t.GetTimeline().GetDurationMs() == 0 {
		return // the timeline comes behind the picture, and another cache may have it already
	}
	entry.DurationMs = t.Timeline.DurationMs
	if slices.ContainsFunc(t.Timeline.Header, func(index uint32) bool { return !held.Has(int(index)) }) {
		return
	}
	prefix := 0
	for prefix < t.Chunks() && held.Has(prefix) && t.Due(prefix) <= 2*latestPreview {
		prefix++
	}
	// A decoder reads some way past the frame that it shows.
	if prefix > 0 {
		entry.PreviewMs = max(entry.PreviewMs, min(latestPreview, t.Duration()/3, t.Due(prefix)/2).Milliseconds())
	}
}
