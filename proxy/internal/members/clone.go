package members

import (
	"bytes"
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/wire"
)

// challengeWithin is how long a peer has to show that it is alive. The newcomer
// that claims its ID waits 3 s for an answer.
const challengeWithin = 2 * time.Second

// taken reports whether another process is attached under a peer's ID, as when
// desktops come from one disk image. That process may also be the same peer's last,
// whose end the proxy has not noticed, so it has to answer a challenge.
func (m *Table) taken(ctx context.Context, id peer.ID, offer *wire.Offer) bool {
	m.mu.Lock()
	s := m.sessions[id]
	if s == nil || len(s.spareID) == 0 || len(offer.SpareId) == 0 || bytes.Equal(s.spareID, offer.SpareId) {
		m.mu.Unlock()
		return false
	}
	s.challenge++
	challenge := s.challenge
	m.mu.Unlock()
	daemon.Signal(s.wake)
	for began := time.Now(); time.Since(began) < challengeWithin && daemon.Sleep(ctx, 20*time.Millisecond, nil); {
		m.mu.RLock()
		here, answered := m.sessions[id] == s, s.answered >= challenge
		m.mu.RUnlock()
		if !here || answered {
			return here
		}
	}
	return false
}

// admitClone sends a peer whose ID is taken a credential for its spare one.
func (m *Table) admitClone(stream network.Stream, id peer.ID, offer *wire.Offer) error {
	spare, err := peer.IDFromBytes(offer.SpareId)
	if err != nil {
		return err
	}
	proof, err := m.Network.AdmitClone(spare)
	if err != nil {
		return err
	}
	m.Network.SetName(spare, offer.Name)
	m.Log.Info("a peer is a copy of another, and gets an identity of its own", "peer", spare, "of", id)
	_ = stream.SetWriteDeadline(time.Now().Add(wire.HeartbeatLimit))
	return wire.WriteMessage(stream, &wire.Notice{SpareProof: proof})
}
