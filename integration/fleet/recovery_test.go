package fleet

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/testenv"
)

func TestALibraryWhoseDiskIsAwayIsDownAndNotEmpty(t *testing.T) {
	t.Parallel()
	scratch, film := t.TempDir(), testenv.Bytes(1, filmSize)
	mount, away := filepath.Join(scratch, "films"), filepath.Join(scratch, "away")
	must(t, os.MkdirAll(filepath.Join(mount, "disk2"), 0o700))
	for _, file := range []string{"a.mp4", "disk2/b.mp4"} {
		must(t, os.WriteFile(filepath.Join(mount, file), film, 0o600))
	}
	hub := rig.StartProxy(t, "--origin", "films="+mount, "--revalidate", "0s")
	plays := func() {
		t.Helper()
		rig.Expect(t, rig.Video(hub.URL, "a.mp4"), film)
		rig.Expect(t, rig.Video(hub.URL, "disk2/b.mp4"), film)
	}
	plays()
	for _, point := range []string{filepath.Join(mount, "disk2"), mount} {
		must(t, os.Rename(point, away))
		must(t, os.Mkdir(point, 0o700))
		plays()
		if got := rig.Get(t, rig.Video(hub.URL, "disk2/c.mp4")); got.Status != http.StatusBadGateway {
			t.Errorf("a file that is not cached gets %d %s", got.Status, got.Body)
		}
		must(t, os.Remove(point))
		must(t, os.Rename(away, point))
	}

	// The proxy starts without the mount point, and then with an empty one.
	must(t, os.Rename(mount, away))
	for range 2 {
		hub.Stop()
		hub.Start()
		plays()
		must(t, os.MkdirAll(mount, 0o700))
	}
	must(t, os.Remove(mount))
	must(t, os.Rename(away, mount))
	plays()

	// The last file of a folder can still be deleted.
	must(t, os.Remove(filepath.Join(mount, "disk2", "b.mp4")))
	if got := rig.Get(t, rig.Video(hub.URL, "disk2/b.mp4")); got.Status != http.StatusNotFound {
		t.Errorf("a deleted file gets %d", got.Status)
	}
}

func TestAJoiningProxyAnswersAndThenSharesOneCopy(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	films := []string{"a.mp4", "b.mp4", "c.mp4", "d.mp4"}
	for i, file := range films {
		library.Put(file, testenv.Bytes(byte(i), filmSize))
	}
	first := rig.StartProxy(t, "--origin", library.Flag())
	invite := first.Must("invite", "--proxy")
	third := rig.StartProxy(t, "--origin", library.Flag())
	third.Stop()
	must(t, os.RemoveAll(third.Dir))
	third.Args = append(slices.Clone(third.Args), "--join", invite)
	second := rig.StartProxy(t, "--origin", library.Flag(), "--join", invite)

	first.Freeze()
	third.Launch()
	testenv.Eventually(t, "the joining proxy has an address", func() bool {
		endpoint, err := datadir.Find(third.Dir, "coproxy")
		third.URL = endpoint.URL
		return err == nil
	})
	health, id := rig.Get(t, third.URL+"/healthz"), third.Status().ID
	first.Thaw()
	if says(t, string(health.Body), "joining"); health.Status != http.StatusServiceUnavailable || id == "" {
		t.Errorf("while it joins, its health is %d and its ID %q", health.Status, id)
	}

	// A request that comes too early waits.
	rig.Read(t, rig.Video(third.URL, films[0]))
	var viewers sync.WaitGroup
	for _, hub := range []*rig.Proxy{first, second, third} {
		for _, file := range films {
			viewers.Go(func() {
				if got, err := rig.Try(http.MethodGet, rig.Video(hub.URL, file)); err != nil || len(got.Body) != filmSize {
					t.Errorf("%s: %d bytes and %v", file, len(got.Body), err)
				}
			})
		}
	}
	viewers.Wait()
	if copies := float64(library.Bytes()) / float64(len(films)*filmSize); copies > 1.05 {
		t.Errorf("%.2f copies crossed the uplink", copies)
	}
}
