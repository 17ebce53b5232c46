package node

import (
	"context"
	"io"
	"math/bits"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
)

const (
	yamuxHeader = 12
	// A stream's quantum is about half of what the link carries in quantumPeriod.
	// The largest is no restraint, since it is a whole window.
	quantumPeriod = 50 * time.Millisecond
	minQuantum    = 8 << 10
	maxQuantum    = 4 << 20
	// lingerLimit is how long the other side has to read why a connection ends.
	lingerLimit = 2 * time.Second
)

// fairYamux is yamux, unchanged on the wire. Yamux sends all streams' frames in
// the order of their writing, and queues megabytes: on a thin link a heartbeat or
// a question would wait many seconds behind video. Here streams take turns, and
// each has at most two quanta in that queue.
type fairYamux struct{}

func (fairYamux) NewConn(conn net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	// A chunk goes in about one frame. A window costs memory only while its reader lags.
	config := *yamux.DefaultTransport
	config.MaxMessageSize = 256 << 10
	config.InitialStreamWindowSize = 1 << 20
	config.MaxStreamWindowSize = 4 << 20
	// A frame has at least half of this to leave.
	config.ConnectionWriteTimeout = 30 * time.Second
	l := &link{Conn: conn, opened: time.Now(), closed: make(chan struct{}), drained: make(chan struct{}, 1)}
	l.setQuantum(minQuantum)
	muxed, err := config.NewConn(l, isServer, scope)
	if err != nil {
		return nil, err
	}
	return &fairConn{muxed, l}, nil
}

// link lies below yamux, which gives it one frame in each Write.
type link struct {
	net.Conn
	opened time.Time
	heard  atomic.Int64 // when bytes last arrived, as a Duration since opened

	// queued and sent count the streams' bytes into and out of yamux's queue.
	queued, sent, quantum atomic.Int64
	// Only Write uses these.
	period       time.Time
	sentInPeriod int64

	lingering       atomic.Bool
	closed, drained chan struct{}
	closing         sync.Once

	mu       sync.Mutex
	progress chan struct{} // closed when sent grows; nil while nobody waits
}

func (l *link) Read(b []byte) (int, error) {
	n, err := l.Conn.Read(b)
	if l.lingering.Load() {
		_, _ = io.Copy(io.Discard, l.Conn)
		signal(l.drained)
		return 0, net.ErrClosed
	}
	if n > 0 {
		l.heard.Store(int64(time.Since(l.opened)))
	}
	return n, err
}

func (l *link) Write(frame []byte) (int, error) {
	n, err := l.Conn.Write(frame)
	if body := int64(n - yamuxHeader); body > 0 {
		l.measure(body)
		l.sent.Add(body)
		l.mu.Lock()
		if l.progress != nil {
			close(l.progress)
			l.progress = nil
		}
		l.mu.Unlock()
	}
	return n, err
}

// measure sets the quantum: it grows as soon as the link proves fast, and falls
// at the end of a slow period.
func (l *link) measure(bytes int64) {
	l.sentInPeriod += bytes
	quantum := max(l.quantum.Load(), l.sentInPeriod/2)
	if elapsed := time.Since(l.period); elapsed >= quantumPeriod {
		quantum = l.sentInPeriod / 2 * int64(quantumPeriod) / int64(elapsed)
		l.period, l.sentInPeriod = time.Now(), 0
	}
	l.setQuantum(quantum)
}

// setQuantum rounds down to a power of two, so that it seldom changes. It bounds
// the socket's queue as well.
func (l *link) setQuantum(quantum int64) {
	quantum = 1 << (bits.Len64(uint64(min(max(quantum, minQuantum), maxQuantum))) - 1)
	if secured, ok := l.Conn.(*batchedConn); l.quantum.Swap(quantum) != quantum && ok {
		boundUnsent(secured.socket.Conn, 2*int(quantum))
	}
}

// behind returns nil if the queue has moved to within a quantum of a position,
// and else a channel that closes when it moves on.
func (l *link) behind(position int64) <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if position-l.sent.Load() <= l.quantum.Load() {
		return nil
	}
	if l.progress == nil {
		l.progress = make(chan struct{})
	}
	return l.progress
}

// Close lingers after a reason was sent. Closing a socket resets it, and a call
// that crossed the reset would fail before the other side had read the reason.
func (l *link) Close() error {
	l.closing.Do(func() {
		close(l.closed)
		if l.lingering.Load() {
			select {
			case <-l.drained:
			case <-time.After(lingerLimit):
			}
		}
	})
	return l.Conn.Close()
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// fairConn lies above yamux.
type fairConn struct {
	network.MuxedConn
	link *link
}

func (c *fairConn) As(target any) bool {
	if l, ok := target.(**link); ok {
		*l = c.link
		return true
	}
	return c.MuxedConn.As(target)
}

func (c *fairConn) CloseWithError(code network.ConnErrorCode) error {
	c.link.lingering.Store(code == network.ConnErrorCode(codeRevoked))
	return c.MuxedConn.CloseWithError(code)
}

func (c *fairConn) OpenStream(ctx context.Context) (network.MuxedStream, error) {
	return c.fair(c.MuxedConn.OpenStream(ctx))
}

func (c *fairConn) AcceptStream() (network.MuxedStream, error) {
	return c.fair(c.MuxedConn.AcceptStream())
}

func (c *fairConn) fair(s network.MuxedStream, err error) (network.MuxedStream, error) {
	if err != nil {
		return nil, err
	}
	return &fairStream{MuxedStream: s, link: c.link, changed: make(chan struct{}, 1)}, nil
}

type fairStream struct {
	network.MuxedStream
	link     *link
	position atomic.Int64 // of its last byte in the queue
	deadline atomic.Pointer[time.Time]
	ended    atomic.Bool
	changed  chan struct{} // the deadline, or ended
}

func (s *fairStream) Write(b []byte) (written int, err error) {
	for written < len(b) && err == nil {
		if err = s.awaitTurn(); err == nil {
			var n int
			n, err = s.MuxedStream.Write(b[written:min(len(b), written+int(s.link.quantum.Load()))])
			s.position.Store(s.link.queued.Add(int64(n)))
			written += n
		}
	}
	return written, err
}

// awaitTurn also returns nil for a stream that has ended, so that yamux says why.
func (s *fairStream) awaitTurn() error {
	for {
		moved := s.link.behind(s.position.Load())
		if moved == nil || s.ended.Load() {
			return nil
		}
		var expired <-chan time.Time
		if deadline := s.deadline.Load(); deadline != nil && !deadline.IsZero() {
			expired = time.After(time.Until(*deadline))
		}
		select {
		case <-moved:
		case <-s.changed:
		case <-s.link.closed:
			return nil
		case <-expired:
			return os.ErrDeadlineExceeded
		}
	}
}

func (s *fairStream) SetWriteDeadline(t time.Time) error {
	s.deadline.Store(&t)
	signal(s.changed)
	return s.MuxedStream.SetWriteDeadline(t)
}

func (s *fairStream) SetDeadline(t time.Time) error {
	_ = s.SetWriteDeadline(t) // it cannot fail
	return s.SetReadDeadline(t)
}

func (s *fairStream) end() {
	s.ended.Store(true)
	signal(s.changed)
}

func (s *fairStream) Close() error { defer s.end(); return s.MuxedStream.Close() }

func (s *fairStream) Reset() error { defer s.end(); return s.MuxedStream.Reset() }

func (s *fairStream) ResetWithError(code network.StreamErrorCode) error {
	defer s.end()
	return s.MuxedStream.ResetWithError(code)
}
