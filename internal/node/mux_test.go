package node

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"

	"github.com/copacc/copacc/internal/testenv"
)

// thinPipe sends 1 Mbit/s, until it is cut.
type thinPipe struct {
	net.Conn
	cut  atomic.Bool
	stop <-chan struct{}
}

func (p *thinPipe) Write(b []byte) (written int, err error) {
	for written < len(b) && err == nil {
		n := min(len(b)-written, 1250)
		select {
		case <-time.After(time.Duration(n) * 8 * time.Microsecond):
		case <-p.stop:
			return written, net.ErrClosed
		}
		if !p.cut.Load() {
			n, err = p.Conn.Write(b[written : written+n])
		}
		written += n
	}
	return written, err
}

// thinConn is a connection over a thinPipe, on which the sender sends video
// without end.
type thinConn struct {
	t                *testing.T
	pipe             *thinPipe
	sender, receiver network.MuxedConn
}

func newThinConn(t *testing.T, sender network.Multiplexer, videos int) thinConn {
	near, far := net.Pipe()
	c := thinConn{t: t, pipe: &thinPipe{Conn: near, stop: t.Context().Done()}}
	c.sender, _ = sender.NewConn(c.pipe, true, nil) // only a bad configuration fails
	c.receiver, _ = fairYamux{}.NewConn(far, false, nil)
	var running sync.WaitGroup
	t.Cleanup(func() {
		_, _ = c.sender.Close(), c.receiver.Close()
		running.Wait()
	})
	var starts []func()
	for range videos {
		out, in := c.open()
		starts = append(starts, func() { _, _ = io.Copy(io.Discard, in) }, func() { _, _ = out.Write(make([]byte, 16<<20)) })
	}
	for _, start := range starts {
		running.Go(start)
	}
	return c
}

func (c thinConn) open() (out, in network.MuxedStream) {
	in, errOpen := c.receiver.OpenStream(c.t.Context())
	out, errAccept := c.sender.AcceptStream()
	if err := errors.Join(errOpen, errAccept); err != nil {
		c.t.Fatal(err)
	}
	return out, in
}

func TestAnAnswerDoesNotWaitBehindVideo(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		out, in := newThinConn(t, fairYamux{}, 2).open()
		for range 10 {
			time.Sleep(time.Second)
			began := time.Now()
			_, errWrite := out.Write([]byte{1})
			_, errRead := in.Read([]byte{0})
			if err := errors.Join(errWrite, errRead); err != nil || time.Since(began) > 300*time.Millisecond {
				t.Fatalf("a byte took %v, with error %v", time.Since(began), err)
			}
		}
	})
}

func TestAWriteThatAwaitsItsTurnCanBeEnded(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		c := newThinConn(t, fairYamux{}, 1)
		for want, end := range map[error]func(network.MuxedStream){
			os.ErrDeadlineExceeded: func(s network.MuxedStream) { _ = s.SetDeadline(time.Now()) },
			network.ErrReset:       func(s network.MuxedStream) { _ = s.Reset() },
		} {
			out, _ := c.open()
			const after = 1234 * time.Millisecond
			began := time.Now()
			time.AfterFunc(after, func() { end(out) })
			if _, err := out.Write(make([]byte, 1<<20)); !errors.Is(err, want) || time.Since(began) != after {
				t.Errorf("after %v the write gave %v, not %v", time.Since(began), err, want)
			}
		}
	})
}

// onConn gives a bare stream the connection that libp2p would.
type onConn struct {
	network.Stream
	stream network.MuxedStream
	conn   muxedAs
}

type muxedAs struct {
	network.Conn
	muxed network.MuxedConn
}

func (s onConn) Read(b []byte) (int, error)        { return s.stream.Read(b) }
func (s onConn) SetReadDeadline(t time.Time) error { return s.stream.SetReadDeadline(t) }
func (s onConn) Conn() network.Conn                { return s.conn }
func (c muxedAs) As(target any) bool               { return c.muxed.As(target) }

func TestVideoProvesItsSenderAlive(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		const silence, cutAfter = 2 * time.Second, 9 * time.Second
		c := newThinConn(t, yamux.DefaultTransport, 1)
		_, in := c.open()
		began := time.Now()
		time.AfterFunc(cutAfter, func() { c.pipe.cut.Store(true) })
		_, err := WhileAlive(onConn{stream: in, conn: muxedAs{muxed: c.receiver}}, silence).Read([]byte{0})
		if waited := time.Since(began); !os.IsTimeout(err) || (waited-cutAfter-silence).Abs() > 20*time.Millisecond {
			t.Errorf("after %v the read gave %v", waited, err)
		}
	})
}
