package node

import (
	"io"
	"os"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// WhileAlive reads a stream, and times out once nothing at all has come over its
// connection for a while. A heartbeat may be queued behind video, which proves
// the sender alive just as well.
func WhileAlive(s network.Stream, silence time.Duration) io.Reader { return aliveReader{s, silence} }

type aliveReader struct {
	stream  network.Stream
	silence time.Duration
}

func (r aliveReader) Read(b []byte) (int, error) {
	for deadline := time.Now().Add(r.silence); ; {
		_ = r.stream.SetReadDeadline(deadline)
		n, err := r.stream.Read(b)
		var l *link // QUIC has none, and lets no stream hold up another
		if n > 0 || !os.IsTimeout(err) || !r.stream.Conn().As(&l) {
			return n, err
		}
		if deadline = l.opened.Add(time.Duration(l.heard.Load()) + r.silence); time.Until(deadline) <= 0 {
			return 0, err
		}
	}
}
