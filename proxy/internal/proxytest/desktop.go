package proxytest

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/wire"
)

// Desktop stands in for a peer. It keeps all that it is given, and evicts nothing.
type Desktop struct {
	ID    peer.ID
	Offer *wire.Offer
	// While these are set it serves wrong bytes, keeps nothing, and never answers.
	Lies, Refuses, Silent atomic.Bool
	// Calls counts the wants and deliveries that were meant for it.
	Calls atomic.Int64

	home    *Hub
	session *members.Session

	mu   sync.Mutex
	data map[chunk.Key][]byte
	// Of what it was given, spares were spare copies, and forwarded were for a viewing.
	spares, forwarded chunk.Sets
}

// transferTime is how long a desktop takes to send or receive a chunk.
const transferTime = 10 * time.Millisecond

// Lender attaches a desktop that lends room for so many chunks, without an upload cap.
func (h *Hub) Lender(chunks int) *Desktop {
	h.swarm.Helper()
	return h.Desktop(&wire.Offer{CacheBytes: int64(chunks) * ChunkSize, UploadRate: -1})
}

// Desktop attaches a desktop with an offer.
func (h *Hub) Desktop(offer *wire.Offer) *Desktop {
	s := h.swarm
	s.Helper()
	number := len(s.desktops) + 1
	key, _, err := crypto.GenerateEd25519Key(bytes.NewReader(testenv.Bytes(byte(number), 32)))
	s.Must(err)
	d := &Desktop{Offer: offer, data: map[chunk.Key][]byte{}, spares: chunk.Sets{}, forwarded: chunk.Sets{}}
	if d.ID, err = peer.IDFromPrivateKey(key); offer.Name == "" {
		offer.Name = fmt.Sprint("desktop ", number)
	}
	s.Must(err)
	s.mu.Lock()
	s.desktops[d.ID] = d
	s.mu.Unlock()
	d.Attach(h)
	return d
}

// Attach begins a session with a hub, and reports all that the desktop holds.
func (d *Desktop) Attach(h *Hub) {
	h.swarm.Helper()
	d.home, d.session = h, h.Members.Arrive(d.ID, d.Offer, func() {})
	h.swarm.Must(d.Report(&wire.Report{Gained: d.all().Holdings(), Complete: true}))
}

// Leave ends its session.
func (d *Desktop) Leave() { d.home.Members.Depart(d.session) }

// Report sends its hub a report.
func (d *Desktop) Report(report *wire.Report) error { return d.home.Members.Take(d.session, report) }

func (d *Desktop) all() chunk.Sets {
	d.mu.Lock()
	defer d.mu.Unlock()
	all := chunk.Sets{}
	for key := range d.data {
		all.Add(key)
	}
	return all
}

// Held returns what it holds of a title. It is never nil.
func (d *Desktop) Held(title wire.TitleID) *chunk.Set {
	held := &chunk.Set{}
	held.Merge(d.all()[title])
	return held
}

// Spares returns the chunks of a title that it was given as spare copies, or told to replace.
func (d *Desktop) Spares(title wire.TitleID) *chunk.Set {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.spares[title].Clone()
}

// Forwarded returns the chunks of a title that it was sent for a viewing.
func (d *Desktop) Forwarded(title wire.TitleID) *chunk.Set {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.forwarded[title].Clone()
}

// Lose drops all its chunks without telling its hub.
func (d *Desktop) Lose() {
	d.mu.Lock()
	defer d.mu.Unlock()
	clear(d.data)
}

func (d *Desktop) transfer(ctx context.Context) error {
	if d.Calls.Add(1); d.Silent.Load() {
		<-ctx.Done()
	}
	daemon.Sleep(ctx, transferTime, nil)
	return ctx.Err()
}

func (d *Desktop) take(ctx context.Context, delivery exchange.Delivery) (bool, error) {
	if err := d.transfer(ctx); err != nil || d.Refuses.Load() {
		return false, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if delivery.Viewing != 0 {
		d.forwarded.Add(delivery.Key)
		return true, nil
	}
	for _, key := range delivery.Replaces {
		d.spares.Add(key)
	}
	d.spares.Remove(delivery.Key)
	if d.data[delivery.Key] = bytes.Clone(delivery.Chunk.Data); delivery.Spare {
		d.spares.Add(delivery.Key)
	}
	return true, nil
}

func (d *Desktop) serve(ctx context.Context, key chunk.Key) (*chunk.Chunk, error) {
	if err := d.transfer(ctx); err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch data, held := d.data[key]; {
	case !held:
		return nil, errMiss
	case d.Lies.Load():
		return chunk.Of(bytes.Repeat([]byte{0xff}, len(data))), nil
	default:
		return chunk.Of(data), nil
	}
}
