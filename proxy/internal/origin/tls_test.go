package origin

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"log"
	"math/big"
	"net"
	"net/http/httptest"
	"testing"
	"time"
)

func TestOldTLSPlaysOrNamesTheKeyThatAllowsIt(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 1024)
	wantNil(t, err)
	issue := func(c x509.Certificate, issuer *x509.Certificate) *x509.Certificate {
		c.SerialNumber = big.NewInt(1)
		if c.NotAfter.IsZero() {
			c.NotAfter = time.Now().Add(time.Hour)
		}
		if issuer == nil {
			issuer = &c
		}
		der, err := x509.CreateCertificate(rand.Reader, &c, issuer, &key.PublicKey, key)
		wantNil(t, err)
		made, err := x509.ParseCertificate(der)
		wantNil(t, err)
		return made
	}
	file := func(c *x509.Certificate, more ...byte) string {
		return write(t, t.TempDir(), "file.pem", append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw}), more...))
	}
	here := []net.IP{net.IPv4(127, 0, 0, 1)}
	authority := issue(x509.Certificate{Subject: pkix.Name{CommonName: "campus"}, IsCA: true, BasicConstraintsValid: true}, nil)
	good := issue(x509.Certificate{IPAddresses: here}, authority)
	appliance := issue(x509.Certificate{Subject: pkix.Name{CommonName: "nas"}, NotAfter: longAgo}, nil)
	trusting, legacy := Config{CAFile: file(authority)}, Config{CAFile: file(authority), LegacyTLS: true}
	identified := trusting
	identified.CertFile = file(good, pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})...)

	for title, c := range map[string]struct {
		server      *tls.Config
		certificate *x509.Certificate
		// It fails with fails, saying says, and plays with works. That is empty where nothing may work.
		fails Config
		says  string
		works Config
	}{
		"RSA key exchange": {&tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_CBC_SHA}}, good, Config{}, "ca-file", trusting},
		"TLS 1.0":          {&tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS10}, good, trusting, "legacy-tls", legacy},
		"3DES":             {&tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_3DES_EDE_CBC_SHA}}, good, trusting, "legacy-tls", legacy},
		"RC4":              {&tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_RC4_128_SHA}}, good, legacy, "RC4", Config{}},
		"a common name": {&tls.Config{}, issue(x509.Certificate{Subject: pkix.Name{CommonName: "127.0.0.1"}}, authority),
			trusting, "no subject alternative name", legacy},
		"another common name":     {&tls.Config{}, issue(x509.Certificate{Subject: pkix.Name{CommonName: "other"}}, authority), legacy, `common name "other"`, Config{}},
		"another host":            {&tls.Config{}, issue(x509.Certificate{DNSNames: []string{"other"}}, authority), legacy, "another host name", Config{}},
		"a stranger's":            {&tls.Config{}, issue(x509.Certificate{Subject: pkix.Name{CommonName: "127.0.0.1"}}, nil), legacy, `unknown authority, "127.0.0.1"`, Config{}},
		"expired and self-signed": {&tls.Config{}, appliance, legacy, "expired", Config{CAFile: file(appliance), LegacyTLS: true}},
		"a client certificate":    {&tls.Config{ClientAuth: tls.RequireAnyClientCert}, good, trusting, "cert-file", identified},
	} {
		t.Run(title, func(t *testing.T) {
			server := httptest.NewUnstartedServer(plain)
			server.TLS, server.Config.ErrorLog = c.server, log.New(io.Discard, "", 0)
			server.TLS.Certificates = []tls.Certificate{{Certificate: [][]byte{c.certificate.Raw}, PrivateKey: key}}
			server.StartTLS()
			t.Cleanup(server.Close)
			c.fails.Location, c.works.Location = server.URL, server.URL
			wantCause(t, errorOf(library(t, c.fails).Open(t.Context(), film, Want{})), isUnavailable, c.says)
			if c.works.CAFile != "" {
				start(t, library(t, c.works), film)
			}
		})
	}
}
