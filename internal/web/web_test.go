package web_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/copacc/copacc/internal/web"
	"github.com/copacc/copacc/internal/web/webtest"
)

func TestOnlyThePageAndItsFilesAreServed(t *testing.T) {
	for _, c := range []struct {
		method, path string
		status       int
		contentType  string
	}{
		{"GET", "/", 200, "text/html"},
		{"HEAD", "/", 200, "text/html"},
		{"GET", "/static/js/dom.js", 200, "text/javascript"},
		{"GET", "/static/css/base.css", 200, "text/css"},
		{"GET", "/static/icon.svg", 200, "image/svg+xml"},
		{"POST", "/", 405, "text/plain"},
		{"GET", "/proxy.html", 404, "text/plain"},
		{"GET", "/static/../proxy.html", 404, "text/plain"},
		{"GET", "/static/js", 404, "text/plain"},
		{"GET", "/static/", 404, "text/plain"},
	} {
		for _, site := range []http.Handler{web.Peer(), web.Proxy()} {
			w := httptest.NewRecorder()
			site.ServeHTTP(w, httptest.NewRequest(c.method, c.path, nil))
			if got := w.Header().Get("Content-Type"); w.Code != c.status || !strings.HasPrefix(got, c.contentType) {
				t.Errorf("%s %s gives %d %s, want %d %s", c.method, c.path, w.Code, got, c.status, c.contentType)
			}
			policy := w.Header().Get("Content-Security-Policy")
			if w.Code == http.StatusOK && (!strings.Contains(policy, "default-src 'none'") || strings.Contains(policy, "unsafe")) {
				t.Errorf("%s has the policy %q", c.path, policy)
			}
		}
	}
}

func TestAnUnchangedFileIsNotSentAgain(t *testing.T) {
	first := httptest.NewRecorder()
	web.Peer().ServeHTTP(first, httptest.NewRequest(http.MethodGet, "/", nil))
	again := httptest.NewRequest(http.MethodGet, "/", nil)
	again.Header.Set("If-None-Match", first.Header().Get("ETag"))
	for site, want := range map[http.Handler]int{web.Peer(): http.StatusNotModified, web.Proxy(): http.StatusOK} {
		w := httptest.NewRecorder()
		site.ServeHTTP(w, again)
		if w.Code != want {
			t.Errorf("%v gives %d, want %d", site, w.Code, want)
		}
	}
}

// The stories share one browser, since it is slow to start.
func TestInChromium(t *testing.T) {
	tab := webtest.Chromium(t)
	for _, story := range []struct {
		name string
		site http.Handler
		tell func(*page)
	}{
		{"the map follows a film", web.Peer(), theMapFollowsAFilm},
		{"the map holds thousands of stretches", web.Peer(), theMapHoldsThousandsOfStretches},
		{"a viewer browses the library", web.Peer(), aViewerBrowsesTheLibrary},
		{"subtitles appear", web.Peer(), subtitlesAppear},
		{"subtitles keep their look", web.Peer(), subtitlesKeepTheirLook},
		{"HLS plays", web.Peer(), hlsPlays},
		{"what cannot play says why", web.Peer(), whatCannotPlaySaysWhy},
		{"the owner changes the caps", web.Peer(), theOwnerChangesTheCaps},
		{"a hidden page asks nothing", web.Peer(), aHiddenPageAsksNothing},
		{"the dashboard shows the swarm", web.Proxy(), theDashboardShowsTheSwarm},
		{"a new proxy has an empty dashboard", web.Proxy(), aNewProxyHasAnEmptyDashboard},
		{"the operator uses the controls", web.Proxy(), theOperatorUsesTheControls},
		{"a visitor gets only the library", web.Proxy(), aVisitorGetsOnlyTheLibrary},
	} {
		t.Run(story.name, func(t *testing.T) {
			story.tell(newPage(t, tab, story.site, map[string][]byte{"school/Cells.mp4": film()}))
		})
	}
}
