package sites

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

const lesson = "/file.php?name=hidden-lesson.mp4"

// school is a site with a sign-in, at which ann and bob have sessions.
type school struct {
	*swarm.Origin
	signedOut sync.Map
}

func session(user string) []string { return []string{"Cookie", "session=secret-of-" + user} }

func startSchool(t *testing.T, serve func(w http.ResponseWriter, r *http.Request, user string)) *school {
	s := &school{}
	s.Origin = startSite(t, func(w http.ResponseWriter, r *http.Request) {
		user := strings.TrimPrefix(r.Header.Get("Cookie"), "session=secret-of-")
		switch _, out := s.signedOut.Load(user); {
		case r.URL.Path == "/sign-in":
			http.SetCookie(w, &http.Cookie{Name: "session", Value: "secret-of-ann"}) // it lets in whoever comes
			w.Header().Set("Content-Type", "text/html")
			_, _ = io.WriteString(w, "<html>Please sign in")
		case out || user != "ann" && user != "bob":
			http.Redirect(w, r, "/sign-in", http.StatusSeeOther)
		default:
			w.Header().Set("Cache-Control", "private")
			serve(w, r, user)
		}
	})
	return s
}

func showing(film []byte) func(http.ResponseWriter, *http.Request, string) {
	return func(w http.ResponseWriter, r *http.Request, _ string) { serveFilm(w, r, film) }
}

func guarding(site *swarm.Origin) proxy.Config {
	config := fronting(site)
	config.Libraries[0].Access = "origin"
	return config
}

func watch(t *testing.T, hub *swarm.Proxy, user string, want []byte) {
	t.Helper()
	if got := visit(t, hub, lesson, session(user)...); !bytes.Equal(got.Body, want) {
		t.Fatalf("%s gets %d and %d bytes: %.80q", user, got.Status, len(got.Body), got.Body)
	}
}

// filesWith lists the files under a directory that hold some bytes.
func filesWith(dir string, wanted []byte) (found []string) {
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		if data, _ := os.ReadFile(path); bytes.Contains(data, wanted) { // a folder holds none
			found = append(found, path)
		}
		return nil
	})
	return found
}

