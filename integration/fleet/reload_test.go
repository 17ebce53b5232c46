package fleet

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

func TestAReloadChangesTheProxyUnderItsViewers(t *testing.T) {
	t.Parallel()
	var stale atomic.Value // the token that the origin has stopped taking
	library := rig.NewLibrary(t, func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") == stale.Load() {
				http.Error(w, "expired", http.StatusUnauthorized)
				return
			}
			next.ServeHTTP(w, r)
		})
	})
	film, clip := library.Put("a.mp4", testenv.Bytes(1, 48<<20)), library.Put("b.mp4", testenv.Bytes(2, 1000))
	file := filepath.Join(t.TempDir(), "config.toml")
	table := func(name, token string) string {
		return fmt.Sprintf("[library.%s]\nlocation = %q\ntoken = %q\n", name, library.URL, token)
	}
	write := func(text string) { must(t, os.WriteFile(file, []byte(text), 0o600)) }
	write(table("films", "old"))
	hub := rig.StartProxy(t, "--config", file)
	other := rig.StartProxy(t, "--join", hub.Must("invite", "--proxy"))
	viewer := rig.StartPeer(t, hub)
	playing, start := rig.Open(t, rig.Video(viewer.URL, "a.mp4")), make([]byte, 1000)
	_, err := io.ReadFull(playing, start)
	must(t, err)

	write("cache = '30MiB'\nuplink = '9Gbit'\nname = 'renamed'\nallow-host = ['cache.example']\n" + table("films", "new") + table("sport", "new"))
	says(t, hub.Run("reload").Stderr, "Libraries: films, sport.", "need a restart: name.")
	if library.Bytes() >= int64(len(film)) {
		t.Fatal("the viewing needs the origin no more")
	}
	stale.Store("Bearer old")
	if rest, err := io.ReadAll(playing); err != nil || !bytes.Equal(append(start, rest...), film) {
		t.Errorf("the viewing ended after %d bytes: %v", len(rest), err)
	}
	rig.Expect(t, viewer.URL+"/v/sport/b.mp4", clip)
	testenv.Eventually(t, "the other proxy knows the library", func() bool { return len(other.Status().Libraries) == 2 })
	if status := hub.Status(); status.Cache.Limit != 30<<20 || status.Uplink.Cap != 9e9/8 || rig.Get(t, hub.URL+"/healthz", "Host", "cache.example").Status != http.StatusOK {
		t.Errorf("not everything is in force: %+v", status)
	}

	for _, wrong := range []string{"not TOML", "cache = 'much'", "uplink = '1kbit'", "colour = 1", "[library.x]", "origin = ['x']"} {
		write("revalidate = '1s'\n" + wrong + "\n")
		if result := hub.Run("reload"); result.Status != 1 || !strings.Contains(result.Stderr, "config.toml:2: ") {
			t.Errorf("%s: %+v", wrong, result)
		}
	}
	rig.Expect(t, hub.URL+"/v/sport/b.mp4", clip)

	write(table("films", "new"))
	hub.Signal(syscall.SIGHUP)
	testenv.Eventually(t, "the library is gone", func() bool { return len(hub.Status().Libraries) == 1 })
}

func TestAProxyThatReportsToSystemdAnswersCommands(t *testing.T) {
	address := &net.UnixAddr{Net: "unixgram", Name: fmt.Sprint("@copacc-test-", os.Getpid())}
	systemd, err := net.ListenUnixgram(address.Net, address)
	if err != nil {
		t.Skip("this system has no such sockets:", err)
	}
	defer systemd.Close()
	hub := rig.StartProxy(t)
	hub.Stop()
	t.Setenv("NOTIFY_SOCKET", address.Name)
	hub.Launch()
	must(t, systemd.SetReadDeadline(time.Now().Add(time.Minute)))
	message := make([]byte, 100)
	n, err := systemd.Read(message)
	must(t, err)
	says(t, string(message[:n]), "READY=1")
	hub.Must("invite")
}

func TestPrometheusScrapesByNameWithTheToken(t *testing.T) {
	t.Parallel()
	hub := rig.StartProxy(t)
	token, err := os.ReadFile(filepath.Join(hub.Dir, "copacc.token"))
	must(t, err)
	for token, want := range map[string]int{strings.TrimSpace(string(token)): http.StatusOK, "wrong": http.StatusForbidden} {
		if got := rig.Get(t, hub.URL+"/metrics", "Host", "cache.school.example:4651", "Authorization", "Bearer "+token); got.Status != want {
			t.Errorf("got %d, want %d", got.Status, want)
		}
	}
}
