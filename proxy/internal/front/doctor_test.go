package front

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy/internal/origin"
)

func guardedLibrary(t *testing.T, location string) *origin.Library {
	library, err := origin.New(origin.Config{Name: "school", Location: location, Front: []string{siteName}, Access: "origin"})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(library.Close)
	return library
}

func serve(t *testing.T, site http.HandlerFunc) string {
	server := httptest.NewServer(site)
	t.Cleanup(server.Close)
	return server.URL
}

func expectFinding(t *testing.T, findings []api.Finding, want string) {
	t.Helper()
	var report strings.Builder
	for _, f := range findings {
		fmt.Fprintf(&report, "%s: %s\n", f.Level, f.What)
	}
	if !strings.Contains(report.String(), want) {
		t.Errorf("no %q in:\n%s", want, &report)
	}
}

func resolving(address string) func(context.Context, string) ([]netip.Addr, error) {
	return func(context.Context, string) ([]netip.Addr, error) {
		parsed, err := netip.ParseAddr(address)
		return []netip.Addr{parsed}, err
	}
}

func TestTheDoctorChecksTheNameAndTheCertificate(t *testing.T) {
	sound := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Host != siteName {
			w.WriteHeader(http.StatusMisdirectedRequest)
		}
	})
	loop, _ := start(t, nil)
	certified := func(host string, life time.Duration) gateway.TLS {
		c := gateway.TLS{Addr: "0.0.0.0:443", CertFile: t.TempDir() + "/cert.pem", KeyFile: t.TempDir() + "/key.pem"}
		testenv.Certificate(t, c.CertFile, c.KeyFile, host, life)
		return c
	}
	const year = 365 * 24 * time.Hour
	for want, c := range map[string]struct {
		location, address string
		tls               gateway.TLS
	}{
		"ok: the site answers under the name":         {location: sound},
		"ok: courses.school.example leads to this":    {location: sound, address: "127.0.0.1"},
		"warning: courses.school.example leads to 20": {location: sound, address: "203.0.113.10"},
		"warning: courses.school.example does not":    {location: sound},
		"warning: only this computer can reach":       {location: sound},
		"problem: the location of":                    {location: "http://" + loop},
		"problem: the site answers 421":               {location: serve(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusMisdirectedRequest) })},
		"sends its visitors on to www.school.example": {location: serve(t, http.RedirectHandler("https://www.school.example/", http.StatusMovedPermanently).ServeHTTP)},
		"ok: the certificate has the names":           {location: sound, tls: certified("*.school.example", year)},
		"warning: this computer does not trust":       {location: sound, tls: certified(siteName, year)},
		"problem: the certificate is for":             {location: sound, tls: certified("other.example", year)},
		"warning: the certificate expires":            {location: sound, tls: certified(siteName, time.Hour)},
		"problem: the certificate expired":            {location: sound, tls: certified(siteName, -time.Hour)},
		"problem: cannot read the TLS certificate":    {location: sound, tls: gateway.TLS{Addr: ":443", CertFile: t.TempDir() + "/none"}},
	} {
		d := Doctor{HTTP: "127.0.0.1:80", TLS: c.tls, Lookup: resolving(c.address)}
		expectFinding(t, d.Diagnose(t.Context(), []*origin.Library{guardedLibrary(t, c.location)}), want)
	}
}

func TestTheDoctorTriesTheSitesRefusal(t *testing.T) {
	library := guardedLibrary(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/status.mp4":
			w.WriteHeader(http.StatusForbidden)
		case "/moved.mp4":
			http.Redirect(w, r, "/page.mp4", http.StatusFound)
		case "/page.mp4":
			_, _ = io.WriteString(w, "<html>Sign in")
		case "/open.mp4":
			http.ServeContent(w, r, "a.mp4", time.Time{}, strings.NewReader(strings.Repeat("\x00", 5000)))
		default:
			http.NotFound(w, r)
		}
	}))
	check := func(path, want string) {
		t.Helper()
		expectFinding(t, DiagnoseAccess(t.Context(), library, name.Name{Library: "school", Path: path}), want)
	}
	check("", "warning: school: no video has been opened")
	check("status.mp4", "gets the status 403, which can be told")
	check("moved.mp4", "gets a redirect to a page, which can be told")
	check("page.mp4", "gets a page, which can be told")
	check("typo.mp4", "a refusal or a wrong name")
	check("open.mp4", "problem: the site gives school/open.mp4 to a stranger")
	library.NoteOpened(origin.Opened{Name: name.Name{Library: "school", Path: "open.mp4"}, Size: 9000, Unshareable: errors.New("it varies; mend that")})
	check("", "gets another body, which can be told")
	check("", "warning: school/open.mp4 crosses the uplink for each viewer, since it varies")
}
