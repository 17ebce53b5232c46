package rewards_test

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/web/webtest"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

// tab is a page of a real daemon in Chromium.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// open comes to a page with a ticket, as the open command does, and returns its address.
func (b tab) open(program, dataDir, fragment string) string {
	b.t.Helper()
	endpoint, err := datadir.Find(dataDir, program)
	check(b.t, err)
	response, err := rig.Try(http.MethodPost, endpoint.URL+"/api/ticket", "Authorization", "Bearer "+endpoint.Token)
	check(b.t, err)
	var ticket api.Ticket
	check(b.t, json.Unmarshal(response.Body, &ticket))
	address := endpoint.URL + "/#ticket=" + ticket.Ticket + fragment
	webtest.Do(b.t, b.ctx, chromedp.Navigate(address))
	webtest.Wait(b.t, b.ctx, `document.querySelector("#lock form").hidden && !location.hash.includes("ticket")`)
	return address
}

func (b tab) see(selector, text string) {
	b.t.Helper()
	webtest.Wait(b.t, b.ctx, fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.textContent.includes(%q))", selector, text))
}

func (b tab) click(selector string) {
	b.t.Helper()
	webtest.Do(b.t, b.ctx, chromedp.Click(chromedp.CSS(selector)))
}

// fits checks that no screen scrolls sideways, and takes the page's pictures.
func (b tab) fits(name string) {
	b.t.Helper()
	for _, width := range []int64{360, 1280} {
		for _, scheme := range []string{"dark", "light"} {
			webtest.Do(b.t, b.ctx, chromedp.EmulateViewport(width, 800), chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
				_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
					Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
				})
				return err
			}))
			webtest.Wait(b.t, b.ctx, fmt.Sprintf(`innerWidth === %d && document.documentElement.scrollWidth <= innerWidth &&
				[...document.querySelectorAll("canvas:not(.thumb *)")].every(c => !c.clientWidth || c.width === c.clientWidth)`, width))
			webtest.Screenshot(b.t, b.ctx, fmt.Sprintf("real-%s-%d-%s", name, width, scheme))
		}
	}
}

func within1Percent(got, want int64) bool { return math.Abs(float64(got-want)) <= float64(want)/100 }

