package sites

import (
	"context"
	"crypto/md5"
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/web/webtest"
)

// dokuwiki is where Debian's package is.
const dokuwiki = "/usr/share/dokuwiki"

// startWiki runs DokuWiki with a namespace that only its users may read, in which a
// page shows a film. All that it writes stays in a temporary directory.
func startWiki(t *testing.T, film []byte) *url.URL {
	php, dir := testenv.Need(t, "php"), t.TempDir()
	if _, err := os.Stat(dokuwiki); err != nil {
		testenv.Missing(t, "Debian's dokuwiki is not installed")
	}
	user := func(name string) string {
		return fmt.Sprintf("%s:%x:%[1]s:%[1]s@school.example:user\n", name, md5.Sum([]byte(name+"'s password")))
	}
	files := map[string]string{
		"prepend.php":                 fmt.Sprintf("<?php define('DOKU_CONF', '%s/conf/');", dir),
		"conf/local.php":              fmt.Sprintf("<?php $conf['savedir'] = '%s/data'; $conf['useacl'] = 1; $conf['updatecheck'] = 0; $conf['dnslookups'] = 0;", dir),
		"conf/acl.auth.php":           "* @ALL 1\nstaff:* @ALL 0\nstaff:* @user 1\n",
		"conf/users.auth.php":         user("ann") + user("bob"),
		"data/pages/staff/lesson.txt": "{{staff:lesson.mp4}}",
		"data/media/staff/lesson.mp4": string(film),
	}
	for _, folder := range strings.Fields("attic cache index locks log media_attic media_meta meta tmp") {
		files["data/"+folder+"/_dummy"] = ""
	}
	for name, text := range files {
		path := filepath.Join(dir, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text), 0o600) != nil || os.Chtimes(path, longAgo, longAgo) != nil {
			t.Fatal("cannot write", path)
		}
	}
	wiki := &url.URL{Scheme: "http", Host: freeAddress(t)}
	server := exec.Command(php, "-d", "auto_prepend_file="+dir+"/prepend.php", "-d", "session.save_path="+dir+"/data/tmp", "-S", wiki.Host, "-t", dokuwiki)
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	testenv.Eventually(t, "the wiki answers", func() bool { _, err := rig.Try(http.MethodGet, wiki.String()+"/VERSION"); return err == nil })
	return wiki
}

// metered counts the bytes of a response.
type metered struct {
	http.ResponseWriter
	bytes *atomic.Int64
}

func (m metered) Write(p []byte) (int, error) {
	m.bytes.Add(int64(len(p)))
	return m.ResponseWriter.Write(p)
}

func TestTwoUsersOfDokuWikiWatchInChromiumForOneCopy(t *testing.T) {
	testenv.Long(t)
	film := rig.Film(t, clip.Options{Duration: 20 * time.Second, Bitrate: 500_000})
	wiki := startWiki(t, film)
	var requests, sent atomic.Int64
	relay := httputil.NewSingleHostReverseProxy(wiki)
	uplink := startSite(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.RawQuery, "lesson.mp4") {
			requests.Add(1)
			w = metered{w, &sent}
		}
		relay.ServeHTTP(w, r)
	})
	config, s := guarding(uplink), rig.NewSwarm(t)
	config.CacheBytes = 2 * mib
	config.HTTPS, _ = secure(t, siteName)
	hub := s.Proxy(config)
	desktops := s.Lenders(hub, 2, 64*mib)
	const page, video = "https://" + siteName + "/doku.php?id=staff:lesson", "document.querySelector('video')"
	visitor := func(t *testing.T) context.Context {
		tab := webtest.Chromium(t, chromedp.Flag("host-resolver-rules", "MAP "+siteName+" "+config.HTTPS.Addr+", MAP * ~NOTFOUND"), chromedp.IgnoreCertErrors)
		webtest.Do(t, tab, chromedp.Navigate(page))
		webtest.Wait(t, tab, "document.body.innerText.includes('Permission Denied') && !"+video)
		return tab
	}
	const fetchFilm = "fetch('/lib/exe/fetch.php?media=staff:lesson.mp4', {cache: 'no-store'}).then(async r => r.status + ' ' + (await r.text()).slice(0, 20))"
	refused := func(t *testing.T, tab context.Context) {
		t.Helper()
		direct := rig.Get(t, wiki.String()+"/lib/exe/fetch.php?media=staff:lesson.mp4")
		if got := webtest.Eval[string](t, tab, fetchFilm); direct.Status != http.StatusForbidden || got != "403 "+string(direct.Body) {
			t.Errorf("the film gives %q, and at the wiki itself %d %.20q", got, direct.Status, direct.Body)
		}
	}
	for _, user := range []string{"ann", "bob"} {
		t.Run(user, func(t *testing.T) {
			tab, before := visitor(t), requests.Load()
			webtest.Do(t, tab, chromedp.SendKeys(chromedp.CSS("#dw__login [name=u]"), user), chromedp.SendKeys(chromedp.CSS("#dw__login [name=p]"), user+"'s password\r"))
			webtest.Wait(t, tab, video+".readyState > 0")
			webtest.Eval[bool](t, tab, video+".play().then(() => true)")
			webtest.Wait(t, tab, video+".currentTime > 1")
			started := requests.Load()
			webtest.Eval[float64](t, tab, video+".currentTime = 15")
			webtest.Wait(t, tab, video+".currentTime > 15.5")
			t.Logf("requests for the film: %d to start, %d to seek", started-before, requests.Load()-started)
			// All of it is played, so that the next viewer needs nothing new.
			webtest.Eval[float64](t, tab, video+".currentTime = 0, "+video+".playbackRate = 8")
			webtest.Wait(t, tab, video+".ended && "+video+".getVideoPlaybackQuality().totalVideoFrames > 0")
			webtest.Screenshot(t, tab, "dokuwiki-"+user)
			webtest.Eval[bool](t, tab, "document.querySelector('.logout a').click(), true")
			webtest.Wait(t, tab, "document.querySelector('#dw__login')")
			refused(t, tab)
		})
	}
	t.Run("a stranger", func(t *testing.T) { refused(t, visitor(t)) })
	copies := float64(sent.Load()) / float64(len(film))
	held := desktops[0].Now().Status().Cache.Used + desktops[1].Now().Status().Cache.Used
	if t.Logf("%.4f copies of %d bytes, of which the desktops hold %d", copies, len(film), held); copies < 1 || copies > 1.05 || held < int64(len(film))/2 {
		t.Error("that is not one copy, held by the desktops")
	}
}
