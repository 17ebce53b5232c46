package streaming

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

// putShow publishes a presentation, and returns its files in the order of playing.
func putShow(library *rig.Library) []string {
	library.Put("week 1/master.m3u8", []byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nlow.m3u8\n"))
	files, media := []string{"week 1/master.m3u8", "week 1/low.m3u8"}, "#EXTM3U\n#EXT-X-TARGETDURATION:4\n"
	for i := range 3 {
		files, media = append(files, fmt.Sprintf("week 1/%d.ts", i)), media+fmt.Sprintf("#EXTINF:4,\n%d.ts\n", i)
		library.Put(files[len(files)-1], testenv.Bytes(byte(i), 300_000))
	}
	library.Put("week 1/low.m3u8", []byte(media+"#EXT-X-ENDLIST\n"))
	return files
}

func TestWithoutAnyProxyAStreamThatWasWatchedStillPlays(t *testing.T) {
	library := rig.NewLibrary(t)
	library.Close()
	show := putShow(library)
	library.Put("deleted.bin", testenv.Bytes(9, 1000))
	testenv.VirtualTime(t, func(t *testing.T) {
		play := func(p *swarm.Peer, files ...string) (all string, err error) {
			for _, file := range files {
				video, err := p.Now().Open(t.Context(), "films/"+file)
				if err != nil {
					return "", err
				}
				data, err := io.ReadAll(video)
				if err := errors.Join(err, video.Close()); err != nil {
					return "", err
				}
				all += string(data)
			}
			return all, nil
		}
		s, _ := rig.Simulate(t)
		hub := s.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: "films", Location: library.Dir}}, CacheBytes: 8 * mib, Revalidate: time.Second})
		first := s.Lenders(hub, 1, 8*mib)[0]
		want, err := play(first, show...)
		_, errDeleted := play(first, "deleted.bin")
		if err := errors.Join(err, errDeleted, os.Remove(filepath.Join(library.Dir, "deleted.bin"))); err != nil {
			t.Fatal(err)
		}
		second := s.Peer(hub, peer.Config{})
		// Old manifests and playlists are pruned each hour.
		time.Sleep(61 * time.Minute)
		if _, err := play(first, "deleted.bin"); err == nil {
			t.Fatal("a deleted file plays")
		}
		if err := hub.Close(); err != nil {
			t.Fatal(err)
		}
		for _, p := range []*swarm.Peer{first, second} {
			if got, err := play(p, show...); err != nil || got != want {
				t.Errorf("%s got %d bytes of %d: %v", p.Config.Name, len(got), len(want), err)
			}
			if _, err := play(p, "deleted.bin"); err == nil {
				t.Errorf("on %s the deleted file is back", p.Config.Name)
			}
		}
	})
}

func TestWithTheOriginDownAStreamIsListedByItsPlaylist(t *testing.T) {
	t.Parallel()
	s := newSchool(t)
	putShow(s.library)
	if _, err := s.hub.Now().Prefetch(t.Context(), "films/week 1/master.m3u8"); err != nil {
		t.Fatal(err)
	}
	s.library.Close()
	if list := string(rig.Read(t, s.viewer()+"/playlist.m3u")); !strings.Contains(list, "/master.m3u8") || strings.Contains(list, ".ts") {
		t.Errorf("the list is:\n%s", list)
	}
}
