package backbone

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/web/webtest"
)

func startDemo(t *testing.T, source string) *swarm.Demo {
	parent := t.TempDir()
	demo, err := swarm.StartDemo(t.Context(), swarm.DemoOptions{Source: source, Parent: parent, Progress: io.Discard})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		err := demo.Close()
		if left, _ := os.ReadDir(parent); err != nil || len(left) > 0 {
			t.Errorf("the demo ended with %v, and left %v", err, left)
		}
	})
	return demo
}

func TestTheDemoPlaysSeeksAndEndsInChromium(t *testing.T) {
	tab := webtest.Chromium(t)
	demo := startDemo(t, "")
	const video = `document.querySelector("video")`
	webtest.Do(t, tab, chromedp.EmulateViewport(1280, 900), chromedp.Navigate(demo.Page))
	webtest.Wait(t, tab, video+`?.readyState >= 2`)
	webtest.Eval[bool](t, tab, `(`+video+`.muted = true, `+video+`.play(), true)`)
	webtest.Wait(t, tab, video+`.currentTime > 1`)
	webtest.Eval[float64](t, tab, video+`.currentTime = 11`)
	webtest.Wait(t, tab, video+`.currentTime > 12`)
	webtest.Wait(t, tab, `document.querySelectorAll('.source[data-kind="peer"]').length >= 3`)
	webtest.Screenshot(t, tab, "demo")
	webtest.Eval[float64](t, tab, video+`.currentTime = 19`)
	webtest.Wait(t, tab, video+`.ended && !`+video+`.error`)
	if plots := webtest.Eval[int](t, tab, `document.querySelectorAll(".plot").length`); plots < 3 {
		t.Errorf("the page plots %d connections", plots)
	}
}

func TestTheDemosVideoStaysOffItsThinLinkUnlessItIsNew(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	film := library.Put("short.mp4", testenv.Bytes(9, 100<<10))
	demo := startDemo(t, filepath.Join(library.Dir, "short.mp4"))
	status := demo.Dashboard[:strings.LastIndex(demo.Dashboard, "/")] + "/api/status"
	for i, address := range []string{demo.Video, demo.Cold} {
		rig.Expect(t, address, film)
		if got := rig.GetJSON[api.ProxyStatus](t, status).Received.Origin; got != int64((i+1)*len(film)) {
			t.Errorf("after %s the origin has sent %d bytes of a film of %d", address, got, len(film))
		}
	}
	rig.Expect(t, demo.Direct, film)
}

func TestTheDemoTakesAFileAFolderOrAURL(t *testing.T) {
	t.Parallel()
	library := rig.NewLibrary(t)
	film := library.Put("my film.mp4", testenv.Bytes(9, 4*mib))
	for _, source := range []string{filepath.Join(library.Dir, "my film.mp4"), library.Dir, library.URL + "my%20film.mp4"} {
		demo := startDemo(t, source)
		gateway := demo.Page[:strings.LastIndex(demo.Page, "/")]
		rig.Expect(t, gateway+"/v/demo/my%20film.mp4", film)
		if sources := rig.GetJSON[api.PeerStatus](t, gateway+"/api/status").Sources; len(sources) < 3 {
			t.Errorf("%s came from %v", source, sources)
		}
	}
}