func TestTheDashboardOfARealSwarm(t *testing.T) {
	t.Parallel()
	const hostileMember = `=1+1,"<img src=x onerror=window.hacked=1>`
	hostileTitle := `<img src=x onerror=window.hacked=1>";a=.mp4`
	if runtime.GOOS == "windows" {
		hostileTitle = "&lt;b&gt;';a=.mp4"
	}
	b, library, s := tab{t, webtest.Chromium(t)}, rig.NewLibrary(t), rig.NewSwarm(t)
	films := map[string][]byte{}
	for i, name := range []string{"Cells.mp4", hostileTitle, "Tides.mp4"} {
		films[name] = library.Put(name, rig.Film(t, clip.Options{Duration: 12 * time.Second, Bitrate: 250_000, Seed: i}))
	}
	config := proxy.Config{
		Name: "library", CacheBytes: 4 * mib, Libraries: library.Config(), Revalidate: time.Hour,
		Rewards: proxy.Rewards{Game: proxy.GameFixed, Period: 4 * time.Second, UnitBytes: mib},
	}
	home := s.Proxy(config)
	config.Name, config.CacheBytes = "dormitory", 2*mib
	other := s.Proxy(config)
	lending := func(name string) peer.Config {
		return peer.Config{Name: name, CacheBytes: 16 * mib, UploadRate: peer.Unlimited}
	}
	first, hostile, far := s.Peer(home, lending("lab-1")), s.Peer(home, lending(hostileMember)), s.Peer(other, lending("room-12"))

	var watched int64
	for _, gateway := range []string{first.Now().URL(), far.Now().URL(), hostile.Now().URL(), other.Now().URL(), first.Now().URL()} {
		for _, name := range []string{"Cells.mp4", hostileTitle} {
			rig.Expect(t, rig.Video(gateway, url.PathEscape(name)), films[name])
			watched += int64(len(films[name]))
		}
	}
	if h := rig.Get(t, rig.Video(first.Now().URL(), url.PathEscape(hostileTitle)), "Range", "bytes=0-0").Header; strings.Contains(fmt.Sprint(h), "<img") {
		t.Errorf("a title's name is in the headers: %v", h)
	}

	used := b.open("coproxy", home.Config.DataDir, "")
	b.see("#saved", "never crossed it")
	var shown int64
	testenv.Eventually(t, "the page shows what the origin counted", func() bool {
		shown, _ = strconv.ParseInt(webtest.Eval[string](t, b.ctx, `document.querySelector("#saved").dataset.bytes`), 10, 64)
		return within1Percent(shown, watched-library.Bytes())
	})
	t.Logf("players read %d bytes and the origin sent %d; the page shows %d saved", watched, library.Bytes(), shown)

	webtest.Do(t, b.ctx, chromedp.SendKeys(chromedp.CSS("#prefetch textarea"), "films/Tides.mp4"))
	b.click("#prefetch button")
	b.see("#prefetch", "Prefetched 1 title")
	b.see("#credits", hostileMember)
	b.click("#replan button")
	b.see("#replan", "in force")
	b.see("#plan", "should")
	b.see("#titles", hostileTitle)
	b.see("#titles", "Planned100%Held100%")
	b.see("#proxies", "of 2 MiB1")
	b.see("#peers", hostileMember)
	b.fits("dashboard")

	rows, err := csv.NewReader(strings.NewReader(rig.Run(t, "coproxy", "rewards", "export", "--data", home.Config.DataDir).Stdout)).ReadAll()
	if err != nil || !slices.ContainsFunc(rows, func(row []string) bool { return row[3] == "'"+hostileMember }) {
		t.Errorf("the export is %q: %v", rows, err)
	}

	b.click("#invite button")
	webtest.Wait(t, b.ctx, `document.querySelector("#invite output input").value`)
	guest, err := peer.Start(t.Context(), peer.Config{
		Name: "guest", DataDir: t.TempDir(), Listen: []string{"/ip4/127.0.0.1/tcp/0"},
		Invite: webtest.Eval[string](t, b.ctx, `document.querySelector("#invite output input").value`),
	})
	check(t, err)
	defer guest.Close()
	b.see("#peers", "guest")
	b.click(`[aria-label="Revoke guest"]`)
	b.click("#confirm-yes")
	webtest.Wait(t, b.ctx, `!document.querySelector("#peers").textContent.includes("guest")`)
	webtest.Wait(t, b.ctx, `!window.hacked && !document.querySelector("main img") && !/NaN|undefined|null/.test(document.body.innerText)`)

	b.click("#lock > button")
	webtest.Eval[string](t, b.ctx, fmt.Sprintf("location.href = %q", used))
	b.see("#lock [role=alert]", "has been used")
	webtest.Screenshot(t, b.ctx, "real-used-ticket")

	b.open("copeer", first.Config.DataDir, "&watch=films/Tides.mp4")
	webtest.Wait(t, b.ctx, `document.querySelector("video").currentTime > 0`)
	b.see("#library", strings.TrimSuffix(hostileTitle, ".mp4"))
	b.see("main", "Earned")
	b.see(".source", "")
	b.fits("peer")
	webtest.Wait(t, b.ctx, `!window.hacked && !document.querySelector("main img")`)
}

func TestTheDashboardAgreesWithTheOriginAndIsHiddenFromVisitors(t *testing.T) {
	t.Parallel()
	library, s := rig.NewLibrary(t), rig.NewSwarm(t)
	film := library.Put("film.mp4", rig.Film(t, clip.Options{Duration: 4 * time.Second, Bitrate: 250_000}))
	config := proxy.Config{Name: "first", CacheBytes: 16 * mib, Libraries: library.Config(), Revalidate: time.Hour}
	first := s.Proxy(config)
	config.Name = "second"
	s.Proxy(config)
	for _, p := range s.Proxies() {
		rig.Expect(t, rig.Video(p.Now().URL(), "film.mp4"), film)
	}
	testenv.Eventually(t, "the dashboard agrees with the origin", func() bool {
		d := rig.GetJSON[api.Dashboard](t, first.Now().URL()+"/api/dashboard?span=day")
		return d.Delivered == 2*int64(len(film)) && within1Percent(d.Uplink, library.Bytes()) && d.Startup.Count == 2 && len(d.Absent) == 0
	})

	if r := rig.Get(t, first.Now().URL()+"/api/dashboard?span=ever"); r.Status != http.StatusBadRequest {
		t.Errorf("an unknown span gives %d %s", r.Status, r.Body)
	}
	for _, path := range []string{"dashboard", "credits.csv", "credits.json"} {
		if r := rig.Get(t, first.Now().URL()+"/api/"+path, "X-Forwarded-For", "127.0.0.2"); r.Status != http.StatusForbidden {
			t.Errorf("%s is shown to a visitor: %d", path, r.Status)
		}
	}
}
