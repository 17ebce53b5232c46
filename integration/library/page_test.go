package library

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/internal/web/webtest"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

// markup is a file name that would show if a page took it for HTML. Every system can store it but Windows.
const markup = `<img src=x onerror=window.hacked=1> & "waves"`

// school is a browser before a swarm. Its caches hold one film whole, and the start of another.
type school struct {
	t               *testing.T
	tab             context.Context
	library         *rig.Library
	hub             *proxy.Proxy
	page, dashboard string
}

func newSchool(t *testing.T) school {
	s := school{t: t, tab: webtest.Chromium(t), library: rig.NewLibrary(t)}
	film := rig.Film(t, clip.Options{Duration: 20 * time.Second, Bitrate: units.Mbit})
	for _, file := range []string{"lesson_1_électricité", "lesson_2_forces", "lesson_3_magnets", "lesson_10_orbits", markup} {
		s.library.Put("Physics/"+file+".mp4", film)
	}
	s.library.Put("Physics/lesson_3_magnets.png", picture(t))
	s.library.Put("Physics/lesson_1_électricité.srt", []byte("1\n00:00:00,000 --> 00:00:20,000\n<i>A current</i> is a flow of <font color=yellow>charge</font>.\n"))
	s.library.Put("Physics/Worksheets/Circuits.pdf", []byte("%PDF"))
	s.library.Put("History/Steam.mp4", film)
	swarm := rig.NewSwarm(t)
	hub := swarm.Proxy(proxy.Config{Libraries: s.library.Config(), CacheBytes: 64 * mib, Revalidate: time.Hour})
	s.hub, s.page = hub.Now(), swarm.Peer(hub, peer.Config{CacheBytes: 64 * mib}).Now().URL()
	endpoint, err := datadir.Find(hub.Config.DataDir, "coproxy")
	if err == nil {
		_, err = s.hub.Prefetch(t.Context(), "films/Physics/lesson_1_électricité.mp4")
	}
	if err != nil {
		t.Fatal(err)
	}
	s.dashboard = endpoint.URL + "/#token=" + endpoint.Token
	rig.Get(t, rig.Video(s.hub.URL(), "Physics/lesson_2_forces.mp4"), "Range", "bytes=0-600000")
	testenv.Eventually(t, "both have previews", func() bool {
		found := search(t, s.page, "lesson")
		return found["lesson_1_électricité.mp4"].PreviewMs > 0 && found["lesson_2_forces.mp4"].PreviewMs > 0
	})
	return s
}

func (s school) open(address string) {
	s.t.Helper()
	webtest.Do(s.t, s.tab, chromedp.Navigate("about:blank"), chromedp.Navigate(address))
}

// wait takes an expression in which $ finds one element and $$ all.
func (s school) wait(expression string) {
	s.t.Helper()
	webtest.Wait(s.t, s.tab, "(($, $$) => "+expression+")(s => document.querySelector(s), s => [...document.querySelectorAll(s)])")
}

func (s school) see(selector, text string) {
	s.t.Helper()
	s.wait(fmt.Sprintf("$$(%q).some(e => e.checkVisibility() && e.textContent.includes(%q))", selector, text))
}

func (s school) press(keys string) {
	s.t.Helper()
	webtest.Do(s.t, s.tab, chromedp.KeyEvent(keys))
}

// choose tabs to the control that has a text, and presses Enter.
func (s school) choose(text string) {
	s.t.Helper()
	s.see("a, button", text)
	for range 100 {
		if s.press(kb.Tab); webtest.Eval[bool](s.t, s.tab, fmt.Sprintf(`document.activeElement.matches("a, button") && document.activeElement.textContent.includes(%q)`, text)) {
			s.press(kb.Enter)
			return
		}
	}
	s.t.Fatalf("the keyboard does not reach %q", text)
}

// drawn is true once three tiles have a picture.
const drawn = `$$(".entries canvas").filter(c => c.getContext("2d").getImageData(190, 100, 1, 1).data[3]).length === 3`

