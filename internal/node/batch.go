package node

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
)

const (
	tlsRecord = 16 << 10
	// batchSize is how much one system call moves at most.
	batchSize = 256 << 10
)

// batchedTLS is libp2p's TLS, unchanged on the wire. crypto/tls makes a system
// call for each 16 KiB record; this makes one for many, with buffers that an
// idle connection does not hold.
type batchedTLS struct{ sec.SecureTransport }

func newBatchedTLS(id protocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (*batchedTLS, error) {
	inner, err := newRenewingTLS(func() (sec.SecureTransport, error) { return libp2ptls.New(id, key, muxers) }, time.Now)
	return &batchedTLS{inner}, err
}

func (t *batchedTLS) SecureInbound(ctx context.Context, conn net.Conn, id peer.ID) (sec.SecureConn, error) {
	socket := &batchedSocket{Conn: conn}
	return socket.under(t.SecureTransport.SecureInbound(ctx, socket, id))
}

func (t *batchedTLS) SecureOutbound(ctx context.Context, conn net.Conn, id peer.ID) (sec.SecureConn, error) {
	socket := &batchedSocket{Conn: conn}
	return socket.under(t.SecureTransport.SecureOutbound(ctx, socket, id))
}

// batchedConn lies above TLS, and tells the socket where a large write begins
// and ends. Its one writer is yamux's send loop.
type batchedConn struct {
	sec.SecureConn
	socket  *batchedSocket
	writing atomic.Bool
}

func (c *batchedConn) Write(b []byte) (int, error) {
	if len(b) <= tlsRecord {
		return c.SecureConn.Write(b)
	}
	c.writing.Store(true)
	defer c.writing.Store(false)
	c.socket.hold()
	n, err := c.SecureConn.Write(b)
	if flushErr := c.socket.release(); err == nil && flushErr != nil {
		return 0, flushErr
	}
	return n, err
}

func (c *batchedConn) Close() error {
	if c.writing.Load() {
		// TLS's farewell would wait behind a write that may be stuck.
		_ = c.socket.Close()
	}
	return c.SecureConn.Close()
}

// batchedSocket lies below TLS.
type batchedSocket struct {
	net.Conn

	mu   sync.Mutex // TLS also writes alerts while it reads
	held []byte     // records to send; nil outside a large write

	busy   bool   // the last read left more to read, it seems
	ahead  []byte // the pooled buffer that unread is in
	unread []byte
}

func (s *batchedSocket) under(conn sec.SecureConn, err error) (sec.SecureConn, error) {
	if err != nil {
		return nil, err
	}
	return &batchedConn{SecureConn: conn, socket: s}, nil
}

func (s *batchedSocket) hold() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held = pool.Get(batchSize)[:0]
}

func (s *batchedSocket) release() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.Conn.Write(s.held)
	pool.Put(s.held)
	s.held = nil
	return err
}

func (s *batchedSocket) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held == nil {
		return s.Conn.Write(b)
	}
	if len(s.held)+len(b) > cap(s.held) {
		if _, err := s.Conn.Write(s.held); err != nil {
			return 0, err
		}
		s.held = s.held[:0]
	}
	s.held = append(s.held, b...)
	return len(b), nil
}

func (s *batchedSocket) Read(b []byte) (int, error) {
	if s.ahead == nil {
		if !s.busy {
			n, err := s.Conn.Read(b)
			s.busy = n == len(b) && n >= tlsRecord/2
			return n, err
		}
		ahead := pool.Get(batchSize)
		n, err := s.Conn.Read(ahead)
		s.busy = n == len(ahead)
		if n == 0 {
			pool.Put(ahead)
			return 0, err
		}
		s.ahead, s.unread = ahead, ahead[:n] // an error will come again
	}
	n := copy(b, s.unread)
	if s.unread = s.unread[n:]; len(s.unread) == 0 {
		pool.Put(s.ahead)
		s.ahead, s.unread = nil, nil
	}
	return n, nil
}
