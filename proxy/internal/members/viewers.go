package members

import (
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

// measuredWithin is how long after a peer has opened a title the rate of its link may
// yet become known.
const measuredWithin = 3 * time.Second

// Watches reports whether a peer is reading a title.
func (m *Table) Watches(id peer.ID, title wire.TitleID, name string) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	s := m.sessions[id]
	return s != nil && s.watches(title, name)
}

func (s *Session) watches(title wire.TitleID, name string) bool {
	for _, v := range s.viewings {
		if v.BufferBytes > 0 && string(v.Title) == string(title[:]) {
			return true
		}
	}
	return s.opened == name && time.Since(s.openedAt) < wire.HeartbeatLimit
}

// Drained notes the rate at which a peer's link takes the chunks that it asks for.
func (m *Table) Drained(id peer.ID, rate units.Rate) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s := m.sessions[id]; s != nil {
		s.drain = rate
	}
}

// SlowestViewer returns the least rate that is known of the links to a title's viewers,
// and whether one who has only just come is still to be measured.
func (m *Table) SlowestViewer(title wire.TitleID, name string) (rate units.Rate, pending bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	rate = math.MaxInt64
	for _, s := range m.sessions {
		switch {
		case !s.watches(title, name):
		case s.drain > 0:
			rate = min(rate, s.drain)
		case time.Since(s.openedAt) < measuredWithin:
			pending = true
		}
	}
	return rate, pending
}