func TestTheSiteDecidesAndTheFilmCrossesTheUplinkOnce(t *testing.T) {
	film := rig.Film(t, clip.Options{Duration: 4 * time.Second, Bitrate: 1_000_000})
	site, s := startSchool(t, showing(film)), rig.NewSwarm(t)
	log, err := os.Create(filepath.Join(s.Dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	s.Log = slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	config := guarding(site.Origin)
	hub := s.Proxy(config)
	// The second proxy has no such library, and can only pass the question on.
	desktops := append(s.Lenders(hub, 1, 64*mib), s.Lenders(s.Proxy(proxy.Config{CacheBytes: mib}), 1, 64*mib)...)
	testenv.Eventually(t, "the proxies agree", s.Agreed)

	watch(t, hub, "ann", film)
	watch(t, hub, "bob", film)
	for _, desktop := range desktops {
		url := desktop.Now().URL() + "/v/school" + lesson
		if got := rig.Get(t, url, session("bob")...); !bytes.Equal(got.Body, film) {
			t.Fatalf("at a desktop, bob gets %d %.80q", got.Status, got.Body)
		}
	}
	if copies := float64(site.Bytes()) / float64(len(film)); copies > 1.01 {
		t.Errorf("the film has crossed the uplink %.3f times", copies)
	}
	if got := visit(t, hub, lesson, session("eve")...); got.Status != http.StatusSeeOther || got.Header.Get("Location") != "/sign-in" {
		t.Errorf("a stranger gets %d %v", got.Status, got.Header)
	}
	shut := func(when string, headers ...string) {
		t.Helper()
		for _, desktop := range desktops {
			for _, path := range []string{"/v/school" + lesson, "/api/library?name=school/", "/api/search?q=file", "/playlist.m3u"} {
				got := rig.Get(t, desktop.Now().URL()+path, headers...)
				if bytes.Contains(got.Body, film[:64]) || got.Status == http.StatusOK && bytes.Contains(got.Body, []byte("file.php")) {
					t.Errorf("%s, %s gives %d %.80q", when, path, got.Status, got.Body)
				}
			}
			if _, err := desktop.Now().Open(t.Context(), "school"+lesson); err == nil {
				t.Errorf("%s, the Go API opens the film", when)
			}
		}
	}
	shut("without a session")

	site.Close()
	watch(t, hub, "ann", film)
	shut("while the site is down", session("ann")...) // a yes is for one browser at one address
	if got := visit(t, hub, lesson, append(session("bob"), "User-Agent", "another")...); got.Status != http.StatusBadGateway {
		t.Errorf("while the site is down, a new viewer gets %d", got.Status)
	}
	for _, p := range s.Proxies() {
		p.Close()
	}
	shut("without a proxy", session("bob")...)

	for _, desktop := range desktops {
		if used := desktop.Now().Status().Cache.Used; used < int64(len(film))/2 {
			t.Errorf("a desktop holds only %d bytes", used)
		}
		desktop.Close()
		if found := filesWith(desktop.Config.DataDir, []byte("file.php")); found != nil {
			t.Errorf("the film's name is in %v", found)
		}
	}
	for _, secret := range [][]byte{film[:64], film[len(film)/2:][:4096], []byte("secret-of-"), []byte("hidden-lesson")} {
		if found := filesWith(s.Dir, secret); found != nil {
			t.Errorf("%.20q is in %v", secret, found)
		}
	}
}

func TestAStartCostsOneRequestAndASeekNone(t *testing.T) {
	film := testenv.Bytes(1, 2*mib)
	site := startSchool(t, showing(film))
	cost := func(hub *swarm.Proxy, user string, from, to int) int64 {
		t.Helper()
		before := site.Requests()
		got := visit(t, hub, lesson, append(session(user), "Range", fmt.Sprintf("bytes=%d-%d", from, to-1))...)
		if !bytes.Equal(got.Body, film[from:to]) {
			t.Fatalf("%s gets %d %.80q", user, got.Status, got.Body)
		}
		return site.Requests() - before
	}
	hub := rig.NewSwarm(t).Proxy(guarding(site.Origin))
	if cold := cost(hub, "ann", 0, 1000); cold != 1 {
		t.Errorf("a cold start takes %d requests", cold)
	}
	watch(t, hub, "ann", film)
	before := site.Bytes()
	start, seek, back := cost(hub, "bob", 0, mib), cost(hub, "bob", mib+12345, 2*mib), cost(hub, "bob", 70, 99)
	if sent := site.Bytes() - before; start != 1 || seek+back != 0 || sent > 1024 {
		t.Errorf("a start takes %d requests and %d bytes, and two seeks %d requests", start, sent, seek+back)
	}
	if err := hub.Close(); err != nil {
		t.Fatal(err)
	}
	if err := hub.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	if again := cost(hub, "bob", 0, 2*mib); again != 1 {
		t.Errorf("after a restart, the film takes %d requests", again)
	}
}

func TestViewersShareOnlyWhatIsShownToBeTheSameFile(t *testing.T) {
	base := testenv.Bytes(1, mib/2)
	marked := func(user string, at int) []byte {
		film := bytes.Clone(base)
		copy(film[at:], user)
		return film
	}
	for kind, c := range map[string]struct {
		markAt   int
		modified time.Time
		fields   func(user string) []string
	}{
		"a tag for each":         {300_000, longAgo, func(user string) []string { return []string{"Etag", `"` + user + `"`} }},
		"no validator":           {300_000, time.Time{}, func(string) []string { return nil }},
		"a time, and it varies":  {300_000, longAgo, func(string) []string { return []string{"Vary", "Cookie"} }},
		"one tag, another start": {20, longAgo, func(string) []string { return []string{"Etag", `"one"`} }},
	} {
		t.Run(kind, func(t *testing.T) {
			site := startSchool(t, func(w http.ResponseWriter, r *http.Request, user string) {
				if fields := c.fields(user); fields != nil {
					w.Header().Set(fields[0], fields[1])
				}
				w.Header().Set("Content-Type", "video/mp4")
				http.ServeContent(w, r, "", c.modified, bytes.NewReader(marked(user, c.markAt)))
			})
			hub := rig.NewSwarm(t).Proxy(guarding(site.Origin))
			for _, user := range []string{"ann", "bob", "ann", "bob"} {
				watch(t, hub, user, marked(user, c.markAt))
			}
		})
	}
}

func TestNoRefusalPassesForAYes(t *testing.T) {
	film := testenv.Bytes(1, mib/2)
	var refuse atomic.Pointer[http.HandlerFunc]
	site := startSite(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Header.Get("If-None-Match")+r.Header.Get("If-Modified-Since") != "":
			w.WriteHeader(http.StatusNotModified)
		case r.Header.Get("X-Who") != "", r.Method == http.MethodHead:
			serveFilm(w, r, film)
		default:
			(*refuse.Load())(w, r)
		}
	})
	hub := rig.NewSwarm(t).Proxy(guarding(site))
	for body, refusal := range map[string]http.HandlerFunc{
		"no\n":          func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no", http.StatusUnauthorized) },
		"gone\n":        func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "gone", http.StatusNotFound) },
		"<html>sign in": func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html>sign in") },
		"":              func(http.ResponseWriter, *http.Request) {},
		"a short clip":  func(w http.ResponseWriter, r *http.Request) { serveFilm(w, r, []byte("a short clip")) },
	} {
		refuse.Store(&refusal)
		if got := visit(t, hub, lesson, "X-Who", "ann"); !bytes.Equal(got.Body, film) {
			t.Fatalf("ann gets %d", got.Status)
		}
		if got := visit(t, hub, lesson, "User-Agent", fmt.Sprint("stranger ", len(body))); string(got.Body) != body {
			t.Errorf("a stranger gets %d %.40q in the place of %q", got.Status, got.Body, body)
		}
	}
	if site.Bytes() > int64(len(film))+4096 {
		t.Errorf("strangers have made the film cross the uplink again: %d bytes", site.Bytes())
	}
}

