// Package holding decides where a neighborhood holds each chunk, and takes it there.
// It owns the pins, the ranking, the chunks in transit and the deliveries under way.
package holding

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// Network takes chunks to other nodes.
type Network interface {
	Deliver(ctx context.Context, to peer.ID, d exchange.Delivery) (kept bool, err error)
	Get(ctx context.Context, from peer.ID, want exchange.Want) (*chunk.Chunk, wire.Via, error)
	IsProxy(peer.ID) bool
}

// Config sets up a Holding.
type Config struct {
	process.Env
	Network Network
	// Cut is "auto", "vertical", "horizontal" or empty.
	Cut     string
	Store   *store.Store
	Pins    *Pins
	Titles  *titles.Table
	Members *members.Table
	Overlay *overlay.Overlay
	// OnCID is told of a chunk that this proxy is the first to read from the origin.
	OnCID func(chunk.Key)
	// OnEnter borrows each chunk that enters the neighborhood, and must not block.
	OnEnter func(t *titles.Title, index int, c *chunk.Chunk, via wire.Via)
}

// Holding puts chunks where this neighborhood is to hold them.
type Holding struct {
	Config
	Recent     *Recent
	Deliveries *Deliveries
	Pool       *Pool
	// aside counts the chunks that are being placed after their viewers got them.
	aside atomic.Int32
	// handing counts the displaced chunks that have no new place yet.
	handing atomic.Int32

	mu      sync.Mutex
	spreads map[wire.TitleID]*spread
}

// New returns a Holding with nothing in transit.
func New(config Config) *Holding {
	h := &Holding{Config: config, Recent: &Recent{chunks: map[chunk.Key]*inTransit{}}, spreads: map[wire.TitleID]*spread{}}
	h.Deliveries = &Deliveries{Config: &h.Config, recipients: map[peer.ID]*recipient{}, byTitle: map[wire.TitleID]int{}, changed: make(chan struct{})}
	h.Pool = newPool(&h.Config, h.Deliveries.resting)
	return h
}

// Has reports whether this proxy or a peer that serves has a chunk.
func (h *Holding) Has(key chunk.Key) bool { return h.Store.Has(key) || len(h.Members.Holders(key)) > 0 }

// Held returns what this proxy and the peers that serve hold of a title.
func (h *Holding) Held(id wire.TitleID) *chunk.Set {
	held := h.Members.Held(id)
	held.Merge(h.Store.Held(id))
	return held
}

// Page returns what this proxy and its peers hold of a page.
func (h *Holding) Page(id wire.TitleID, number int) chunk.Bits {
	held := h.Store.Page(id, number)
	for holder, bits := range h.Members.Index.Page(id, number) {
		if h.Members.Serves(holder) {
			held.Or(bits)
		}
	}
	return held
}
