package members

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
)

const (
	// offences is how often in a row a peer must send the proxy itself a bad
	// chunk to be blocked. A peer whose disk has rotted drops the chunk instead.
	offences = 2
	// blockFor is how long a blocked peer is no source.
	blockFor = 24 * time.Hour
	// inquiryGap keeps accusations from using up the accused's upload.
	inquiryGap = 2 * time.Second
)

// Investigate asks a peer for a chunk that it is said to have spoilt, in the
// background, and blocks it on what the proxy sees for itself.
func (m *Table) Investigate(id peer.ID, want exchange.Want) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.servesLocked(id) || m.suspected[id] {
		return
	}
	m.suspected[id] = true
	m.Go(func() {
		if m.lies(id, want) {
			m.Log.Warn("a peer serves bad chunks, and is no longer a source", "peer", id, "for", blockFor)
			m.mu.Lock()
			if h := m.histories[id]; h != nil {
				h.BlockedUntil = time.Now().Add(blockFor)
			}
			m.changes++
			m.mu.Unlock()
			daemon.Signal(m.dirty)
			m.OnSource()
		}
		m.Sleep(inquiryGap, nil)
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.suspected, id)
	})
}

func (m *Table) lies(id peer.ID, want exchange.Want) bool {
	ctx, cancel := context.WithTimeout(m.Ctx, time.Minute)
	defer cancel()
	want.Due = time.Now().Add(inquiryGap)
	for range offences {
		got, _, err := m.Network.Get(ctx, id, want)
		got.Release()
		if !errors.Is(err, exchange.ErrBadChunk) {
			return false
		}
	}
	return true
}
