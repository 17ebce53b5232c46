// Package sites puts proxies in front of sites, under the sites' own names.
package sites

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/swarm"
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
	return c, renew(t, c, host, 90*24*time.Hour)
}

// renew writes a certificate that signs itself, and returns a pool with it alone.
func renew(t *testing.T, c proxy.HTTPS, host string, life time.Duration) *x509.CertPool {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{host}, NotBefore: longAgo, NotAfter: time.Now().Add(life)}
	der, errCreate := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, errKey := x509.MarshalPKCS8PrivateKey(private)
	chain := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	if err := errors.Join(errCreate, errKey, os.WriteFile(c.CertFile, chain, 0o600),
		os.WriteFile(c.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)); err != nil {
		t.Fatal(err)
	}
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(chain)
	return pool
}

// secureWithClient returns settings for HTTPS, and a client for which the site's name leads there.
func secureWithClient(t *testing.T) (proxy.HTTPS, *http.Client) {
	c, roots := secure(t, siteName)
	return c, &http.Client{Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("tcp", c.Addr) },
	}}
}
