package commands

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
)

func (a *account) neighborhood(library *rig.Library) (peer daemon) {
	a.serve("--origin", library.Flag())
	return a.run("--join", a.invite())
}

func TestGetSavesWholeFilesOrNothing(t *testing.T) {
	a := newAccount(t)
	library := rig.NewLibrary(t, func(files http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/hangs.bin" && !strings.HasPrefix(r.Header.Get("Range"), "bytes=0-") {
				<-r.Context().Done()
				return
			}
			files.ServeHTTP(w, r)
		})
	})
	film := string(library.Put("100% #1?.bin", testenv.Bytes(1, 600_000)))
	library.Put("empty.bin", nil)
	library.Put("hangs.bin", testenv.Bytes(3, 600_000))
	running := a.neighborhood(library)
	const name = "films/100% #1?.bin"

	a.expect(0, "copeer get -o saved", name)
	a.expect(0, "copeer get", name)
	if piped := a.expect(0, "copeer get -o -", name); piped.stdout != film || a.read("saved") != film || a.read("100% #1?.bin") != film {
		t.Error("a copy differs from the film")
	}
	a.expect(1, "copeer get", name).says("exists", "-o")
	a.expect(1, "copeer get -o no/such/place", name).says("cannot write", "-o")
	a.expect(0, "copeer get films/empty.bin")
	if info, err := os.Stat(a.path("empty.bin")); err != nil || info.Size() != 0 {
		t.Errorf("the empty file: %v", err)
	}

	a.write("out/kept", "mine")
	a.expect(1, "copeer get films/none.bin -o out/new").says("none.bin")
	a.expect(1, "copeer get nolibrary/a -o out/new").says("nolibrary")
	files := func() []string { found, _ := filepath.Glob(a.path("out/*")); return found }
	hanging := a.start("", "copeer get films/hangs.bin -o out/new")
	testenv.Eventually(t, "the download has begun", func() bool { return len(files()) == 2 })
	hanging.stop(os.Interrupt, 1).says("interrupted")
	broken := a.start("", "copeer get films/hangs.bin -o out/kept")
	testenv.Eventually(t, "some of the film has come", func() bool {
		parts, _ := filepath.Glob(a.path("out/*.part"))
		return len(parts) == 1 && a.read("out/"+filepath.Base(parts[0])) != ""
	})
	running.stop(os.Interrupt, 0)
	broken.wait(1).says("broke off")
	if len(files()) != 1 || a.read("out/kept") != "mine" {
		t.Errorf("failed downloads left %v, and %q in an older file", files(), a.read("out/kept"))
	}
}

func TestWatchHandsTheGatewaysAddressToAPlayer(t *testing.T) {
	a := newAccount(t)
	a.fake("my player", "")
	a.fake("broken", "exit 3")
	a.fake("xdg-open", "")
	library := rig.NewLibrary(t)
	film := library.Put("week 1/a;b.bin", testenv.Bytes(1, 1000))
	a.neighborhood(library)
	const name = "films/week 1/a;b.bin"

	a.expect(0, "copeer watch --player", "my player", name)
	address := strings.Trim(a.read("my player.calls"), "[]")
	rig.Expect(t, address, film)
	a.write("my player.calls", "")
	a.with(`COPEER_PLAYER="my player" --title='$HOME x'`).expect(0, "copeer watch", library.URL+"week%201/a;b.bin")
	if got := a.read("my player.calls"); got != "[--title=$HOME x]["+strings.Replace(address, "%3B", ";", 1)+"]" { // as the URL spelt it
		t.Errorf("the player got %s", got)
	}
	if page := a.expect(0, "copeer watch", name).says("/#watch=films"); a.read("xdg-open.calls") != "["+strings.TrimSpace(page.stdout)+"]" {
		t.Errorf("the browser got %s", a.read("xdg-open.calls"))
	}
	a.write("xdg-open.calls", "")
	_, token, _ := strings.Cut(strings.TrimSpace(a.expect(0, "coproxy open").says("/#token=").stdout), "#token=")
	if got := a.read("xdg-open.calls"); !strings.Contains(got, "/#ticket=") || strings.Contains(got, token) {
		t.Errorf("the browser got %s, where a ticket should stand for the token", got)
	}
	a.expect(1, "copeer watch --player absent", name).says("not installed", "--player")
	a.expect(1, "copeer watch --player broken", name).says("status 3")
	a.expect(1, "copeer watch --player broken", strings.Replace(library.URL, "http:", "https:", 1)+"a").says("none of the proxy's libraries")
	a.expect(0, "copeer __complete watch f").says("films/\n")
	a.expect(0, "copeer __complete get", "films/week 1/").says(name + "\n")
}

func TestPrefetchAndPrepare(t *testing.T) {
	a := newAccount(t)
	library := rig.NewLibrary(t)
	film := library.Put("a.mp4", rig.Film(t, clip.Options{Duration: 4 * time.Second}))
	a.neighborhood(library)
	reply := decode[api.PrefetchReply](a.expect(0, "coproxy prefetch films/ --json"))
	if len(reply.Files) != 1 || reply.Files[0].Held != int64(len(film)) {
		t.Errorf("got %+v", reply)
	}
	a.expect(1, "coproxy prefetch films/none.mp4").says("none.mp4")
	prepared := decode[api.PrepareReply](a.expect(0, "copeer prepare films/a.mp4 --rate 8kbit --json"))
	if prepared.Stored == 0 || a.peer().Cache.Pinned < prepared.Stored {
		t.Errorf("got %+v, with %+v", prepared, a.peer().Cache)
	}
	a.expect(0, "copeer prepare films/a.mp4 --undo")
	a.expect(2, "copeer prepare films/a.mp4 --undo --rate 1Mbit")
}