func TestASiteWithoutRangesIsAskedWithHeadIfThatIsGuarded(t *testing.T) {
	film := testenv.Bytes(1, mib)
	for _, guardsHead := range []bool{true, false} {
		var heads, gets atomic.Int32
		site := startSite(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodHead {
				defer heads.Add(1)
			} else {
				gets.Add(1)
			}
			if r.Header["Cookie"] == nil && (guardsHead || r.Method != http.MethodHead) {
				http.Error(w, "no", http.StatusForbidden)
				return
			}
			r.Header.Del("Range")
			serveFilm(w, r, film)
		})
		hub := rig.NewSwarm(t).Proxy(guarding(site))
		watch(t, hub, "ann", film)
		testenv.Eventually(t, "HEAD has been tried", func() bool { return heads.Load() == 2 })
		viewers := 0
		testenv.Eventually(t, "a viewer costs no GET", func() bool {
			viewers++
			before := gets.Load()
			watch(t, hub, fmt.Sprint(viewers), film)
			return gets.Load() == before || !guardsHead
		})
		if got := visit(t, hub, lesson); got.Status != http.StatusForbidden {
			t.Errorf("a stranger gets %d where HEAD is guarded: %v", got.Status, guardsHead)
		}
	}
}

func TestAViewerWhoSignsOutDoesNotStopAnother(t *testing.T) {
	film := testenv.Bytes(1, 32*mib)
	site := startSchool(t, showing(film))
	hub := rig.NewSwarm(t).Proxy(guarding(site.Origin))
	part := func(user string, from int) rig.Response {
		return visit(t, hub, lesson, append(session(user), "Range", fmt.Sprintf("bytes=%d-%d", from, from+99))...)
	}
	part("ann", 0)
	// Ann's player reads on after Bob's has asked, so his cookie is the latest.
	request, _ := http.NewRequest(http.MethodGet, hub.Now().URL()+lesson, nil)
	request.Host, request.Header["Cookie"] = siteName, session("ann")[1:]
	response, err := rig.Client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	part("bob", 0)
	site.signedOut.Store("bob", true)
	if got, err := io.ReadAll(response.Body); !bytes.Equal(got, film) {
		t.Errorf("ann gets %d bytes: %v", len(got), err)
	}
}

func TestAReplacedFileIsCachedAnew(t *testing.T) {
	var film atomic.Pointer[[]byte]
	film.Store(new(testenv.Bytes(1, mib)))
	site := startSchool(t, func(w http.ResponseWriter, r *http.Request, _ string) { serveFilm(w, r, *film.Load()) })
	hub := rig.NewSwarm(t).Proxy(guarding(site.Origin))
	watch(t, hub, "ann", *film.Load())
	// A restart ends Ann's yes, as a minute would.
	if hub.Close(); hub.Start(t.Context()) != nil {
		t.Fatal("the proxy does not start again")
	}
	film.Store(new(testenv.Bytes(2, mib+1)))
	watch(t, hub, "bob", *film.Load())
	watch(t, hub, "ann", *film.Load())
	if copies := float64(site.Bytes()) / mib; copies > 2.01 {
		t.Errorf("two versions have cost %.2f copies", copies)
	}
}

func TestClosingALibraryPurgesItsPlainCopies(t *testing.T) {
	film := testenv.Bytes(1, mib)
	site, s := startSite(t, func(w http.ResponseWriter, r *http.Request) { serveFilm(w, r, film) }), rig.NewSwarm(t)
	hub := s.Proxy(fronting(site))
	url := s.Lenders(hub, 1, 64*mib)[0].Now().URL() + "/v/school/a.mp4"
	rig.Expect(t, url, film)
	testenv.Eventually(t, "it is on a disk", func() bool { return filesWith(s.Dir, film[:64]) != nil })
	if err := hub.Now().Reload(guarding(site)); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "no disk has it", func() bool { return filesWith(s.Dir, film[:64]) == nil })
	rig.Expect(t, url, film)
	if err := hub.Now().Reload(fronting(site)); err != nil {
		t.Fatal(err)
	}
	rig.Expect(t, url, film)
}

