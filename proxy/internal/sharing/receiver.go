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
	if rec := r.receivers[id]; rec != nil && (rec.offUntil.IsZero() || now.Before(rec.offUntil)) {
		rec.used = now
		return
	}
	if offer := r.Members.Offer(id); offer == nil || offer.Private {
		return
	}
	maps.DeleteFunc(r.receivers, func(_ peer.ID, rec *receiver) bool { return !rec.offUntil.IsZero() && now.After(rec.offUntil) })
	rec := &receiver{began: now, used: now, joined: make(chan struct{}), announcements: make(chan announcement, maxBacklog), coming: map[chunk.Key]transmission{}}
	if r.Go(func() { r.serve(id, rec) }) {
		r.receivers[id] = rec
	}
}

// receiverOf returns a peer that is in the group, or nil.
func (r *multicaster) receiverOf(id peer.ID) *receiver {
	if rec := r.receivers[id]; rec != nil && rec.offUntil.IsZero() {
		return rec
	}
	return nil
}

// serve keeps the line to one peer, without the mutex.
func (r *multicaster) serve(id peer.ID, rec *receiver) {
	err := r.announce(id, rec)
	r.mu.Lock()
	defer r.mu.Unlock()
	switch rec.offUntil = time.Now(); {
	case errors.Is(err, errNoMulticast):
		rec.offUntil = rec.offUntil.Add(unicastFor)
		r.Log.Info("a peer hears no multicast, and gets unicast", "peer", id)
	case err != nil:
		rec.offUntil = rec.offUntil.Add(holding.RestFor)
		r.Log.Debug("lost the multicast line to a peer", "peer", id, "cause", err)
	}
	for len(rec.announcements) > 0 {
		r.end((<-rec.announcements).forwarding)
	}
}

func (r *multicaster) announce(id peer.ID, rec *receiver) error {
	ctx, cancel := context.WithTimeout(r.Ctx, holding.DeliveryTimeout)
	defer cancel()
	stream, err := r.Network.Open(ctx, id, wire.ProtocolMulticast)
	if err != nil {
		return err
	}
	defer func() { _ = stream.Reset() }()
	_ = stream.SetDeadline(time.Now().Add(holding.DeliveryTimeout))
	line, err := multicast.NewLine(stream)
	close(rec.joined)
	tidy := time.NewTicker(joinedFor / 4)
	defer tidy.Stop()
	for unheard := 0; err == nil; {
		select {
		case <-r.Ctx.Done():
			return nil
		case now := <-tidy.C:
			r.mu.Lock()
			maps.DeleteFunc(rec.coming, func(_ chunk.Key, c transmission) bool { return !c.ended.IsZero() && now.Sub(c.ended) > wire.Heartbeat })
			idle := now.Sub(rec.used) > joinedFor
			r.mu.Unlock()
			if idle {
				return nil
			}
		case a := <-rec.announcements:
			var kept bool
			var repaired int
			_ = stream.SetDeadline(time.Now().Add(holding.DeliveryTimeout))
			kept, repaired, err = line.Announce(a.cast, a.Delivery)
			r.Repaired.Add(int64(repaired))
			r.OnMulticast(repaired)
			_ = r.Network.Wait(r.Ctx, repaired) // it fails only when the proxy stops
			if unheard++; repaired < len(a.Chunk.Data)*9/10 {
				unheard = 0
			} else if unheard == lostCasts {
				err = errNoMulticast
			}
			r.mu.Lock()
			rec.coming[a.Key] = transmission{ended: time.Now(), kept: kept}
			r.end(a.forwarding)
			r.mu.Unlock()
		}
	}
	return err
}
