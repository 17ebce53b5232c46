package sharing

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/proxy/internal/crowd"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// maxBacklog bounds the chunks that wait for one viewing, and maxInQueues the
	// different chunks that wait for all. What does not fit, a viewing patches.
	maxBacklog  = 64
	maxInQueues = 512
	// queueWidth is how many deliveries to one node are under way at once.
	queueWidth = 2
	// A viewing gets nothing for refusedFor after it had no room, and for holding.RestFor
	// after a delivery failed.
	refusedFor = 500 * time.Millisecond
)

// sendQueue is the queue of chunks to be forwarded to one node.
type sendQueue struct {
	queue   []forwarding
	workers int
}

// forwarding is a chunk on its way to a viewing.
type forwarding struct {
	to *viewing
	exchange.Delivery
}

// Forward takes each chunk that enters the neighborhood. It never blocks.
func (s *Sharing) Forward(t *titles.Title, index int, c *chunk.Chunk, via wire.Via) {
	view, now := t.Current(), time.Now()
	piece, placed := pieceOf(view, index)
	s.mu.Lock()
	defer s.mu.Unlock()
	audience := s.audiences[subjectOf(view)]
	if audience == nil || !placed {
		return
	}
	askers, listeners := audience.Pass(piece, via != wire.Via_VIA_ORIGIN, now)
	cast := s.multicaster.cast(audience, piece, c, via, askers, listeners)
	// Another proxy gets one copy, and hands it on to its own viewers.
	supplied := map[peer.ID]bool{}
	for _, m := range askers {
		supplied[m.ID.Node] = m.Asked(piece.Key) && s.remote(m.ID.Node)
	}
	for _, m := range listeners {
		switch v := s.viewings[m.ID]; {
		case slices.Contains(cast, v):
		case supplied[m.ID.Node]:
			v.Send(piece)
		default:
			supplied[m.ID.Node] = s.enqueue(v, piece, c, now) && s.remote(m.ID.Node)
		}
	}
}

// catchUp forwards to a viewing that has just joined what is still passing through.
func (s *Sharing) catchUp(v *viewing, view *fetch.Title, now time.Time) {
	for _, index := range s.Recent.Of(view.ID()) {
		// It is about to ask for the nearest by itself.
		if piece, placed := pieceOf(view, index); placed && piece.From > v.Next+safeLead.Seconds() && v.audience.Takes(v.Member, piece, now) {
			if c, _ := s.Recent.Take(piece.Key, ""); c != nil {
				s.enqueue(v, piece, c, now)
				c.Release()
			}
		}
	}
}

// enqueue forwards a chunk unless the viewing can get it later at no cost, or
// cannot keep up. It needs the mutex.
func (s *Sharing) enqueue(v *viewing, piece crowd.Piece, c *chunk.Chunk, now time.Time) bool {
	node := v.ID.Node
	if s.lasts(v, piece) || !s.accepts(v, piece.Key, now) || s.inQueues[c] == 0 && len(s.inQueues) >= maxInQueues {
		return false
	}
	q := s.queues[node]
	if q == nil {
		q = &sendQueue{}
	}
	if q.workers < queueWidth {
		if !s.Go(func() { s.drain(node, q) }) {
			return false
		}
		q.workers++
	}
	v.queued[piece.Key] = true
	s.queues[node], q.queue = q, append(q.queue, s.begin(v, piece, c, wire.Via_VIA_DISK))
	return true
}

// accepts reports whether a viewing keeps up, and its peer lacks the chunk.
func (s *Sharing) accepts(v *viewing, key chunk.Key, now time.Time) bool {
	return v.Backlog < maxBacklog && !now.Before(v.restUntil) && !s.Members.Index.Has(v.ID.Node, key)
}

// begin and end keep the books of a forwarding. They need the mutex.
func (s *Sharing) begin(v *viewing, piece crowd.Piece, c *chunk.Chunk, via wire.Via) forwarding {
	v.Send(piece)
	v.Backlog++
	s.inQueues[c]++
	return forwarding{v, exchange.Delivery{Key: piece.Key, Chunk: c.Retain(), Via: via, Viewing: v.ID.Viewing}}
}

func (s *Sharing) end(f forwarding) {
	f.to.Backlog--
	if s.inQueues[f.Chunk]--; s.inQueues[f.Chunk] == 0 {
		delete(s.inQueues, f.Chunk)
	}
	f.Chunk.Release()
}

// drain delivers a node's queue until it is empty.
func (s *Sharing) drain(node peer.ID, q *sendQueue) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(q.queue) > 0 {
		f := q.queue[0]
		q.queue = slices.Delete(q.queue, 0, 1)
		if v := f.to; v.queued[f.Key] && v.Reading() && !time.Now().Before(v.restUntil) {
			s.mu.Unlock()
			kept, err := s.deliver(node, f.Delivery)
			s.mu.Lock()
			if err != nil {
				v.restUntil = time.Now().Add(holding.RestFor)
			} else if !kept && v.Backlog == 1 {
				v.restUntil = time.Now().Add(refusedFor)
			}
		}
		delete(f.to.queued, f.Key)
		s.end(f)
	}
	if q.workers--; q.workers == 0 {
		delete(s.queues, node)
	}
}

func (s *Sharing) deliver(node peer.ID, d exchange.Delivery) (kept bool, err error) {
	if node == s.Self {
		return s.Offer(d), nil
	}
	ctx, cancel := context.WithTimeout(s.Ctx, holding.DeliveryTimeout)
	defer cancel()
	if kept, err = s.Network.Deliver(ctx, node, d); err == nil {
		s.Forwarded.Add(int64(len(d.Chunk.Data)))
	}
	return kept, err
}
