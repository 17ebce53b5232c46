// Package fetch reads one title from many sources, by deadline.
//
// A Reader's cursor turns the timeline into deadlines (cursor.go). The chunks
// missing ahead of it (schedule.go) are divided among the connections that hold them (divide.go).
// Each connection's Lazy-RAF schedule is its floor and the smoothed schedule
// its pace (pace.go), both a margin early (margin.go), and the buffer is the
// ceiling. A holder's RAF is its rate less what others have booked (raf.go). A reader that runs ahead of the timeline opens a window in which
// chunks are asked for at once.
package fetch

import (
	"context"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/wire"
)

// Source is a node, and how far it may go for a chunk.
type Source struct {
	ID    peer.ID
	Reach wire.Reach
	Proxy bool
}

// Holder is a source that has some chunks of a page.
type Holder struct {
	Source
	Chunks chunk.Bits
	// Rate is its upload cap in bytes per second, or 0.
	Rate int64
}

// Page is what is known of wire.PageChunks consecutive chunks.
type Page struct {
	CIDs    []wire.CID
	Holders []Holder
	// Manifest is set when the title's timeline has improved.
	Manifest *wire.Manifest
}

// Network is the rest of the swarm, as a peer or a proxy sees it.
type Network interface {
	// Locate finds a page's CIDs and holders. known is the last result, or nil.
	Locate(ctx context.Context, m *wire.Manifest, page int, known *Page) (*Page, error)
	// Get fetches one chunk, and checks it.
	Get(ctx context.Context, from Source, want exchange.Want) (*chunk.Chunk, wire.Via, error)
	// Upstream is the proxy of last resort, or "" while there is none. It
	// must not block or call the Fetcher.
	Upstream() peer.ID
}

// Disk is the node's own cache.
type Disk interface {
	Has(key chunk.Key) bool
	Get(key chunk.Key) (*chunk.Chunk, error)
	// Keep stores a borrowed chunk if it can.
	Keep(key chunk.Key, c *chunk.Chunk) bool
	// Room is how many bytes work-ahead may take.
	Room() int64
}

// Config sets up a Fetcher.
type Config struct {
	Network Network
	Disk    Disk
	// MemoryBytes is shared among the readers for chunks that are read ahead.
	MemoryBytes int64
	// Book, if set, tells a holder what a viewing will need of it, and returns its RAF.
	Book func(ctx context.Context, holder peer.ID, b exchange.Booking) (exchange.Availability, error)
	// Changed, if set, is called when a viewing starts, seeks, stops reading or
	// ends. It must not block or call the Fetcher.
	Changed func()
	// Distant, if set, reports that a round trip to the proxy is a noticeable wait.
	// It must not block or call the Fetcher.
	Distant func() bool
	// Played, if set, is told of bytes handed to a player.
	Played func(bytes int, fromDisk bool)
}

// Fetcher serves all of a node's readers. They share what is known of
// connections and holders, and a chunk that two need is fetched once.
type Fetcher struct {
	Config
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	// mu guards the rest, and all that is reachable from it. No I/O happens under it.
	mu          sync.Mutex
	viewings    map[viewingKey]*viewing
	lastViewing uint32
	ended       []*wire.Viewing
	cursors     int
	slots       map[chunk.Key]*slot
	pages       map[pageKey]*located
	connections map[Source]*connection
	routes      map[peer.ID]*route
	divisions   uint64
	storing     int
	earlyBytes  int64
}

// New returns a Fetcher, which the caller closes.
func New(config Config) *Fetcher {
	if config.Changed == nil {
		config.Changed = func() {}
	}
	if config.Played == nil {
		config.Played = func(int, bool) {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	return &Fetcher{
		Config: config, ctx: ctx, cancel: cancel,
		viewings: map[viewingKey]*viewing{}, slots: map[chunk.Key]*slot{},
		pages: map[pageKey]*located{}, connections: map[Source]*connection{}, routes: map[peer.ID]*route{},
	}
}

// Close fails all readers and waits for the fetcher's goroutines.
func (f *Fetcher) Close() {
	f.mu.Lock()
	f.cancel()
	for _, v := range f.viewings {
		v.end()
	}
	f.mu.Unlock()
	f.workers.Wait()
}
