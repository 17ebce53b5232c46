package members

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/wire"
)

// takeFirm applies what a report says of the firm copies.
func (m *Table) takeFirm(s *Session, report *wire.Report) error {
	if report.Slack != nil {
		m.mu.Lock()
		s.slack = min(max(report.GetSlack(), -s.offer.CacheBytes), maxHeldChunks*wire.DefaultChunkSize)
		m.mu.Unlock()
	}
	if err := m.Firm.Update(s.id, nil, report.Gained, report.Lost); err != nil {
		return err
	}
	return m.Firm.Update(s.id, nil, nil, report.Spare)
}

// Room returns how many more bytes a peer can keep firm.
func (m *Table) Room(id peer.ID) int64 {
	chunks, _ := m.Firm.Count(id)
	m.mu.RLock()
	defer m.mu.RUnlock()
	s := m.sessions[id]
	if s == nil {
		return 0
	}
	return s.offer.CacheBytes - store.Reserve(s.offer.CacheBytes) - max(0, int64(chunks)*wire.DefaultChunkSize-s.slack)
}

// Entrust counts a peer's copy as firm, or as firm no longer, ahead of the peer's report.
func (m *Table) Entrust(id peer.ID, key chunk.Key, size int64, firm bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch s := m.sessions[id]; {
	case s == nil || m.Firm.Has(id, key) == firm:
	case firm:
		m.Firm.Add(id, key)
		s.slack += wire.DefaultChunkSize - size
	default:
		m.Firm.Remove(id, key)
		s.slack -= wire.DefaultChunkSize - size
	}
}

// HasFirm reports whether a peer that serves has the firm copy of a chunk, or is being given it.
func (m *Table) HasFirm(key chunk.Key) bool {
	for _, id := range m.Firm.Holders(key) {
		if m.Serves(id) {
			return true
		}
	}
	return false
}
