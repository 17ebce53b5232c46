package exchange

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

// linkIdle is how long an unused chunks stream stays open.
const linkIdle = time.Minute

// link is the asking side of one chunks stream.
type link struct {
	wake  chan struct{}
	heard atomic.Bool // something arrived, or the link was idle, since the last check

	mu      sync.Mutex
	closed  bool
	seq     uint64
	pending map[uint64]*request
	outbox  []byte
}

// request is one want in flight. Until done closes, receive owns its results.
type request struct {
	seq  uint64
	want Want
	done chan struct{}

	chunk *chunk.Chunk
	// The pieces start at offset from, and wrap round. named is set once one of
	// them has stated the chunk's size and CID.
	from, received int
	named          bool
	via            wire.Via
	err            error
}

func newLink() *link {
	return &link{wake: make(chan struct{}, 1), pending: map[uint64]*request{}}
}

// enqueue returns nil if the link has ended.
func (l *link) enqueue(want Want) *request {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil
	}
	l.seq++
	r := &request{seq: l.seq, want: want, done: make(chan struct{})}
	if len(l.pending) >= maxWants {
		r.err = &wire.Failure{Cause: wire.Cause_CAUSE_LATER, Message: "too many chunks are under way", RetryMs: 100}
		close(r.done)
		return r
	}
	if len(l.pending) == 0 {
		l.heard.Store(true)
	}
	l.pending[r.seq] = r
	m := &wire.Want{
		Seq: r.seq, Title: want.Key.Title[:], Index: uint32(want.Key.Index), DueMs: time.Until(want.Due).Milliseconds(),
		Reach: want.Reach, NeedCid: !want.CID.Known(), Viewing: want.Viewing,
	}
	if want.Flow != nil {
		m.Flow, m.From = true, uint32(want.Flow.From)
	}
	l.post(m)
	return r
}

func (l *link) cancel(r *request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pending[r.seq] != nil {
		delete(l.pending, r.seq)
		l.post(&wire.Want{Seq: r.seq, Cancel: true})
	}
}

func (l *link) post(m *wire.Want) {
	l.outbox, _ = wire.AppendMessage(l.outbox, m) // a Want has no field that can fail to encode
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// run opens the stream and works it until it fails or falls idle.
func (l *link) run(ctx context.Context, n *node.Node, to peer.ID) {
	opening, cancel := context.WithTimeout(ctx, silenceLimit)
	stream, err := n.Open(opening, to, wire.ProtocolChunks)
	cancel()
	if err == nil {
		n.Protect(to, "chunks")
		defer n.Unprotect(to, "chunks")
		ctx, stop := context.WithCancelCause(ctx)
		defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
		var receiver sync.WaitGroup
		receiver.Go(func() { stop(node.Refusal(l.receive(stream))) })
		stop(node.Refusal(l.send(ctx, stream)))
		receiver.Wait()
		err = context.Cause(ctx)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	for _, r := range l.pending {
		r.err = err
		close(r.done)
	}
	clear(l.pending)
}

func (l *link) send(ctx context.Context, stream network.Stream) error {
	const checks = 4
	check := time.NewTicker(silenceLimit / checks)
	defer check.Stop()
	var batch []byte
	lastUsed, silentChecks := time.Now(), 0
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-check.C:
			l.mu.Lock()
			waiting := len(l.pending) > 0
			l.closed = !waiting && time.Since(lastUsed) > linkIdle
			idle := l.closed
			l.mu.Unlock()
			if silentChecks++; l.heard.Swap(false) || !waiting {
				silentChecks = 0
			}
			if idle || silentChecks >= checks {
				return wire.Fail(wire.Cause_CAUSE_TIMEOUT, "no answer for %v", silenceLimit)
			}
		case <-l.wake:
			l.mu.Lock()
			batch, l.outbox = l.outbox, batch[:0]
			l.mu.Unlock()
			lastUsed = time.Now()
			_ = stream.SetWriteDeadline(lastUsed.Add(silenceLimit))
			if _, err := stream.Write(batch); err != nil {
				return err
			}
		}
	}
}

func (l *link) receive(stream network.Stream) error {
	reader := bufio.NewReaderSize(hearing{stream, &l.heard}, readBuffer)
	for {
		var piece wire.Piece
		if err := wire.ReadMessage(reader, &piece, wire.MaxSmallMessage); err != nil {
			return err
		}
		if piece.Length > wire.MaxChunkSize {
			return errors.New("a piece is larger than any chunk")
		}
		l.mu.Lock()
		r := l.pending[piece.Seq]
		if piece.SpareRate > 0 {
			for _, each := range l.pending {
				if each.want.Progress != nil {
					each.want.Progress.SpareRate.Store(piece.SpareRate)
				}
			}
		}
		l.mu.Unlock()
		if r == nil {
			if _, err := reader.Discard(int(piece.Length)); err != nil {
				return err
			}
			continue
		}
		if err := r.take(&piece, reader); err != nil {
			return err
		}
		if r.err != nil || r.named && r.received == r.want.Size {
			l.mu.Lock()
			delete(l.pending, r.seq)
			l.mu.Unlock()
			close(r.done)
		}
	}
}

// take adds one piece to the request. An error ends the stream.
func (r *request) take(piece *wire.Piece, body *bufio.Reader) (err error) {
	size, naming := r.want.Size, !piece.Flowing && !r.named
	switch {
	case piece.Failure != nil:
		r.err = piece.Failure
	case naming && int(piece.Size) != size, r.received+int(piece.Length) > size, int(piece.From) >= size, piece.Flowing && r.want.Flow == nil:
		r.err = ErrBadChunk
	case r.chunk == nil:
		r.chunk, r.from = chunk.New(size), int(piece.From)
	}
	if r.err != nil {
		_, err = body.Discard(int(piece.Length))
		return err
	}
	if naming {
		r.named, r.via = true, piece.Via
		if r.chunk.CID = r.want.CID; !r.chunk.CID.Known() {
			if r.chunk.CID, err = wire.DecodeCID(piece.Cid); err != nil {
				return fmt.Errorf("%v: %w", r.want.Key, err)
			}
		}
	}
	for end := r.received + int(piece.Length); r.received < end; {
		at := (r.from + r.received) % size
		n, err := body.Read(r.chunk.Data[at:min(at+end-r.received, size)])
		r.received += n
		if r.want.Progress != nil {
			r.want.Progress.Received.Add(int64(n))
		}
		// The bytes that complete a chunk wait for its check.
		if flow, upTo := r.want.Flow, min(r.from+r.received, size); flow != nil && r.received < size && r.from <= flow.From && flow.From < upTo {
			flow.Extend(r.chunk, r.chunk.Data[flow.From:upTo])
		}
		if err != nil && r.received < end {
			return err
		}
	}
	return nil
}

// hearing notes that bytes arrive.
type hearing struct {
	io.Reader
	heard *atomic.Bool
}

func (h hearing) Read(p []byte) (int, error) {
	n, err := h.Reader.Read(p)
	h.heard.Store(true)
	return n, err
}
