package web_test

import (
	"fmt"
	"net/url"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/web/webtest"
)

func theDashboardShowsTheSwarm(p *page) {
	p.with(func() { p.dashboard = dashboard() })
	p.open("#token=" + token)
	p.see("#saved", "87%")
	p.wait(fmt.Sprintf(`$("#saved").dataset.bytes === "%d" && location.hash === "" && !$("video").src`, int64(348*gib)))
	p.see("#state", "1 proxy absent")
	p.see("#paths li", "Peer → peer210 GiB")
	p.see("#proxies tbody tr:first-child", "No answer")
	p.see("#peers tbody tr:first-child", "Blocked")
	p.see("#credits tbody tr:first-child", "4.514.5")
	p.see("#titles tbody tr:nth-child(2)", "Planned70%Held60%")
	p.see("#uplink-rate", "3 Mbit/s of 4 Mbit/s")
	p.see("#uplink-users tbody tr:first-child", "school/optics.mp4Watchinglab-22.8 Mbit/s")
	p.fits("dashboard")

	p.do(chromedp.Focus(chromedp.CSS("#history")), chromedp.KeyEvent(kb.ArrowLeft))
	p.wait(`/^\d.*saved$/.test($("#reading").textContent)`)

	// New figures leave the focus where it was, and names stay text.
	p.click("#peers .more")
	p.wait(`$$("#peers tbody tr").length === 12`)
	p.do(chromedp.Focus(chromedp.CSS(`[aria-label="Revoke lab-2"]`)))
	p.with(func() {
		p.dashboard.Status.Peers[1].Gave = 77 * gib
		p.dashboard.Status.Peers[11].Name = markup
		p.dashboard.Titles[1].Name = "school/" + url.PathEscape(markup)
		p.dashboard.Credits[0].Name = markup
		p.dashboard.Status.Uplink.Users[1].File = markup
	})
	for _, table := range []string{"#peers", "#titles", "#credits", "#uplink-users"} {
		p.see(table, markup)
	}
	p.wait(`document.activeElement.closest("tr").textContent.includes("77 GiB")`)

	p.click("#titles a")
	p.wait(`$("video").currentTime > 0 && $("#dashboard").hidden`)
	p.click("#to-dashboard")
	p.wait(`$("video").paused && !$("#dashboard").hidden`)
}

func aNewProxyHasAnEmptyDashboard(p *page) {
	p.with(func() { p.dashboard = &api.Dashboard{Status: api.ProxyStatus{ID: id(1)}} })
	p.open("")
	p.see("#saved", "Nothing has been watched")
	p.see("#lock", "coproxy open")
	p.wait(`!/NaN|undefined|null|Infinity/.test(document.body.innerText) && $("#invite button").matches(":disabled")`)
	webtest.Screenshot(p.t, p.tab, "empty")

	p.with(func() {
		p.dashboard.Uplink = 5 * mib
		p.dashboard.History = []api.Sample{{UnixMs: 1, Uplink: 5 * mib}}
	})
	p.do(chromedp.Reload())
	p.see("#saved", "5 MiB more was fetched than watched")
	p.see("#reading", "5 MiB crossed the uplink")
}

func theOperatorUsesTheControls(p *page) {
	p.with(func() { p.dashboard = dashboard() })
	p.open("#token=" + token)
	p.click("#invite button")
	p.wait(`$("#invite output input").value === "an-invite"`)
	p.fill("#prefetch textarea", " school/Old tape.avi"+kb.Enter+kb.Enter+"school/Cells.mp4")
	p.click("#prefetch button")
	p.see("#prefetch", "Prefetched 2 titles")

	p.click(`[aria-label="Revoke lab-1"]`)
	p.click("#confirm-no")
	p.click(`[aria-label="Revoke lab-2"]`)
	p.see("#confirm", id(11))
	p.click("#confirm-yes")
	p.see("#revoke", "lab-2 is out")

	p.with(func() { p.failures["/api/replan"] = "the coordinator does not answer" })
	p.click("#replan button")
	p.see("#replan", "the coordinator does not answer")
	webtest.Screenshot(p.t, p.tab, "controls")
	p.with(func() { clear(p.failures) })
	p.click("#replan button")
	p.posted(`/api/invite {"proxy":false,"ttl":"168h"}`, `/api/prefetch {"names":["school/Old tape.avi","school/Cells.mp4"]}`,
		`/api/revoke {"id":"`+id(11)+`"}`, `/api/replan {}`)
}

func aVisitorGetsOnlyTheLibrary(p *page) {
	p.open("")
	p.see(".caption h2", "Cells")
	p.wait(`$("video").readyState > 1 && $("#dashboard").hidden && $("#views").hidden && $("#problem").hidden`)
	p.fits("visitor")
}
