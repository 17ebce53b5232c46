package backbone

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

func TestAPrefixThatTheProxyGivesUpGoesToThePeers(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	library.Close()
	var names []string
	var films [][]byte
	for i := range 3 {
		names = append(names, fmt.Sprintf("films/%d.bin", i))
		films = append(films, library.Put(fmt.Sprint(i, ".bin"), testenv.Bytes(byte(i), 6*mib)))
	}
	testenv.VirtualTime(t, func(t *testing.T) {
		s, _ := rig.Simulate(t)
		// Each prefix fills the proxy, and the peers have room for one copy of all.
		hub := s.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: "films", Location: library.Dir}}, CacheBytes: 2 * mib, Revalidate: time.Hour})
		s.Lenders(hub, 3, 7*mib)
		files, err := hub.Now().Prefetch(t.Context(), names...)
		if err != nil {
			t.Fatal(err)
		}
		if err := os.RemoveAll(library.Dir); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Minute) // so that nothing is left in the proxy's memory
		viewer := s.Peer(hub, peer.Config{}).Now()
		for i, name := range names {
			video, err := viewer.Open(t.Context(), name)
			if err != nil {
				t.Fatal(err)
			}
			if got, err := io.ReadAll(video); err != nil || !bytes.Equal(got, films[i]) || files[i].Held != files[i].Size {
				t.Errorf("of %+v, %d bytes play: %v", files[i], len(got), err)
			}
			video.Close()
		}
	})
}
