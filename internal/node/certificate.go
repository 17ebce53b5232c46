package node

import (
	"context"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
)

// libp2p makes a certificate once, valid from an hour before. If the clock is hours
// ahead then, others refuse the certificate even after the clock has been put right.

// timelessQUIC gives QUIC a certificate that is valid whatever the clock says.
func timelessQUIC() quic.Option {
	return quic.WithTLSIdentityOption(libp2ptls.WithCertTemplate(&x509.Certificate{
		Subject: pkix.Name{SerialNumber: rand.Text()}, NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC),
	}))
}

// renewingTLS makes a new certificate when the clock has been set back. libp2p's
// TLS over TCP takes no template.
type renewingTLS struct {
	// The first transport, for what does not depend on the certificate.
	sec.SecureTransport
	create func() (sec.SecureTransport, error)
	now    func() time.Time

	mu     sync.Mutex
	latest sec.SecureTransport
	// madeUnix is by the wall clock.
	madeUnix int64
}

func newRenewingTLS(create func() (sec.SecureTransport, error), now func() time.Time) (*renewingTLS, error) {
	first, err := create()
	return &renewingTLS{SecureTransport: first, create: create, now: now, latest: first, madeUnix: now().Unix()}, err
}

func (t *renewingTLS) current() sec.SecureTransport {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now := t.now().Unix(); now < t.madeUnix {
		if renewed, err := t.create(); err == nil {
			t.latest, t.madeUnix = renewed, now
		}
	}
	return t.latest
}

func (t *renewingTLS) SecureInbound(ctx context.Context, conn net.Conn, id peer.ID) (sec.SecureConn, error) {
	return t.current().SecureInbound(ctx, conn, id)
}

func (t *renewingTLS) SecureOutbound(ctx context.Context, conn net.Conn, id peer.ID) (sec.SecureConn, error) {
	return t.current().SecureOutbound(ctx, conn, id)
}
