package fleet

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/testenv"
)

func credits(t *testing.T, hub *rig.Proxy) []api.Credit {
	return rig.GetJSON[struct{ Credits []api.Credit }](t, hub.URL+"/api/credits.json").Credits
}

func TestADeadProxyIsReplacedFromItsBackup(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	film := library.Put("a.mp4", testenv.Bytes(1, filmSize))
	hub := rig.StartProxy(t, "--origin", library.Flag(), "--rewards", "fixed", "--reward-period", "1s", "--reward-unit", "1MiB")
	good, bad := rig.StartPeer(t, hub), rig.StartPeer(t, hub)
	rig.Expect(t, rig.Video(good.URL, "a.mp4"), film)
	var earned []api.Credit
	testenv.Eventually(t, "a period has been paid", func() bool { earned = credits(t, hub); return len(earned) > 0 })
	id, invite, backup := hub.Status().ID, hub.Must("invite"), filepath.Join(t.TempDir(), "proxy backup")
	hub.Must("backup", backup)
	if result := hub.Run("restore", backup); result.Status != 1 || !strings.Contains(result.Stderr, "has been used") {
		t.Errorf("restoring over the running proxy: %+v", result)
	}

	// The backup does not know of this revocation, but the other peer does.
	badID := bad.Status().ID
	bad.Stop()
	hub.Must("revoke", badID)
	good.Stop()
	good.Start()
	hub.Kill()
	must(t, os.RemoveAll(hub.Dir))
	hub.Must("restore", backup)
	unknown, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, unknown.Close())
	hub.Args[slices.Index(hub.Args, "--listen")+1] = fmt.Sprint("/ip4/127.0.0.1/tcp/", unknown.Addr().(*net.TCPAddr).Port)
	hub.Start()

	testenv.Eventually(t, "the peer is back", func() bool { return good.Status().Home == id })
	bad.Args[slices.Index(bad.Args, "--join")+1] = hub.Must("invite")
	bad.Launch()
	testenv.Eventually(t, "the revoked peer is told so", func() bool { return strings.Contains(bad.Run("status").Stdout, "revoked") })
	before := library.Bytes()
	if rig.Expect(t, rig.Video(hub.URL, "a.mp4"), film); library.Bytes()-before >= filmSize {
		t.Error("the film that a peer holds has crossed the uplink again")
	}
	if now := credits(t, hub); len(now) < len(earned) || !slices.Equal(now[:len(earned)], earned) {
		t.Errorf("the ledger was %v, and is %v", earned, now)
	}
	hub.Must("withdraw", invite)
}
