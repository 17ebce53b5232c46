package fetch

import (
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
)

func TestAViewingThatEndedBeforeItsTimelineCameIsDescribedWithIt(t *testing.T) {
	indexed := steadyFilm(mbit/4, 20*time.Second).Manifest
	bare := proto.CloneOf(indexed)
	indexed.Revision, bare.Revision, bare.Timeline = 4, 2, nil
	for _, delay := range []time.Duration{time.Second, time.Minute} {
		inWorld(t, NewTitle(bare), func(w *world) {
			w.neighbour(100*mbit, everything)
			s := w.desktop()
			time.AfterFunc(delay, func() { s.revised.Store(indexed) })
			s.gulp(Viewer{})
			if s.AwaitTimeline(w.t.Context(), bare.Name); s.Describe(bare.Name).Estimated != (delay > timelineWait) || w.now() > timelineWait+2*timelinePoll {
				w.t.Errorf("a timeline that takes %v: after %v the viewing is %+v", delay, w.now(), s.Describe(bare.Name))
			}
			time.Sleep(delay)
			s.AwaitTimeline(w.t.Context(), bare.Name)
			if d := s.Describe(bare.Name); d.Estimated || d.DurationMs != 20_000 || d.Map[len(d.Map)-1].ToMs != 20_000 {
				w.t.Errorf("a timeline that takes %v: the viewing is %+v", delay, d)
			}
		})
	}
}
