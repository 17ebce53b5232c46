package sharing

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
)

const segmentCount, segmentLength = 24, 2 * time.Second

// segment returns a piece of the file. Sound has a twentieth of the picture's rate.
func (w *world) segment(track string, i int) []byte {
	size := len(w.file) / segmentCount
	if track == "sound" {
		return w.file[i*size:][:size/20]
	}
	return w.file[i*size:][:size]
}

// publish cuts the file into an HLS presentation.
func (w *world) publish(tracks []string) {
	put := func(name string, data []byte) { putOld(w.t, w.library[0].Location, name, data) }
	master := "#EXTM3U\n"
	for _, track := range tracks {
		playlist := "#EXTM3U\n#EXT-X-TARGETDURATION:2\n"
		for i := range segmentCount {
			put(fmt.Sprint(track, i, ".ts"), w.segment(track, i))
			playlist += fmt.Sprintf("#EXTINF:2,\n%s%d.ts\n", track, i)
		}
		put(track+".m3u8", []byte(playlist+"#EXT-X-ENDLIST\n"))
		master += "#EXT-X-STREAM-INF:BANDWIDTH=1\n" + track + ".m3u8\n"
	}
	put("show.m3u8", []byte(master))
}

// bySegments asks for each segment when the one before starts to play.
func bySegments(tracks []string) player {
	return func(w *world, p *swarm.Peer) error {
		read := func(name string) ([]byte, error) {
			video, err := p.Now().Open(context.Background(), rig.LibraryName+"/"+name)
			if err != nil {
				return nil, err
			}
			defer video.Close()
			return io.ReadAll(video)
		}
		for _, playlist := range append([]string{"show"}, tracks...) {
			if _, err := read(playlist + ".m3u8"); err != nil {
				return err
			}
		}
		for i, began := 0, time.Now(); i < segmentCount; i++ {
			due := began.Add(time.Duration(i) * segmentLength)
			time.Sleep(time.Until(due.Add(-segmentLength)))
			for _, track := range tracks {
				if got, err := read(fmt.Sprint(track, i, ".ts")); err != nil || !bytes.Equal(got, w.segment(track, i)) {
					return errors.Join(fmt.Errorf("segment %d of the %s is not intact", i, track), err)
				}
			}
			if late := time.Since(due); i > 0 && late > 0 {
				return fmt.Errorf("segment %d came %v late", i, late)
			}
		}
		return nil
	}
}

func TestACrowdSharesARendition(t *testing.T) {
	for _, tracks := range [][]string{{"picture", "sound"}, {"sound", "picture"}} {
		t.Run(strings.Join(tracks, " and "), func(t *testing.T) {
			inWorld(t, testenv.Bytes(1, segmentCount*500_000), func(w *world) {
				w.publish(tracks)
				w.quarterProxy("auto")
				for _, p := range w.audience(6, 1<<30) {
					w.start(p, bySegments(tracks))
					time.Sleep(5 * time.Second)
				}
				w.expectCopies(1.5)
			})
		})
	}
}
