package origin

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/textfile"
)

// newTLS accepts what browsers do, and with LegacyTLS what old appliances need.
func newTLS(config Config, host string) (*tls.Config, error) {
	own, err := readCertificates(config.CAFile)
	if err != nil {
		return nil, blame.On("ca-file", err)
	}
	// IIS and Apache renegotiate when a folder has settings of its own.
	c := &tls.Config{MinVersion: tls.VersionTLS12, Renegotiation: tls.RenegotiateFreelyAsClient}
	if len(own) > 0 {
		system, _ := x509.SystemCertPool() // the library's own must do without it
		c.RootCAs = cmp.Or(system, x509.NewCertPool())
		for _, certificate := range own {
			c.RootCAs.AddCert(certificate)
		}
	}
	for _, suite := range slices.Concat(tls.CipherSuites(), tls.InsecureCipherSuites()) {
		// Go counts key exchange by RSA as insecure, and prefers every other.
		if !strings.Contains(suite.Name, "RC4") && (config.LegacyTLS || !strings.Contains(suite.Name, "3DES")) {
			c.CipherSuites = append(c.CipherSuites, suite.ID)
		}
	}
	if config.CertFile != "" || config.KeyFile != "" {
		pair, err := readKeyPair(config.CertFile, cmp.Or(config.KeyFile, config.CertFile))
		if err != nil {
			return nil, blame.On("cert-file", fmt.Errorf("its client certificate is unusable (%w); give PEM files as cert-file and key-file, the key without a password", err))
		}
		c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	if config.LegacyTLS {
		// Old servers hang on a greeting with post-quantum keys, which takes two packets.
		c.MinVersion, c.CurvePreferences = tls.VersionTLS10, []tls.CurveID{tls.X25519, tls.CurveP256, tls.CurveP384, tls.CurveP521}
		c.InsecureSkipVerify = true // VerifyConnection does it
		c.VerifyConnection = func(state tls.ConnectionState) error {
			// A connection to an IP address has no ServerName.
			return verifyLegacy(state.PeerCertificates, cmp.Or(state.ServerName, host), c.RootCAs, own)
		}
	}
	return c, nil
}

// verifyLegacy also accepts a certificate that the operator has given, whatever it
// says, and one that names its host in the Common Name alone.
func verifyLegacy(chain []*x509.Certificate, host string, roots *x509.CertPool, given []*x509.Certificate) error {
	leaf := chain[0]
	if slices.ContainsFunc(given, leaf.Equal) {
		return nil
	}
	options := x509.VerifyOptions{DNSName: host, Roots: roots, Intermediates: x509.NewCertPool()}
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	if common := leaf.Subject.CommonName; lacksNames(leaf) &&
		(strings.EqualFold(common, host) || (&x509.Certificate{DNSNames: []string{common}}).VerifyHostname(host) == nil) {
		options.DNSName = ""
	}
	if _, err := leaf.Verify(options); err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: chain, Err: err}
	}
	return nil
}

func lacksNames(c *x509.Certificate) bool { return len(c.DNSNames)+len(c.IPAddresses) == 0 }

// tlsTrouble words the failure of a handshake, or returns "" for another error.
func tlsTrouble(err error, legacy bool) string {
	const pin = "put that certificate itself in the library's ca-file and set legacy-tls = true"
	if failed, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		leaf := failed.UnverifiedCertificates[0]
		invalid, _ := errors.AsType[x509.CertificateInvalidError](err)
		_, misnamed := errors.AsType[x509.HostnameError](err)
		_, unknown := errors.AsType[x509.UnknownAuthorityError](err)
		switch {
		case misnamed && lacksNames(leaf) && legacy:
			return fmt.Sprintf("has a TLS certificate with no subject alternative name, and with the common name %.80q; use that name in the library's URL, "+
				"or put that certificate itself in the library's ca-file", leaf.Subject.CommonName)
		case misnamed && lacksNames(leaf):
			return "has a TLS certificate with no subject alternative name; renew it with one, or set the library's legacy-tls = true to go by its common name"
		case misnamed:
			return "has a TLS certificate for another host name; use that name in the library's URL, or " + pin
		case invalid.Reason == x509.Expired:
			return "has a TLS certificate that has expired or is not valid yet; renew it, set the proxy's clock, or " + pin
		case strings.Contains(err.Error(), "insecure algorithm"):
			return "has a TLS certificate that is signed with SHA-1 or MD5; renew it, or " + pin
		case unknown:
			// The name gives away a firewall that inspects TLS.
			return fmt.Sprintf("has a TLS certificate from an unknown authority, %.80q, or leaves out its chain; "+
				"give the library that authority's CA file as ca-file", cmp.Or(leaf.Issuer.CommonName, leaf.Issuer.String()))
		}
		return "has an invalid TLS certificate; renew it, or " + pin
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return "does not speak TLS; try http:// in the library's URL"
	}
	// crypto/tls has no types for these.
	_, said, ok := strings.Cut(err.Error(), "tls: ")
	switch {
	case !ok:
		return ""
	case strings.Contains(said, "protocol version") && !legacy:
		return "speaks only a TLS older than 1.2; update it, or set the library's legacy-tls = true"
	case strings.Contains(err.Error(), "remote error") && strings.Contains(said, "certificate"):
		return "wants a TLS client certificate that it trusts; check the library's cert-file and key-file"
	}
	return fmt.Sprintf("fails in the TLS handshake (%.100s); %s", said, handshakeCure(legacy))
}

// handshakeCure says what may help when a server gives no reason for ending a handshake.
func handshakeCure(legacy bool) string {
	if legacy {
		return "if it has only DHE or RC4 ciphers, or SHA-1 signatures, switch on newer ones there, and if it wants a client certificate set cert-file"
	}
	return "if it is old set the library's legacy-tls = true, and if it wants a client certificate set cert-file"
}

// readPEM undoes what editors and mail do to a PEM file.
func readPEM(file string) (tidy []byte, err error) {
	text, err := textfile.Read(file)
	for line := range strings.FieldsFuncSeq(string(text), func(r rune) bool { return r == '\n' || r == '\r' }) {
		tidy = append(append(tidy, strings.TrimSpace(line)...), '\n')
	}
	return tidy, err
}

func readKeyPair(certFile, keyFile string) (tls.Certificate, error) {
	certificate, errCertificate := readPEM(certFile)
	key, errKey := readPEM(keyFile)
	if err := cmp.Or(errCertificate, errKey); err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(certificate, key)
}

// readCertificates reads a PEM or DER file, if one is named.
func readCertificates(file string) (all []*x509.Certificate, err error) {
	if file == "" {
		return nil, nil
	}
	raw, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read its CA file: %w", err)
	}
	if certificate, err := x509.ParseCertificate(raw); err == nil {
		return append(all, certificate), nil
	}
	text, err := readPEM(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read its CA file: %w", err)
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			all = append(all, certificate)
		}
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("its CA file %s holds no certificate; it should have a line -----BEGIN CERTIFICATE-----", file)
	}
	return all, nil
}
