package web_test

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/web/webtest"
)

// colourAt is an expression for the colour of the ribbon at a share of its width.
func colourAt(share float64) string {
	return fmt.Sprintf(`$("#ribbon").getContext("2d").getImageData($("#ribbon").width * %v, 20, 1, 1).data.join()`, share)
}

const orange, blank = `"242,118,46,255"`, `"0,0,0,0"`

func theMapFollowsAFilm(p *page) {
	p.with(func() {
		for _, name := range []string{"Biology/a.mp4", "History/a.mp4", "Tides.mp4", "Volcanoes.mp4", "Orbits.mp4", "Reading list.pdf"} {
			p.files["school/"+name] = film()
		}
	})
	p.open("#token=" + token + "&watch=school/Cells.mp4")
	p.wait(`$("video").currentTime > 0 && $("#viewing").hidden && location.hash === "#watch=school/Cells.mp4"`)

	p.with(func() { p.viewing = viewing("school/Cells.mp4", 80) })
	p.wait(`$$(".source").length === 7`)
	p.see("#share", "94%") // 17 of 18 twentieths
	p.see("#admission", "320 ms")
	p.see(".plot:first-child", "behind")
	p.see(".plot:last-child", "ahead")
	p.wait(colourAt(0.87) + "===" + orange + "&&" + colourAt(0.95) + "===" + blank)

	p.run(`document.querySelector("video").pause()`)
	p.click("#tracks")
	p.wait(`Math.abs($("video").currentTime - 10) < 0.1 && !$("video").seeking`)
	p.do(chromedp.MouseEvent("mouseMoved", 0, 0))
	p.fits("peer")
	p.do(chromedp.Focus(chromedp.CSS("#ribbon")), chromedp.KeyEvent(kb.ArrowRight))
	p.wait(`Math.abs($("video").currentTime - 15) < 0.1`)
	p.run(`{ const video = document.querySelector("video"); video.currentTime = 19.8; video.play() }`)
	p.wait(`$("video").ended`)
}

func theMapHoldsThousandsOfStretches(p *page) {
	p.with(func() {
		p.viewing = viewing("school/Cells.mp4", 20_000)
		p.viewing.Suppliers[3].Name = markup
		p.viewing.Connections[1].Floor, p.viewing.Connections[1].Pace, p.viewing.Connections[1].Arrived = nil, nil, nil
	})
	p.open("") // the only video is shown, and waits for a click
	p.see(".source", markup)
	p.wait(`$("video").readyState > 1 && $("video").paused`)
	p.wait(colourAt(0.87) + "===" + orange + "&&" + colourAt(0.95) + "===" + blank)
	webtest.Screenshot(p.t, p.tab, "dense")
}

func aViewerBrowsesTheLibrary(p *page) {
	const awkward = "Café 100% #1+2&watch=x.mp4"
	p.with(func() {
		p.files["club/"+markup+"/"+awkward] = film()
		for i := range 5000 {
			p.files[fmt.Sprintf("club/%s/Part %d.mp4", markup, i+1)] = nil
		}
	})
	p.open("")
	p.see(".entries", "club")
	webtest.Screenshot(p.t, p.tab, "idle")
	p.click(".entries a")
	p.see(".entries", markup)
	p.do(chromedp.Focus(chromedp.CSS(".entries a")), chromedp.KeyEvent(kb.Enter))
	p.wait(`$$(".entries a").length === 60 && $$(".entries .name")[2].textContent === "Part 2" && $("#library").contains(document.activeElement)`)
	p.wait(fmt.Sprintf(`new URL($("#library header a").href).searchParams.get("name") === %q`, "club/"+url.PathEscape(markup)+"/"))
	p.run(`document.querySelector("#library .more").scrollIntoView()`)
	p.wait(`$$(".entries a").length === 120`)

	p.click(".entries a")
	p.wait(`$("video").currentTime > 0`)
	p.do(chromedp.Reload())
	p.see(".caption p", awkward)
	p.wait(`$("video").currentTime > 0`)
	p.run("history.back()")
	p.wait(`!$("#player").checkVisibility() && $(".entries").ariaBusy === "false"`)

	p.with(func() { p.failures["/api/library"] = "the origin does not answer" })
	p.click(".trail a")
	p.see("#library", "the origin does not answer")
	p.with(func() { clear(p.failures) })
	p.click("#library .retry")
	p.see(".entries", "school")
}

