// Package sites puts proxies in front of sites, under the sites' own names.
package sites

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy"
)

const (
	siteName = "courses.school.example"
	mib      = 1 << 20
)

var longAgo = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

func startSite(t *testing.T, handler http.HandlerFunc) *swarm.Origin {
	t.Helper()
	site, err := swarm.StartOrigin(handler)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { site.Close() })
	return site
}

func fronting(site *swarm.Origin) proxy.Config {
	return proxy.Config{CacheBytes: 64 * mib, Revalidate: time.Minute, Libraries: []proxy.Library{{Name: "school", Location: site.URL, Front: []string{siteName}}}}
}

// visit asks a proxy under the site's name.
func visit(t *testing.T, hub *swarm.Proxy, path string, headers ...string) rig.Response {
	t.Helper()
	return rig.Get(t, hub.Now().URL()+path, append(headers, "Host", siteName)...)
}

func serveFilm(w http.ResponseWriter, r *http.Request, film []byte) {
	w.Header().Set("Content-Type", "video/mp4")
	http.ServeContent(w, r, "", longAgo, bytes.NewReader(film))
}

func freeAddress(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

// secure returns settings for HTTPS with a new certificate for a name.
func secure(t *testing.T, host string) (proxy.HTTPS, *x509.CertPool) {
	dir := t.TempDir()
	c := proxy.HTTPS{Addr: freeAddress(t), CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	return c, testenv.Certificate(t, c.CertFile, c.KeyFile, host, 90*24*time.Hour)
}

// secureWithClient returns settings for HTTPS, and a client for which the site's name leads there.
func secureWithClient(t *testing.T) (proxy.HTTPS, *http.Client) {
	c, roots := secure(t, siteName)
	return c, &http.Client{Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("tcp", c.Addr) },
	}}
}
