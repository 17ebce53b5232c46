package sharing

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/multicast"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/wire"
)

var errNoMulticast = errors.New("it hears no multicast")

// receiver is a peer that is in the group, or could not be until offUntil.
type receiver struct {
	began, used, offUntil time.Time
	joined                chan struct{}
	announcements         chan announcement
	coming                map[chunk.Key]transmission
}

// join has a peer that is watching join the group, or stay in it.
func (r *multicaster) join(id peer.ID, now time.Time) {
	if r == nil {
		return
	}
	if h := r.receivers[id]; h != nil && (h.offUntil.IsZero() || now.Before(h.offUntil)) {
		h.used = now
		return
	}
	if offer := r.Members.Offer(id); offer == nil || offer.Private {
		return
	}
	maps.DeleteFunc(r.receivers, func(_ peer.ID, h *receiver) bool { return !h.offUntil.IsZero() && now.After(h.offUntil) })
	h := &receiver{began: now, used: now, joined: make(chan struct{}), announcements: make(chan announcement, maxBacklog), coming: map[chunk.Key]transmission{}}
	if r.Go(func() { r.serve(id, h) }) {
		r.receivers[id] = h
	}
}

// receiverOf returns a peer that is in the group, or nil.
func (r *multicaster) receiverOf(id peer.ID) *receiver {
	if h := r.receivers[id]; h != nil && h.offUntil.IsZero() {
		return h
	}
	return nil
}

// serve keeps the line to one peer, without the mutex.
func (r *multicaster) serve(id peer.ID, h *receiver) {
	err := r.announce(id, h)
	r.mu.Lock()
	defer r.mu.Unlock()
	switch h.offUntil = time.Now(); {
	case errors.Is(err, errNoMulticast):
		h.offUntil = h.offUntil.Add(unicastFor)
		r.Log.Info("a peer hears no multicast, and gets unicast", "peer", id)
	case err != nil:
		h.offUntil = h.offUntil.Add(holding.RestFor)
		r.Log.Debug("lost the multicast line to a peer", "peer", id, "cause", err)
	}
	for len(h.announcements) > 0 {
		r.end((<-h.announcements).forwarding)
	}
}

func (r *multicaster) announce(id peer.ID, h *receiver) error {
	ctx, cancel := context.WithTimeout(r.Ctx, holding.DeliveryTimeout)
	defer cancel()
	stream, err := r.Network.Open(ctx, id, wire.ProtocolMulticast)
	if err != nil {
		return err
	}
	defer func() { _ = stream.Reset() }()
	_ = stream.SetDeadline(time.Now().Add(holding.DeliveryTimeout))
	line, err := multicast.NewLine(stream)
	close(h.joined)
	tidy := time.NewTicker(joinedFor / 4)
	defer tidy.Stop()
	for unheard := 0; err == nil; {
		select {
		case <-r.Ctx.Done():
			return nil
		case now := <-tidy.C:
			r.mu.Lock()
			maps.DeleteFunc(h.coming, func(_ chunk.Key, c transmission) bool { return !c.ended.IsZero() && now.Sub(c.ended) > wire.Heartbeat })
			idle := now.Sub(h.used) > joinedFor
			r.mu.Unlock()
			if idle {
				return nil
			}
		case a := <-h.announcements:
			var kept bool
			var repaired int
			_ = stream.SetDeadline(time.Now().Add(holding.DeliveryTimeout))
			kept, repaired, err = line.Announce(a.cast, a.Delivery)
			r.Repaired.Add(int64(repaired))
			r.OnMulticast(repaired)
			if unheard++; repaired < len(a.Chunk.Data)*9/10 {
				unheard = 0
			} else if unheard == lostCasts {
				err = errNoMulticast
			}
			r.mu.Lock()
			h.coming[a.Key] = transmission{ended: time.Now(), kept: kept}
			r.end(a.forwarding)
			r.mu.Unlock()
		}
	}
	return err
}
