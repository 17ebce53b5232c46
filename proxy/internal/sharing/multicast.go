package sharing

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/multicast"
	"github.com/copacc/copacc/proxy/internal/crowd"
	"github.com/copacc/copacc/wire"
)

const (
	// defaultMulticastRate is in bytes per second.
	defaultMulticastRate = 12_500_000
	// maxAirtime bounds the wait for the chunks that are queued for multicast.
	maxAirtime = 4 * time.Second
	// urgentAirtime is the wait that is accepted for a chunk that is due.
	urgentAirtime = time.Second
	// joinWithin is how long the first casts wait for a peer to join the group.
	joinWithin = 200 * time.Millisecond
	// A peer that needs nearly all of lostCasts casts in a row repaired gets
	// unicast for unicastFor. So does one whose line fails, for holding.RestFor.
	lostCasts  = 4
	unicastFor = time.Minute
	// joinedFor is how long a peer stays in the group after the last sign of a viewing.
	joinedFor = 10 * time.Second
	// castRetry is when a viewer asks again for a chunk that is being multicast.
	castRetry = 250 * time.Millisecond
)

// Multicast says where chunks are multicast.
type Multicast struct {
	// Group is GROUP:PORT. An empty Interface leaves the choice to the routes.
	Group, Interface string
	// Rate is the cap in bytes per second, or 0 for the default.
	Rate int64
}

// multicaster multicasts the chunks that two or more peers need. Its methods need the
// sharing's mutex unless they say otherwise, and those that others call may be
// called on nil.
type multicaster struct {
	*Sharing
	sender *multicast.Sender
	group  string
	// airtime is how long one chunk takes to send.
	airtime time.Duration
	queue   chan broadcast

	receivers map[peer.ID]*receiver
}

// broadcast is a cast and those for whom it is meant.
type broadcast struct {
	cast *multicast.Cast
	to   []announcement
}

type announcement struct {
	forwarding
	cast     *multicast.Cast
	receiver *receiver
}

// transmission is the state of a chunk that is multicast to a peer.
type transmission struct {
	// sent is when it has left, or is expected to.
	sent time.Time
	// ended is zero until the peer has answered, or cannot.
	ended time.Time
	kept  bool
}

// awaited reports whether a want that is due at some time should wait for the
// multicast. Once the datagrams have left, unicast would be no quicker than the
// repair, which takes the same connection. A want may also cross the peer's answer.
func (p transmission) awaited(due, now time.Time) bool {
	if p.ended.IsZero() {
		return !p.sent.IsZero() && p.sent.Sub(now) <= tolerable(due, now)
	}
	return p.kept && now.Sub(p.ended) < urgentAirtime
}

// tolerable is how long a want may wait for its turn in the multicast.
func tolerable(due, now time.Time) time.Duration { return max(due.Sub(now)/2, urgentAirtime) }

func openMulticaster(s *Sharing) (*multicaster, error) {
	group, err := multicast.ParseGroup(s.Multicast.Group)
	if err != nil {
		return nil, err
	}
	rate := cmp.Or(s.Multicast.Rate, defaultMulticastRate)
	r := &multicaster{Sharing: s, group: group.String(), airtime: max(wire.DefaultChunkSize*time.Second/time.Duration(rate), 1), receivers: map[peer.ID]*receiver{}}
	r.queue = make(chan broadcast, min(maxAirtime/r.airtime, maxInQueues/2))
	if r.sender, err = multicast.NewSender(group, s.Multicast.Interface, rate); err != nil {
		return nil, err
	}
	s.Go(r.transmit)
	return r, nil
}

// Channel tells a peer where to listen, or is nil.
func (s *Sharing) Channel(id peer.ID) *wire.Channel {
	if s.multicaster == nil || s.Members.Offer(id).GetPrivate() {
		return nil
	}
	return &wire.Channel{Group: s.multicaster.group}
}

// divert returns a LATER failure if the chunk that a viewing has asked for
// reaches it by multicast: already, or now that others can share it.
func (r *multicaster) divert(v *viewing, piece crowd.Piece, due time.Time, c *chunk.Chunk, via wire.Via) error {
	if r == nil || r.receiverOf(v.ID.Node) == nil {
		return nil
	}
	rec, now := r.receiverOf(v.ID.Node), time.Now()
	_, tried := rec.coming[piece.Key]
	if !tried && time.Duration(len(r.queue))*r.airtime <= tolerable(due, now) {
		askers, listeners := v.audience.Pass(piece, false, now)
		r.cast(v.audience, piece, c, via, askers, listeners)
	}
	if rec.coming[piece.Key].awaited(due, now) {
		return later("the chunk is being multicast", castRetry)
	}
	return nil
}

// cast multicasts a chunk if at least two of these members can hear it, and returns those.
func (r *multicaster) cast(audience *audience, piece crowd.Piece, c *chunk.Chunk, via wire.Via, askers, listeners []*crowd.Member) (to []*viewing) {
	if r == nil || len(r.queue) == cap(r.queue) || len(r.inQueues) >= maxInQueues || audience.Scheme().Batches() && piece.From < audience.Title.Prefix {
		return nil
	}
	now := time.Now()
	for _, m := range slices.Concat(askers, listeners) {
		listed := slices.ContainsFunc(to, func(v *viewing) bool { return v.ID.Node == m.ID.Node })
		if v, rec := r.viewings[m.ID], r.receiverOf(m.ID.Node); rec != nil && !listed && rec.coming[piece.Key] == (transmission{}) && r.accepts(v, piece.Key, now) {
			to = append(to, v)
		}
	}
	if len(to) < 2 {
		return nil
	}
	b := broadcast{cast: multicast.NewCast(c)}
	for _, v := range to {
		rec := r.receivers[v.ID.Node]
		rec.coming[piece.Key] = transmission{sent: now.Add(time.Duration(len(r.queue)) * r.airtime)}
		b.to = append(b.to, announcement{r.begin(v, piece, c, via), b.cast, rec})
		via = wire.Via_VIA_DISK // it crossed the uplink for one of them
	}
	r.queue <- b
	return to
}

// transmit sends the queue, without the mutex.
func (r *multicaster) transmit() {
	defer r.sender.Close()
	for warned := false; ; {
		var b broadcast
		select {
		case b = <-r.queue:
		case <-r.Ctx.Done():
			return
		}
		for _, a := range b.to {
			if wait := time.Until(a.receiver.began.Add(joinWithin)); wait > 0 {
				r.Sleep(wait, a.receiver.joined)
			}
		}
		// If this fails, the repairs bring the chunk, and soon its receivers get unicast.
		if err := r.sender.Send(r.Ctx, b.cast, r.Network.Wait); err == nil {
			r.Cast.Add(int64(len(b.to[0].Chunk.Data)))
			r.OnMulticast(len(b.to[0].Chunk.Data))
		} else if !warned && r.Ctx.Err() == nil {
			warned = true
			r.Log.Warn("cannot multicast, so peers get unicast; name the interface with --multicast-interface", "cause", err)
		}
		r.mu.Lock()
		for _, a := range b.to {
			if rec := a.receiver; rec.offUntil.IsZero() && len(rec.announcements) < cap(rec.announcements) {
				rec.announcements <- a
			} else {
				rec.coming[a.Key] = transmission{ended: time.Now()}
				r.end(a.forwarding)
			}
		}
		r.mu.Unlock()
	}
}