func subtitlesAppear(p *page) {
	const cues = "1\r\n00:00:01,500 --> 00:00:03,000\r\n%s\r\n\r\n\r\n2\r\n0:00:04.5-->0:00:06,000 X1:0\r\n{\\an8}<I>1 < 2</I> --> 3\r\n"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(fmt.Sprintf(cues, "Grüße"))
	legacy, _ := charmap.Windows1251.NewEncoder().String(fmt.Sprintf(cues, "Привет"))
	p.with(func() {
		p.files["school/Cells.de.srt"] = []byte(wide)
		p.files["school/Cells.srt"] = fmt.Appendf(nil, cues, "l\x92\xe9t\xe9") // Windows-1252
		p.files["school/Cells.fr.srt"] = fmt.Appendf(nil, cues, "déjà l’été\xff")
		p.files["school/Cells.ru.srt"] = []byte(legacy)
		p.files["school/cells.en.vtt"] = []byte("\ufeffWEBVTT\n\n00:01.500 --> 00:03.000\nHello\n")
		p.files["school/Cells.notes.srt"] = []byte("no cues here")
		p.files["school/Cells.2.mp4"] = nil
		p.files["school/Cells.2.srt"] = []byte(wide)
	})
	p.open("#watch=" + url.QueryEscape("school/Cells.mp4"))
	p.see(".caption", "Cells.notes.srt were left out")
	p.wait(`$("track").readyState === HTMLTrackElement.LOADED`) // by now the browser has made its own choice
	p.wait(`$$("track").length === 5 && $$("track").filter(t => t.track.mode === "showing").map(t => t.label).join() === "English"`)
	p.run(`for (const track of document.querySelector("video").textTracks) track.mode = "hidden"`)
	p.wait(`$$("track").every(t => t.readyState === t.LOADED)`)
	got := webtest.Eval[string](p.t, p.tab, `[...document.querySelector("video").textTracks].map(t =>
		t.label + [...t.cues].map(c => "|" + c.startTime + " " + c.getCueAsHTML().textContent).join("")).sort().join("\n")`)
	want := strings.Join([]string{"English|1.5 Hello\nFrench|1.5 déjà l’été\ufffd", "\nGerman|1.5 Grüße",
		"\nRussian|1.5 Привет", "\nSubtitles|1.5 l’été", ""}, "|4.5 1 < 2 --> 3")
	if got != want {
		p.t.Errorf("the cues are\n%s\nwant\n%s", got, want)
	}
}

func subtitlesKeepTheirLook(p *page) {
	p.with(func() {
		p.files["school/Cells.srt"] = []byte("1\n00:00:00,000 --> 00:00:09,000\n{\\an8}<font color=\"Red\">Top <i>left</font> open\n<script>\n")
		p.files["school/Cells.en.ass"] = []byte(`[Script Info]
PlayResX: 640
PlayResY: 360
[V4+ Styles]
Format: Name, PrimaryColour, Bold, Alignment
Style: Sign,&H0000FFFF,-1,7
[Events]
Format: Layer, Start, End, Style, Text
Comment: 0,0:00:00.00,0:00:09.00,Sign,unseen
Dialogue: 0,0:00:00.00,0:00:09.50,Sign,{note}One, two\N{\b0\c&HFF8000&}three
Dialogue: 0,0:00:00.00,0:00:09.00,Default,{\pos(160,180)\i1}Here{\p1}m 0 0 l 9 9
`)
	})
	p.open("#watch=school/Cells.mp4")
	p.wait(`$$("track").length === 2 && $("track").track.activeCues.length === 2`)
	p.run(`document.querySelector("video").pause()`)
	webtest.Screenshot(p.t, p.tab, "subtitles")
	p.do(chromedp.KeyEvent("c"))
	p.see(".caption", "Showing: Subtitles")
	p.wait(`$$("track")[1].track.cues.length === 1`)
	p.run(`document.querySelector("track").track.mode = "hidden"`)
	got := webtest.Eval[string](p.t, p.tab, `[...document.querySelector("video").textTracks].flatMap(t => [...t.cues]).map(c =>
		[c.endTime, c.align, c.position, c.line, c.text].join(" ")).concat([...document.adoptedStyleSheets[0].cssRules].map(r => r.style.color)).join("|")`)
	want := "9.5 left auto 0 <b><c.rgbffff00>One, two\n</c></b><c.rgb0080ff>three</c>|9 center 25 50 <i>Here</i>|" +
		"9 center auto 0 <c.rgbff0000>Top </c><i><c.rgbff0000>left</c></i><i> open\n&lt;script&gt;</i>|rgb(255, 0, 0)|rgb(0, 128, 255)|rgb(255, 255, 0)"
	if got != want {
		p.t.Errorf("the cues are\n%s\nwant\n%s", got, want)
	}
}

