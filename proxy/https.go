package proxy

import (
	"errors"
	"fmt"
	"net"

	"github.com/copacc/copacc/internal/blame"
)

// HTTPS says where videos and fronted sites are served over TLS. The zero value
// turns that off.
type HTTPS struct {
	// Addr is HOST:PORT.
	Addr string
	// CertFile holds the certificate with its chain, and KeyFile its key, as PEM.
	// They are read again when they change.
	CertFile, KeyFile string
}

// Check reports whether the settings go together. It reads no file.
func (c HTTPS) Check() error {
	_, _, err := net.SplitHostPort(c.Addr)
	switch {
	case c == HTTPS{}:
		return nil
	case c.Addr == "":
		return errors.New("a TLS certificate or key needs an address to serve on; add --https 0.0.0.0:443")
	case err != nil:
		return blame.On("https", fmt.Errorf("%q is not HOST:PORT; write it like 0.0.0.0:443", c.Addr))
	case c.CertFile == "" || c.KeyFile == "":
		return blame.On("https", errors.New("it needs a certificate and its key; add --tls-cert FILE and --tls-key FILE"))
	}
	return nil
}