func TestAStreamIsAuthorisedSegmentBySegment(t *testing.T) {
	segment := testenv.Bytes(1, mib/2)
	site := startSchool(t, func(w http.ResponseWriter, r *http.Request, user string) {
		if r.URL.Path == "/hidden/a.m3u8" {
			fmt.Fprintf(w, "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,for %s\n0.ts\n#EXT-X-ENDLIST\n", user)
		} else {
			serveFilm(w, r, segment)
		}
	})
	s := rig.NewSwarm(t)
	desktop := s.Lenders(s.Proxy(guarding(site.Origin)), 1, 64*mib)[0]
	for _, user := range []string{"ann", "bob", "eve"} {
		list := rig.Get(t, desktop.Now().URL()+"/v/school/hidden/a.m3u8", session(user)...)
		got := rig.Get(t, desktop.Now().URL()+"/v/school/hidden/0.ts", session(user)...)
		if admitted := user != "eve"; bytes.Contains(list.Body, []byte("#EXTINF:4,for "+user)) != admitted || bytes.Equal(got.Body, segment) != admitted {
			t.Errorf("%s gets %q and %d bytes", user, list.Body, len(got.Body))
		}
	}
	desktop.Close()
	if found := append(filesWith(s.Dir, []byte("EXTINF")), filesWith(desktop.Config.DataDir, []byte("hidden"))...); found != nil || site.Bytes() > mib*51/100 {
		t.Errorf("the site has sent %d bytes, and the playlist or its name is in %v", site.Bytes(), found)
	}
}

// It takes over a minute, in which viewers play slowly over HTTPS and at a desktop.
func TestASignOutOrAnOutageEndsAViewingWithinAMinute(t *testing.T) {
	testenv.Long(t)
	const life, slack = time.Minute, 15 * time.Second // slack is what sockets hold, and load
	film := testenv.Bytes(1, 200*mib)
	site, other, s := startSchool(t, showing(film)), startSchool(t, showing(film)), rig.NewSwarm(t)
	config := guarding(site.Origin)
	config.CacheBytes, config.Libraries = 512*mib, append(config.Libraries, proxy.Library{Name: "other", Location: other.URL, Access: "origin"})
	var secureClient *http.Client
	config.HTTPS, secureClient = secureWithClient(t)
	hub := s.Proxy(config)
	desktop := s.Lenders(hub, 1, 16*mib)[0].Now().URL()
	if got := rig.Get(t, desktop+"/v/other"+lesson, session("ann")...); !bytes.Equal(got.Body, film) {
		t.Fatalf("the other site's film gives %d", got.Status)
	}
	var playing sync.WaitGroup
	play := func(client *http.Client, url, user string, ends bool) {
		request, _ := http.NewRequest(http.MethodGet, url, nil)
		request.Header["Cookie"] = session(user)[1:]
		response, err := client.Do(request)
		if err != nil || response.StatusCode != http.StatusOK {
			t.Fatalf("%s: %v %v", url, response, err)
		}
		playing.Go(func() {
			defer response.Body.Close()
			began, err := time.Now(), error(nil)
			for ; err == nil && time.Since(began) < life+slack; time.Sleep(100 * time.Millisecond) {
				_, err = io.CopyN(io.Discard, response.Body, 200<<10)
			}
			if t.Logf("%s at %s: %v after %v", user, url, err, time.Since(began).Round(time.Second)); ends != (err != nil) {
				t.Error("that is wrong")
			}
		})
	}
	play(secureClient, "https://"+siteName+lesson, "ann", false)
	play(rig.Client, desktop+"/v/school"+lesson, "ann", false)
	play(rig.Client, desktop+"/v/school"+lesson, "bob", true)
	play(secureClient, "https://"+siteName+lesson, "bob", true)
	play(rig.Client, desktop+"/v/other"+lesson, "ann", true)
	if got := rig.Get(t, desktop+"/v/school"+lesson, session("ann")...); !bytes.Equal(got.Body, film) {
		t.Fatalf("the film gives %d", got.Status)
	}
	// Both films are cached, so nothing but the authorisation can stop them.
	site.signedOut.Store("bob", true)
	other.Close()
	playing.Wait()
	if got := visit(t, hub, lesson, session("bob")...); got.Status != http.StatusSeeOther {
		t.Errorf("after signing out, bob gets %d", got.Status)
	}
}