func hlsPlays(p *page) {
	if !webtest.Eval[bool](p.t, p.tab, `document.createElement("video").canPlayType("application/vnd.apple.mpegurl") !== ""`) {
		testenv.Missing(p.t, "this Chromium has no HLS")
	}
	dir := p.t.TempDir()
	ffmpeg := exec.Command(testenv.Need(p.t, "ffmpeg"), "-v", "error", "-i", p.url+"/v/school/Cells.mp4",
		"-t", "4", "-c", "copy", "-hls_playlist_type", "vod", filepath.Join(dir, "index.m3u8"))
	if out, err := ffmpeg.CombinedOutput(); err != nil {
		p.t.Fatalf("%v: %s", err, out)
	}
	parts, _ := filepath.Glob(filepath.Join(dir, "*"))
	p.with(func() { clear(p.files) })
	for _, part := range parts {
		body, err := os.ReadFile(part)
		if err != nil {
			p.t.Fatal(err)
		}
		p.with(func() { p.files["school/"+filepath.Base(part)] = body })
	}
	p.open("")
	p.see(".caption p", "index.m3u8")
	p.click(".entries a.video")
	p.wait(`$("video").currentTime > 0 && $("video").videoWidth > 0`)
}

func whatCannotPlaySaysWhy(p *page) {
	p.with(func() {
		p.files["school/Old tape.avi"] = []byte(strings.Repeat("not for browsers ", 100))
		p.failures["/v/school/Cells.mp4"] = "nobody holds it, and the origin is down"
	})
	p.open("#watch=school/Cells.mp4")
	p.see(".cover", "nobody holds it, and the origin is down")
	p.with(func() { clear(p.failures) })
	p.click(".cover button")
	p.wait(`$("video").currentTime > 0 && $(".cover").hidden`)

	// Only the prefix is cached, and the player needs the index at the end.
	p.with(func() {
		p.files["school/Camera.mp4"], p.reach = makeFilm(clip.Options{Duration: time.Second, IndexLast: true}), 4096
	})
	p.open("#watch=school/Camera.mp4")
	p.see(".cover", "nobody holds that part")
	p.with(func() { p.reach = 0 })

	p.click(`.entries a[title="Old tape.avi"]`)
	p.see(".cover", "This browser cannot play")
	p.click(".cover .primary")
	p.see(".caption", "copeer open")
	p.fits("unplayable")
	p.fill("#lock input", p.url+"/#token="+token+kb.Enter)
	p.click(".cover .primary")
	p.posted(`/api/open {"name":"school/Old%20tape.avi"}`)
}

func theOwnerChangesTheCaps(p *page) {
	p.open("")
	p.see(".entries", "Cells") // the library moves the controls down as it loads
	p.see("#balance", "5.3 GiB")
	p.see("#balance", "41.5")
	p.see("#lock", "copeer open")
	p.wait(`$("#pause").matches(":disabled") && $("[name=cache_limit]").value === "20 GB"`)

	p.fill("#lock input", "stale"+kb.Enter)
	p.click("#pause")
	p.see("#settings", "the token is wrong")
	p.fill("#lock input", " "+token+" "+kb.Enter)
	p.do(chromedp.Reload())
	p.see(".entries", "Cells")
	p.click("#pause")
	p.see("#state", "Paused")
	p.see("#pause", "Resume")

	// A poll leaves what is being typed alone, and only that is sent.
	p.fill("[name=upload]", "2Mbit")
	p.with(func() { p.status.Home, p.status.Problem = "", markup })
	p.run(`document.dispatchEvent(new Event("visibilitychange"))`)
	p.see("#problem", markup)
	p.do(chromedp.KeyEvent(kb.Enter))
	p.posted(`/api/settings {"paused":true}`, `/api/settings {"upload":"2Mbit"}`)
	p.wait(`$("[name=upload]").value === "8 Mbit/s"`) // the daemon has the last word
}

func aHiddenPageAsksNothing(p *page) {
	p.with(func() { p.viewing = viewing("school/Cells.mp4", 80) })
	p.open("#watch=school/Cells.mp4")
	p.see("#share", "%")
	p.run(`document.querySelector("video").pause()`)
	// A poll has a timer while it waits and while it runs, so none means no work.
	p.run(`{
		const set = setTimeout, clear = clearTimeout;
		window.timers = new Set();
		window.setTimeout = (task, ms) => {
			const timer = set(() => { timers.delete(timer); task() }, ms);
			timers.add(timer);
			return timer;
		};
		window.clearTimeout = (timer) => { timers.delete(timer); clear(timer) };
		document.dispatchEvent(new Event("visibilitychange"));
	}`)
	p.wait("timers.size === 2")
	p.run(`Object.defineProperty(document, "hidden", { value: true, configurable: true }); document.dispatchEvent(new Event("visibilitychange"))`)
	p.wait("timers.size === 0")
	p.with(func() { p.status.Paused = true })
	p.run(`delete document.hidden; document.dispatchEvent(new Event("visibilitychange"))`)
	p.see("#state", "Paused")
}
