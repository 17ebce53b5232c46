package gateway

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"strings"
	"sync"

	"github.com/copacc/copacc/internal/textfile"
)

// TLS says where and with which certificate a server speaks HTTPS.
type TLS struct {
	// Addr is HOST:PORT. Empty means no HTTPS.
	Addr string
	// CertFile holds the certificate and its chain, and KeyFile its key, both as PEM.
	CertFile, KeyFile string
}

// Load reads the certificate as it is now.
func (t TLS) Load() (*tls.Certificate, error) {
	return (&certificate{files: t}).load()
}

// certificate follows the operator's files. They are read for each handshake, which
// costs far less than the handshake, and so a renewal needs no signal.
type certificate struct {
	files TLS
	log   *slog.Logger

	mu         sync.Mutex
	current    *tls.Certificate
	chain, key []byte // the text that current came from
	complaint  string
}

func (c *certificate) load() (*tls.Certificate, error) {
	chain, err := textfile.Read(c.files.CertFile)
	if err != nil {
		return nil, fmt.Errorf("cannot read the TLS certificate (%w); give --tls-cert a PEM file that this account may read", err)
	}
	key, err := textfile.Read(c.files.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("cannot read the TLS key (%w); give --tls-key a PEM file that this account may read", err)
	}
	if c.current != nil && bytes.Equal(chain, c.chain) && bytes.Equal(key, c.key) {
		return c.current, nil
	}
	pair, err := tls.X509KeyPair(unindented(chain), unindented(key))
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a certificate and its key (%w); both must be PEM, and the key without a passphrase",
			c.files.CertFile, c.files.KeyFile, err)
	}
	c.current, c.chain, c.key = &pair, chain, key
	return c.current, nil
}

// unindented undoes what pasting does to PEM.
func unindented(text []byte) (pem []byte) {
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		pem = append(append(pem, bytes.TrimSpace(line)...), '\n')
	}
	return pem
}

// get keeps to the last good certificate while the files are wrong, as they are
// in the middle of a renewal.
func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.current
	switch _, err := c.load(); {
	case err == nil:
		if c.complaint = ""; c.current != before {
			c.log.Info("a new TLS certificate is in use", "expires", c.current.Leaf.NotAfter)
		}
	case err.Error() != c.complaint:
		c.complaint = err.Error()
		c.log.Warn("the former TLS certificate stays in use", "why", err)
	}
	return c.current, nil
}

// withoutHandshakes lowers net/http's reports of failed handshakes to details.
type withoutHandshakes struct{ slog.Handler }

func (h withoutHandshakes) Handle(ctx context.Context, record slog.Record) error {
	if strings.Contains(record.Message, "TLS handshake error") {
		if record.Level = slog.LevelDebug; !h.Enabled(ctx, record.Level) {
			return nil
		}
	}
	return h.Handler.Handle(ctx, record)
}
