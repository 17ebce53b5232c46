// Package members owns the peers of one neighborhood: their sessions, what they lend
// and hold, how often they have been here, and whether they may be sources.
package members

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/proxy/internal/index"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

// ReturnWithin is how long after its start a proxy expects back the members that
// it had when it stopped.
const ReturnWithin = 5 * time.Second

// Lender is a peer that is here and takes chunks.
type Lender struct {
	ID peer.ID
	// Chunks is its space, and Rate the bytes per second that it can serve.
	Chunks int
	Rate   int64
}

// Network is what the sessions need of the swarm.
type Network interface {
	Get(ctx context.Context, from peer.ID, want exchange.Want) (*chunk.Chunk, wire.Via, error)
	Revoked(peer.ID) bool
	AdmitClone(peer.ID) (*wire.Proof, error)
	SetName(id peer.ID, name string)
	Roster() *wire.Roster
	RosterChanged() <-chan struct{}
	Protect(id peer.ID, tag string)
	Unprotect(id peer.ID, tag string)
}

// Config sets up a Table.
type Config struct {
	process.Env
	Network Network
	// Saved has the histories from before this start, and Save keeps later ones.
	Saved map[string]History
	Save  func(map[string]History) error

	// These say what a peer is to be told.
	Layout  func() *wire.Layout
	Share   func(peer.ID) chunk.Sets
	Account func(peer.ID) *wire.Account
	Channel func(peer.ID) *wire.Channel

	// OnChange is called soon after peers come, go or change their offers, and
	// OnSource when one starts or stops being a source.
	OnChange, OnSource func()
	// OnArrive, if set, is told of each peer that attaches.
	OnArrive func(peer.ID)
	// OnHoldings is called under the index's lock.
	OnHoldings func(wire.TitleID)
	// OnFirm, if set, is the same for the firm copies.
	OnFirm func(wire.TitleID)
	// OnViewing gets each report of a viewing. before is nil for the first.
	OnViewing func(viewer peer.ID, before, now *wire.Viewing)
	OnTraffic func(*wire.Traffic)
}

// Table has the peers of this neighborhood, present and past.
type Table struct {
	Config
	// Index says what the peers that are here hold.
	Index *index.Index
	// Firm has those of their copies that are no spares, with the ones that are on their way.
	Firm  *index.Index
	dirty chan struct{}

	mu        sync.RWMutex
	sessions  map[peer.ID]*Session
	histories map[peer.ID]*History
	expected  map[peer.ID]bool
	changes   uint64
	counted   time.Time
	suspected map[peer.ID]bool
}

// New returns a table with no peer here yet. It fails only if the saved histories are damaged.
func New(config Config) (*Table, error) {
	m := &Table{
		Config: config, Index: index.New(config.OnHoldings), Firm: index.New(config.OnFirm), dirty: make(chan struct{}, 1), sessions: map[peer.ID]*Session{},
		histories: map[peer.ID]*History{}, expected: map[peer.ID]bool{}, suspected: map[peer.ID]bool{}, counted: time.Now(),
	}
	for text, h := range config.Saved {
		id, err := peer.Decode(text)
		if err != nil {
			return nil, err
		}
		if h.Present {
			m.expected[id], h.Present, h.Since = true, false, time.Now()
		}
		m.histories[id] = &h
		m.Network.SetName(id, h.Name)
	}
	return m, nil
}

// Returning reports whether peers from before a restart are still expected.
func (m *Table) Returning() bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return len(m.expected) > 0 && time.Since(m.Started) < ReturnWithin
}

// Generation rises whenever peers come, go or change their offers.
func (m *Table) Generation() uint64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.changes
}

// Count returns how many peers are here.
func (m *Table) Count() int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return len(m.sessions)
}

// Here lists the peers that are here.
func (m *Table) Here() []peer.ID {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Collect(maps.Keys(m.sessions))
}

// Offer returns what a peer that is here lends, or nil.
func (m *Table) Offer(id peer.ID) *wire.Offer {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if s := m.sessions[id]; s != nil {
		return s.offer
	}
	return nil
}

func (m *Table) servesLocked(id peer.ID) bool {
	s := m.sessions[id]
	return s != nil && s.offer.UploadRate != 0 && !m.histories[id].Blocked()
}

// Serves reports whether a peer is here and may be a source.
func (m *Table) Serves(id peer.ID) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.servesLocked(id)
}

// Takes reports whether a peer is worth giving chunks to.
func (m *Table) Takes(id peer.ID) bool { return m.Serves(id) && m.Offer(id).GetCacheBytes() > 0 }

// Lenders lists the peers that take chunks, in the order of their IDs.
func (m *Table) Lenders() (lenders []Lender) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for id, s := range m.sessions {
		if chunks := int(s.offer.CacheBytes / wire.DefaultChunkSize); chunks > 0 && m.servesLocked(id) {
			lenders = append(lenders, Lender{id, chunks, m.histories[id].Rate()})
		}
	}
	slices.SortFunc(lenders, func(a, b Lender) int { return cmp.Compare(a.ID, b.ID) })
	return lenders
}

// Opened notes that a peer has asked for a title, and so is about to cache it.
func (m *Table) Opened(id peer.ID, name string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s := m.sessions[id]; s != nil {
		s.opened, s.openedAt = name, time.Now()
	}
}

// Delivered notes that a peer has kept a chunk, and how fast its link was.
func (m *Table) Delivered(id peer.ID, key chunk.Key, bytes int64, took time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.sessions[id] == nil {
		return
	}
	m.Index.Add(id, key)
	if h, rate := m.histories[id], int64(float64(bytes)/max(took.Seconds(), 1e-4)); bytes >= wire.DefaultChunkSize {
		h.LinkRate = (7*cmp.Or(h.LinkRate, assumedRate) + rate) / 8
	}
}

// Notify has each session tell its peer what is new.
func (m *Table) Notify() {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, s := range m.sessions {
		daemon.Signal(s.wake)
	}
}

// Describe lists the peers that are here, for the status.
func (m *Table) Describe() []api.PeerInfo {
	m.mu.RLock()
	defer m.mu.RUnlock()
	peers := make([]api.PeerInfo, 0, len(m.sessions))
	for id, s := range m.sessions {
		h := m.histories[id]
		chunks, _ := m.Index.Count(id)
		info := api.PeerInfo{
			ID: id.String(), Name: h.Name, CacheLimit: h.CacheBytes, Held: min(int64(chunks)*wire.DefaultChunkSize, h.CacheBytes),
			UploadRate: h.UploadRate, Gave: s.gave, Availability: h.Availability(), Blocked: h.Blocked(),
		}
		for _, v := range s.viewings {
			if v.BufferBytes > 0 {
				info.Viewings++
			}
		}
		peers = append(peers, info)
	}
	slices.SortFunc(peers, func(a, b api.PeerInfo) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return peers
}

// Holders returns the peers that can serve a chunk, in random order.
func (m *Table) Holders(key chunk.Key) []peer.ID {
	return slices.DeleteFunc(m.Index.Holders(key), func(id peer.ID) bool { return !m.Serves(id) })
}

// Held returns what the peers that serve hold of a title.
func (m *Table) Held(title wire.TitleID) *chunk.Set {
	held := &chunk.Set{}
	for holder, set := range m.Index.Title(title) {
		if m.Serves(holder) {
			held.Merge(set)
		}
	}
	return held
}
