package sites

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

func TestVideosUnderASitesNameCrossTheUplinkOnce(t *testing.T) {
	film := testenv.Bytes(1, 2*mib)
	site := startSite(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Host != siteName:
			http.Error(w, "another site", http.StatusMisdirectedRequest)
		case r.URL.Path == "/moved.mp4":
			http.Redirect(w, r, "http://"+siteName+"/a.mp4", http.StatusFound)
		case r.URL.Path == "/closed.mp4":
			http.SetCookie(w, &http.Cookie{Name: "back", Value: "closed", Path: "/"})
			http.Redirect(w, r, "/sign-in", http.StatusSeeOther)
		case r.URL.Path == "/a.mp4", r.URL.Path == "/get.php", r.URL.Path == "/stream/7":
			serveFilm(w, r, film)
		default:
			_, _ = io.WriteString(w, "<html>the site's own page")
		}
	})
	hub := rig.NewSwarm(t).Proxy(fronting(site))
	for _, path := range []string{"/a.mp4", "/get.php?file=a.mp4", "/stream/7", "/moved.mp4"} {
		if got := visit(t, hub, path); !bytes.Equal(got.Body, film) {
			t.Fatalf("%s gives %d %.60q", path, got.Status, got.Body)
		}
		before := site.Bytes()
		whole, part := visit(t, hub, path), visit(t, hub, path, "Range", "bytes=300000-300009")
		if !bytes.Equal(whole.Body, film) || !bytes.Equal(part.Body, film[300000:300010]) || site.Bytes() != before {
			t.Errorf("%s again gives %d and %d, for %d bytes from the site", path, whole.Status, part.Status, site.Bytes()-before)
		}
	}
	if got := visit(t, hub, "/closed.mp4"); got.Status != http.StatusSeeOther || got.Header.Get("Set-Cookie") != "back=closed; Path=/" {
		t.Errorf("the site's refusal arrives as %d %v", got.Status, got.Header)
	}
	for _, path := range []string{"/", "/metrics", "/api/status", "/healthz", "/static/js/api.js", "/v/school/a.mp4"} {
		if got := visit(t, hub, path); string(got.Body) != "<html>the site's own page" || got.Header["Content-Security-Policy"] != nil {
			t.Errorf("%s gives %d %.60q", path, got.Status, got.Body)
		}
	}
	site.Close()
	if video, page := visit(t, hub, "/a.mp4"), visit(t, hub, "/"); !bytes.Equal(video.Body, film) || page.Status != http.StatusBadGateway {
		t.Errorf("in an outage the film gives %d and the page %d", video.Status, page.Status)
	}
}

func TestARenewedCertificateIsUsedAndABrokenOneIsNot(t *testing.T) {
	config := fronting(startSite(t, func(w http.ResponseWriter, r *http.Request) {
		serveFilm(w, r, []byte(r.Header.Get("X-Forwarded-Proto")))
	}))
	var first *x509.CertPool
	config.HTTPS, first = secure(t, siteName)
	rig.NewSwarm(t).Proxy(config)
	check := func(when string, roots *x509.CertPool) {
		t.Helper()
		transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: siteName}, ForceAttemptHTTP2: true}
		defer transport.CloseIdleConnections()
		for _, path := range []string{"/", "/a.mp4"} {
			req, _ := http.NewRequest(http.MethodGet, "https://"+config.HTTPS.Addr+path, nil)
			req.Host = siteName
			res, err := transport.RoundTrip(req)
			if err != nil {
				t.Fatalf("%s: %v", when, err)
			}
			body, _ := io.ReadAll(res.Body)
			if res.Body.Close(); string(body) != "https" || res.ProtoMajor != 2 {
				t.Errorf("%s: %s gives %q over %s", when, path, body, res.Proto)
			}
		}
	}
	check("at first", first)
	second := testenv.Certificate(t, config.HTTPS.CertFile, config.HTTPS.KeyFile, siteName, time.Hour)
	check("after a renewal", second)
	if err := os.WriteFile(config.HTTPS.KeyFile, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	check("in the middle of the next", second)
}
