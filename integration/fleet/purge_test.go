// Package fleet tests the jobs of an operator: purging, backing up, reloading,
// and rolling peers out.
package fleet

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

const (
	filmSize  = 1 << 20
	cacheSize = 64 << 20
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}

func lender(s rig.Swarm, home *swarm.Proxy, name string) *swarm.Peer {
	return s.Peer(home, peer.Config{Name: name, CacheBytes: cacheSize, UploadRate: peer.Unlimited})
}

// watch plays a file to its end, and waits until the peer holds as many bytes in all.
func watch(t *testing.T, p *swarm.Peer, path string, film []byte, held int64) {
	t.Helper()
	rig.Expect(t, rig.Video(p.Now().URL(), path), film)
	testenv.Eventually(t, "the viewer holds the film", func() bool { return p.Now().Status().Cache.Used >= held })
}

func refuses(t *testing.T, gateway, path string) {
	t.Helper()
	if got, _ := rig.Try(http.MethodGet, rig.Video(gateway, path)); got.Status < http.StatusBadRequest {
		t.Errorf("%s still gives status %d", path, got.Status)
	}
}

func names(members []api.PurgeMember) (all []string) {
	for _, m := range members {
		all = append(all, m.Name)
	}
	return all
}

func TestAPurgeReachesEveryCacheAndThoseThatAreOff(t *testing.T) {
	t.Parallel()
	library, s := rig.NewLibrary(t), rig.NewSwarm(t)
	gone, kept := library.Put("week 1/a.mp4", testenv.Bytes(1, filmSize)), library.Put("week 10/a.mp4", testenv.Bytes(2, filmSize))
	hub := func(name string) *swarm.Proxy {
		return s.Proxy(proxy.Config{Name: name, Libraries: library.Config(), CacheBytes: cacheSize, Revalidate: time.Hour})
	}
	north, south, west := hub("north"), hub("south"), hub("west")
	on, far, off := lender(s, north, "on"), lender(s, south, "far"), lender(s, north, "off")
	for _, p := range []*swarm.Peer{on, far, off} {
		watch(t, p, "week%201/a.mp4", gone, filmSize)
		watch(t, p, "week%2010/a.mp4", kept, 2*filmSize)
	}
	rig.Expect(t, rig.Video(west.Now().URL(), "week%201/a.mp4"), gone)
	must(t, off.Close(), west.Close(), library.Close())
	testenv.Eventually(t, "the proxies agree", s.Agreed)

	purged, err := north.Now().Purge(t.Context(), "films/week 1/")
	must(t, err)
	if !slices.Equal(names(purged.Confirmed), []string{"north", "south", "far", "on"}) || len(purged.Pending) != 2 || purged.Pending[1].Name != "off" {
		t.Errorf("got %+v", purged)
	}
	for _, p := range []*swarm.Peer{on, far} {
		if used := p.Now().Status().Cache.Used; used != filmSize {
			t.Errorf("%s has confirmed, and holds %d bytes", p.Config.Name, used)
		}
		refuses(t, p.Now().URL(), "week%201/a.mp4")
	}

	must(t, west.Start(t.Context()))
	refuses(t, west.Now().URL(), "week%201/a.mp4")
	if used := west.Now().Status().Cache.Used; used > filmSize {
		t.Errorf("the proxy that was off holds %d bytes", used)
	}

	// With every proxy down, the last peer hears of it from a neighbour.
	must(t, north.Close(), south.Close(), west.Close(), off.Start(t.Context()))
	refuses(t, off.Now().URL(), "week%201/a.mp4")
	if used := off.Now().Status().Cache.Used; used != filmSize {
		t.Errorf("the peer that was off holds %d bytes", used)
	}
	rig.Expect(t, rig.Video(off.Now().URL(), "week%2010/a.mp4"), kept)
}

func TestAPurgedFileThatItsOriginStillHasIsCachedAgain(t *testing.T) {
	t.Parallel()
	library, s := rig.NewLibrary(t), rig.NewSwarm(t)
	film := library.Put("season/a.mp4", testenv.Bytes(1, filmSize))
	hub := s.Proxy(proxy.Config{Libraries: library.Config(), CacheBytes: cacheSize, Revalidate: time.Hour})
	viewer := lender(s, hub, "viewer")
	watch(t, viewer, "season/a.mp4", film, filmSize)
	for _, wrong := range []string{"films/season", "flims/season/a.mp4", "films/../a.mp4"} {
		if _, err := hub.Now().Purge(t.Context(), "films/season/a.mp4", wrong); err == nil || viewer.Now().Status().Cache.Used == 0 {
			t.Errorf("%s was not refused before anything was purged", wrong)
		}
	}
	purged, err := hub.Now().Purge(t.Context(), library.URL+"season/a.mp4")
	if err != nil || purged.Names[0].Files != 1 || hub.Now().Status().Cache.Used+viewer.Now().Status().Cache.Used > 0 {
		t.Fatalf("got %+v, %v", purged, err)
	}
	watch(t, viewer, "season/a.mp4", film, filmSize)
	if library.Bytes() < 2*filmSize {
		t.Errorf("the origin has sent %d bytes", library.Bytes())
	}
}

func TestADeletionAtTheOriginIsAPurge(t *testing.T) {
	t.Parallel()
	library, s := rig.NewLibrary(t), rig.NewSwarm(t)
	film := library.Put("a.ts", testenv.Bytes(1, filmSize))
	library.Put("a.m3u8", []byte("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.ts\n#EXT-X-ENDLIST\n"))
	hub := s.Proxy(proxy.Config{Libraries: library.Config(), CacheBytes: cacheSize})
	on, off := lender(s, hub, "on"), lender(s, hub, "off")
	for _, p := range []*swarm.Peer{on, off} {
		rig.Read(t, rig.Video(p.Now().URL(), "a.m3u8"))
		watch(t, p, "a.ts", film, filmSize)
	}
	must(t, off.Close())
	for _, file := range []string{"a.m3u8", "a.ts"} {
		must(t, os.Remove(filepath.Join(library.Dir, file)))
		testenv.Eventually(t, "the deletion is seen", func() bool { return rig.Get(t, rig.Video(hub.Now().URL(), file)).Status == http.StatusNotFound })
	}
	must(t, off.Start(t.Context()))
	testenv.Eventually(t, "both peers have deleted it", func() bool { return on.Now().Status().Cache.Used+off.Now().Status().Cache.Used == 0 })
	must(t, hub.Close())
	refuses(t, on.Now().URL(), "a.m3u8")
	refuses(t, off.Now().URL(), "a.ts")
}

func TestThePurgeCommandNamesAPeerOfRelease1(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	film := library.Put("a.mp4", testenv.Bytes(1, filmSize))
	hub := rig.StartProxy(t, "--origin", library.Flag(), "--name", "hub")
	old := rig.Release1(t).StartPeer(t, hub, "--name", "old")
	rig.Expect(t, rig.Video(old.URL, "a.mp4"), film)
	if result := hub.Run("purge", "films"); result.Status != 2 {
		t.Errorf("a library without its slash: %+v", result)
	}
	says(t, hub.Must("purge", "films/"), "Confirmed: 1\n  proxy hub", "Not confirmed: 1\n  peer old", "cannot purge")
}
