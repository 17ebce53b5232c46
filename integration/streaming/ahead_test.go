package streaming

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

func TestADistantOriginIsAskedForTheNextSegmentBeforeThePlayerIs(t *testing.T) {
	t.Parallel()
	s := newSchool(t, func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(20 * time.Millisecond)
			next.ServeHTTP(w, r)
		})
	})
	const size = 100_000
	playlist := "#EXTM3U\n#EXT-X-TARGETDURATION:2\n"
	var segments [][]byte
	for i := range 8 {
		segments = append(segments, s.library.Put(fmt.Sprint(i, ".ts"), testenv.Bytes(byte(i), size)))
		playlist += fmt.Sprintf("#EXTINF:2,\n%d.ts\n", i)
	}
	s.library.Put("show.m3u8", []byte(playlist+"#EXT-X-ENDLIST\n"))
	viewer := s.viewer()
	rig.Read(t, rig.Video(viewer, "show.m3u8"))
	before := s.hub.Now().Status().Received.Origin
	// The player probes the last two, and then plays from the start.
	for step, i := range []int{6, 7, 0, 1, 2, 3, 4} {
		rig.Expect(t, rig.Video(viewer, fmt.Sprint(i, ".ts")), segments[i])
		read := int64(step + 1)
		if i >= 2 && i <= 4 {
			read++
		}
		testenv.Eventually(t, fmt.Sprint(read, " segments have been read"), func() bool {
			return s.hub.Now().Status().Received.Origin == before+read*size
		})
	}
	if got := s.segments.Load(); got != 8 {
		t.Errorf("eight segments took %d requests", got)
	}
}
