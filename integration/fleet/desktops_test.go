package fleet

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

func TestDesktopsFromOneImageEachGetAnIdentity(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	film := library.Put("a.mp4", testenv.Bytes(1, filmSize))
	hub := rig.StartProxy(t, "--origin", library.Flag(), "--name", "server room")
	invite := hub.Must("invite")
	original := rig.StartPeer(t, hub, "--name", "master", "--join", invite)
	rig.Expect(t, rig.Video(original.URL, "a.mp4"), film)
	id := original.Status().ID
	original.Stop()
	hub.Must("withdraw", invite) // an image outlasts its invite
	var clones []*rig.Peer
	for i := range 3 {
		clone := rig.StartPeer(t, hub, "--name", fmt.Sprint("pc", i), "--join", hub.Must("invite"))
		clone.Stop()
		clone.Args = append(clone.Args, "--join", invite)
		must(t, os.RemoveAll(clone.Dir))
		must(t, os.CopyFS(clone.Dir, os.DirFS(original.Dir)))
		clones = append(clones, clone)
	}
	original.Start()
	for _, clone := range clones {
		clone.Launch()
	}
	testenv.Eventually(t, "all four are attached", func() bool { return len(hub.Status().Peers) == 4 })
	for _, clone := range clones {
		clone.AwaitHealth()
		rig.Expect(t, rig.Video(clone.URL, "a.mp4"), film)
	}
	if now := original.Status().ID; now != id || library.Bytes() > filmSize {
		t.Errorf("the original has become %s, and the origin has sent %d bytes", now, library.Bytes())
	}

	// A restart is no clone.
	own := clones[0].Status().ID
	clones[0].Kill()
	clones[0].Start()
	if now := clones[0].Status().ID; now != own || strings.Count(hub.Log(), "is a copy of another") != 3 {
		t.Errorf("a restart has made %s of %s", now, own)
	}
	says(t, hub.Log(), "pc0 ("+own+")")
	says(t, clones[1].Run("doctor").Stdout, "proxy server room (")
	hub.Stop()
	clones[1].Stop()
	says(t, clones[1].Run("doctor").Stdout, "proxy server room (")
}
