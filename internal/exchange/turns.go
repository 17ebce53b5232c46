package exchange

import (
	"bufio"
	"context"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/copacc/copacc/internal/node"
)

// idleStreams is how many unused streams to one node are kept for later calls.
const idleStreams = 4

// turns makes calls on a protocol where the two sides speak in turns. It
// reuses streams, since opening one costs more bytes than most calls.
type turns struct {
	node     *node.Node
	protocol protocol.ID

	mu   sync.Mutex
	idle map[peer.ID][]*turnStream
}

type turnStream struct {
	network.Stream
	reader *bufio.Reader
	// lent is set by an exchange that goes on after its call, and puts the stream back itself.
	lent bool
}

func newTurns(n *node.Node, p protocol.ID) turns {
	return turns{node: n, protocol: p, idle: map[peer.ID][]*turnStream{}}
}

// call runs one request and its reply. It must be safe to repeat.
func (t *turns) call(ctx context.Context, to peer.ID, exchange func(*turnStream) error) error {
	for {
		stream := t.take(to)
		reused := stream != nil
		if !reused {
			opened, err := t.node.Open(ctx, to, t.protocol)
			if err != nil {
				return err
			}
			stream = &turnStream{Stream: opened, reader: bufio.NewReaderSize(opened, readBuffer)}
		}
		keep := context.AfterFunc(ctx, func() { _ = stream.Reset() })
		err := exchange(stream)
		if intact := keep(); intact && err == nil {
			if !stream.lent {
				t.put(to, stream)
			}
			return nil
		}
		_ = stream.Reset()
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case !reused:
			return node.Refusal(err)
		}
	}
}

func (t *turns) take(to peer.ID) *turnStream {
	t.mu.Lock()
	defer t.mu.Unlock()
	idle := t.idle[to]
	if len(idle) == 0 {
		t.sweep()
		return nil
	}
	t.idle[to] = idle[:len(idle)-1]
	return idle[len(idle)-1]
}

// sweep forgets the streams of nodes that have gone.
func (t *turns) sweep() {
	for id, idle := range t.idle {
		idle = slices.DeleteFunc(idle, func(s *turnStream) bool { return s.Conn().IsClosed() })
		if t.idle[id] = idle; len(idle) == 0 {
			delete(t.idle, id)
		}
	}
}

func (t *turns) put(to peer.ID, stream *turnStream) {
	t.mu.Lock()
	room := len(t.idle[to]) < idleStreams
	if room {
		t.idle[to] = append(t.idle[to], stream)
	}
	t.mu.Unlock()
	if !room {
		_ = stream.Reset()
	}
}
