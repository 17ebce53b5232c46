package exchange

import (
	"bufio"
	"context"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

// maxObtained bounds the chunks that a server is fetching for others or
// holding for them in memory: 192 MiB at most.
const maxObtained = 768

// Supplier is where a server's chunks come from.
type Supplier struct {
	// Local returns a chunk from the node's own disk, or an error.
	Local func(to node.Member, want Want) (*chunk.Chunk, error)
	// Obtain looks further, within the want's reach. It is nil on a peer.
	Obtain func(ctx context.Context, to node.Member, want Want) (*chunk.Chunk, wire.Via, error)
	// Sent is told of video bytes as they leave.
	Sent func(to node.Member, bytes int)
	// Drained, unless it is nil, is told the rate at which the link to a member takes
	// bytes, once that is known and whenever it has changed by a quarter.
	Drained func(to node.Member, rate units.Rate)
}

// Server serves chunks to members.
type Server struct {
	supplier Supplier
	pacer    *pacer
	promises Promises
	obtained atomic.Int32
}

// Serve answers the chunks protocol until the node closes.
func Serve(n *node.Node, upload units.Rate, supplier Supplier) *Server {
	return serve(n, &pacer{rate: upload}, supplier)
}

func serve(n *node.Node, pacer *pacer, supplier Supplier) *Server {
	s := &Server{supplier: supplier, pacer: pacer}
	n.Handle(wire.ProtocolChunks, guard(allowance{streams: 4, requests: 50_000}, s.handle))
	n.Handle(wire.ProtocolBook, guard(allowance{streams: 2 * idleStreams, requests: 50}, s.serveBookings))
	return s
}

// SetUpload changes the cap. At 0 nobody is served.
func (s *Server) SetUpload(upload units.Rate) { s.pacer.setRate(upload) }

func (s *Server) handle(stream network.Stream, from node.Member, limiter *rate.Limiter) {
	ctx, cancel := context.WithCancel(context.Background())
	session := &session{server: s, stream: stream, to: from, jobs: map[uint64]*job{}, wake: make(chan struct{}, 1)}
	session.workers.Go(func() {
		session.send(ctx)
		cancel()
		_ = stream.Reset()
	})
	defer session.end()
	defer func() { _ = stream.Reset() }()
	defer cancel()

	reader := bufio.NewReaderSize(stream, readBuffer)
	for limiter.Wait(ctx) == nil {
		var want wire.Want
		if wire.ReadMessage(reader, &want, wire.MaxSmallMessage) != nil || !session.accept(&want) {
			return
		}
	}
}
