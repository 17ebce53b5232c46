package exchange

import (
	"context"
	"errors"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

// Client asks other nodes for chunks and answers, and delivers chunks to them.
type Client struct {
	node     *node.Node
	received func(from peer.ID, bytes int)
	ctx      context.Context
	cancel   context.CancelFunc
	workers  sync.WaitGroup

	asks, deliveries, bookings turns
	pacer                      pacer

	mu    sync.Mutex
	links map[peer.ID]*link
}

// NewClient returns a client that tells received of each sound chunk it gets.
func NewClient(n *node.Node, received func(from peer.ID, bytes int)) *Client {
	ctx, cancel := context.WithCancel(context.Background())
	return &Client{
		node: n, received: received, ctx: ctx, cancel: cancel, links: map[peer.ID]*link{}, pacer: pacer{rate: units.Unlimited},
		asks: newTurns(n, wire.ProtocolAsk), deliveries: newTurns(n, wire.ProtocolDeliver), bookings: newTurns(n, wire.ProtocolBook),
	}
}

// Close fails whatever is under way, and waits for the client's goroutines.
func (c *Client) Close() {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.workers.Wait()
}

// Get fetches one chunk and checks it against its CID. Calls to one node share
// a stream, on which they are pipelined.
func (c *Client) Get(ctx context.Context, from peer.ID, want Want) (*chunk.Chunk, wire.Via, error) {
	if (!want.CID.Known() || want.Flow != nil) && !c.node.IsProxy(from) {
		if want.Flow = nil; !want.CID.Known() {
			return nil, 0, errors.New("only a proxy can say what a chunk's CID is")
		}
	}
	l, r, err := c.enqueue(from, want)
	if err != nil {
		return nil, 0, err
	}
	select {
	case <-r.done:
	case <-ctx.Done():
		l.cancel(r)
		return nil, 0, ctx.Err()
	}
	if r.err != nil {
		return nil, 0, r.err
	}
	if !r.chunk.CID.Matches(r.chunk.Data) {
		r.chunk.Release()
		return nil, 0, ErrBadChunk
	}
	c.received(from, len(r.chunk.Data))
	return r.chunk, r.via, nil
}

func (c *Client) enqueue(from peer.ID, want Want) (*link, *request, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.ctx.Err(); err != nil {
		return nil, nil, err
	}
	if l := c.links[from]; l != nil {
		if r := l.enqueue(want); r != nil {
			return l, r, nil
		}
	}
	l := newLink()
	r := l.enqueue(want)
	c.links[from] = l
	c.workers.Go(func() {
		l.run(c.ctx, c.node, from)
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.links[from] == l {
			delete(c.links, from)
		}
	})
	return l, r, nil
}