func TestAViewerSearchesWatchesAndComesBackByKeyboard(t *testing.T) {
	t.Parallel()
	s := newSchool(t)
	before := s.hub.Status().Received.Origin
	s.open(s.page)
	s.choose("Physics")
	s.see(".entries .name", markup)
	s.see(".entries a:has(.ready)", "0:20Lesson 1 électricité")
	s.wait(drawn + `&& $$(".ready").length === 1 && !window.hacked && !$("main img")`)
	if taken := s.hub.Status().Received.Origin - before; taken > 16<<10 {
		t.Errorf("browsing took %d bytes from the origin", taken)
	}

	s.press("/ELECTRICITE phys")
	s.see("#library", "1 result.")
	s.choose("Lesson 1")
	s.wait(`$("video").currentTime > 0 && $("track").track.mode === "showing" && $("track").track.activeCues[0].text.includes("A current")`)
	s.press("k5")
	s.wait(`$("video").paused && $("video").currentTime === 10`)
	s.press(kb.ArrowLeft)
	s.wait(`$("video").currentTime === 5 && !$("video").seeking`)

	s.open(s.page)
	s.see(".resume", "25% watched")
	s.wait(`$("video").onloadeddata = ({ target }) => window.first ??= target.currentTime`)
	s.choose("Lesson 1")
	s.see(".caption", "Going on from 0:05")
	s.wait(`window.first >= 5`)
	s.press("9")
	s.see(".entries [aria-current]", "Watched")
	s.choose("Next: Lesson 2 forces")
	s.see(".caption h2", "Lesson 2 forces")
	s.see(".entries a", "Watched")
	s.press("p")
	s.see(".caption h2", "Lesson 1")
	s.press("p")
	s.see(".caption h2", markup)
	s.wait(`$("video").currentTime > 0 && !window.hacked && !$("main img")`)

	s.open(s.dashboard + "&folder=films/History")
	s.choose("Have it ready by")
	s.wait(`/lesson_1_électricité.mp4/.test($("#titles").textContent) && !/\.(png|srt)/.test($("#titles").textContent)`)
	s.wait(`$("#prefetch textarea").value === "films/History/" && $("#prefetch [name=by]").value`)
	s.choose("Fill the caches")
	s.see("#jobs", "Ready")
	s.choose("Remove")
	s.wait(`!$("#jobs").checkVisibility()`)
}

func TestThePagesAreAccessibleOnEveryScreen(t *testing.T) {
	t.Parallel()
	axe := webtest.Axe(t)
	s := newSchool(t)
	check := func(what string) {
		for _, screen := range []struct {
			scheme string
			width  int64
		}{{"light", 375}, {"dark", 375}, {"dark", 1280}, {"light", 1280}} {
			webtest.Do(t, s.tab, chromedp.EmulateViewport(screen.width, 800), chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
				_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
					Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}},
				})
				return err
			}))
			s.wait(fmt.Sprintf(`innerWidth === %d && document.documentElement.scrollWidth <= innerWidth`, screen.width))
			name := fmt.Sprintf("%s-%d-%s", what, screen.width, screen.scheme)
			webtest.Accessible(t, s.tab, axe, name)
			webtest.Screenshot(t, s.tab, name)
		}
	}
	s.open(s.page + "/#search=lesson")
	s.choose("Lesson 1")
	s.wait(`$("video").currentTime > 0 && $(".source")`)
	s.press("k6")
	s.wait(`!$("video").seeking`)
	check("watching")
	s.open(s.page + "/#folder=films/Physics")
	s.wait(drawn)
	check("folder")
	s.open(s.page)
	s.see(".resume", "60% watched")
	check("home")
	s.open(s.dashboard + "&folder=films/History")
	s.choose("Have it ready by")
	s.choose("Fill the caches")
	s.see("#jobs", "Ready")
	check("dashboard")
}
