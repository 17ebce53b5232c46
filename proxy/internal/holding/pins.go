package holding

import (
	"cmp"
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

const layoutKey = "layout"

// PinsConfig sets up the Pins.
type PinsConfig struct {
	process.Env
	State process.State
	Dir   *datadir.Dir
	// OpenStore opens the proxy's disk with what is pinned on it.
	OpenStore func(pinned chunk.Sets) (*store.Store, error)
	// OnApply is called, under the lock, when another plan is in force.
	OnApply func()
}

// Pins says which chunks stay where: as the plan has it, and on the proxy also
// the prefixes of the latest titles that the plan does not know yet.
type Pins struct {
	PinsConfig
	// Store is the proxy's disk, opened with these pins.
	Store *store.Store

	mu     sync.RWMutex
	layout *wire.Layout
	shares map[peer.ID]chunk.Sets
	counts map[peer.ID]int
	// planned lists who has a share of each title.
	planned  map[wire.TitleID][]peer.ID
	prefixes map[wire.TitleID]*prefix
	// inPrefixes is the number of chunks in them all.
	inPrefixes int
	// unsaved has the titles whose prefixes have changed, while saving is set.
	unsaved map[wire.TitleID]bool
	saving  bool
}

// LoadPins reads the saved plan and prefixes, and opens the store.
func LoadPins(config PinsConfig) (*Pins, error) {
	s := &Pins{PinsConfig: config, prefixes: map[wire.TitleID]*prefix{}, unsaved: map[wire.TitleID]bool{}}
	layout := &wire.Layout{}
	if err := s.State.LoadMessage(layoutKey, layout); err != nil {
		return nil, err
	}
	if err := s.setLayout(layout); err != nil {
		return nil, daemon.Damaged(s.Dir, layoutKey, err)
	}
	err := s.Dir.Each(prefixBucket, func(_ string, value []byte) error {
		var holding wire.Holding
		used, n := binary.Varint(value)
		err := proto.Unmarshal(value[max(n, 0):], &holding)
		title, chunks, errSet := chunk.DecodeHolding(&holding)
		if err := errors.Join(err, errSet); err != nil {
			return daemon.Damaged(s.Dir, "list of prefixes", err)
		}
		s.setPrefix(title, &prefix{chunks: chunks, used: time.Unix(used, 0)})
		return nil
	})
	if err == nil {
		s.Store, err = s.OpenStore(s.own())
	}
	return s, err
}

func (s *Pins) setLayout(layout *wire.Layout) error {
	shares, counts, planned := map[peer.ID]chunk.Sets{}, map[peer.ID]int{}, map[wire.TitleID][]peer.ID{}
	for _, share := range layout.Shares {
		sets, err := chunk.DecodeHoldings(share.Chunks)
		if err != nil {
			return err
		}
		id := peer.ID(share.Holder)
		shares[id], counts[id] = sets, sets.Len()
		for title := range sets {
			planned[title] = append(planned[title], id)
		}
	}
	s.layout, s.shares, s.counts, s.planned = layout, shares, counts, planned
	return nil
}

// own returns what is pinned on the proxy's disk.
func (s *Pins) own() chunk.Sets {
	all := chunk.Sets{}
	for title, set := range s.shares[s.Self] {
		all.Merge(title, set)
	}
	for title, prefix := range s.prefixes {
		all.Merge(title, prefix.chunks)
	}
	return all
}

// Apply puts a layout in force, here and on the peers, unless a later one is.
func (s *Pins) Apply(layout *wire.Layout) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cmp.Or(cmp.Compare(layout.Term, s.layout.Term), cmp.Compare(layout.Version, s.layout.Version)) <= 0 {
		return wire.Fail(wire.Cause_CAUSE_REFUSED, "a later plan is in force here")
	}
	if err := s.setLayout(layout); err != nil {
		return err
	}
	for _, named := range layout.Titles {
		if title, err := wire.DecodeTitleID(named.Title); err == nil {
			s.unpin(title)
		}
	}
	s.trim(0)
	s.Store.SetPins(s.own())
	s.OnApply()
	return s.State.SaveMessage(layoutKey, layout)
}

// Layout returns the layout in force, which is never changed.
func (s *Pins) Layout() *wire.Layout {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.layout
}

// Shares returns the layout in force with what it gives each holder. Neither may be changed.
func (s *Pins) Shares() (*wire.Layout, map[peer.ID]chunk.Sets) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.layout, s.shares
}

// Share returns what the plan gives one holder. It must not be changed.
func (s *Pins) Share(id peer.ID) chunk.Sets {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.shares[id]
}

// SharesOf returns what the plan gives each holder of a title. The sets must not be changed.
func (s *Pins) SharesOf(title wire.TitleID) map[peer.ID]*chunk.Set {
	s.mu.RLock()
	defer s.mu.RUnlock()
	shares := map[peer.ID]*chunk.Set{}
	for _, id := range s.planned[title] {
		shares[id] = s.shares[id][title]
	}
	return shares
}

// Assigned returns how many chunks the plan gives one holder.
func (s *Pins) Assigned(id peer.ID) int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.counts[id]
}

// Holders returns those, other than this proxy, whom the plan gives a chunk.
func (s *Pins) Holders(key chunk.Key) (ids []peer.ID) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, id := range s.planned[key.Title] {
		if id != s.Self && s.shares[id].Has(key) {
			ids = append(ids, id)
		}
	}
	return ids
}
