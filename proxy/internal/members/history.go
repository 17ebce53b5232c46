package members

import (
	"cmp"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// availabilityMemory is the time constant of a peer's availability, and
	// forgetAfter the absence after which a peer's history is dropped.
	availabilityMemory = 14 * 24 * time.Hour
	forgetAfter        = 90 * 24 * time.Hour
	// assumedRate stands for the rate of an uncapped peer that has not been measured.
	assumedRate = 12_500_000
)

// History is what a proxy remembers of a peer, across restarts.
type History struct {
	Name       string `json:"name"`
	CacheBytes int64  `json:"cache_bytes"`
	UploadRate int64  `json:"upload_rate"`
	// LinkRate is the bytes per second at which it has taken deliveries, or 0.
	LinkRate int64 `json:"link_rate"`
	Present  bool  `json:"present"`
	// Since is when it last came or went.
	Since time.Time `json:"since"`
	// Of the seconds that the proxy has known it, it was here for UpSeconds. Both fade.
	UpSeconds    float64   `json:"up_seconds"`
	KnownSeconds float64   `json:"known_seconds"`
	BlockedUntil time.Time `json:"blocked_until,omitzero"`
}

// Availability is the share of time that the peer is there. It starts out high.
func (h History) Availability() float64 {
	const prior = 3600
	return (h.UpSeconds + prior) / (h.KnownSeconds + prior)
}

// Rate is the bytes per second that the peer can be expected to serve.
func (h History) Rate() int64 {
	link := cmp.Or(h.LinkRate, assumedRate)
	if h.UploadRate < 0 {
		return link
	}
	return min(h.UploadRate, max(link, assumedRate))
}

// Blocked reports whether the peer has lately served bad chunks.
func (h History) Blocked() bool { return time.Now().Before(h.BlockedUntil) }

// Run saves the histories soon after a change, and now and then.
func (m *Table) Run() {
	for running := true; running; m.Sleep(200*time.Millisecond, nil) {
		running = m.Sleep(5*time.Minute, m.dirty)
		m.OnChange()
		saved := map[string]History{}
		for id, h := range m.All() {
			saved[id.String()] = h
		}
		if err := m.Save(saved); err != nil {
			m.Log.Warn("cannot save the list of peers", "error", err)
		}
	}
}

// All returns the history of each peer, brought up to now.
func (m *Table) All() map[peer.ID]History {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.age()
	all := make(map[peer.ID]History, len(m.histories))
	for id, h := range m.histories {
		if !h.Present && time.Since(h.Since) > forgetAfter || m.Network.Revoked(id) && !h.Present {
			delete(m.histories, id)
		} else {
			all[id] = *h
		}
	}
	return all
}

// age needs the mutex.
func (m *Table) age() {
	elapsed := time.Since(m.counted).Seconds()
	m.counted = time.Now()
	fade := math.Exp(-elapsed / availabilityMemory.Seconds())
	for _, h := range m.histories {
		if h.UpSeconds, h.KnownSeconds = h.UpSeconds*fade, h.KnownSeconds*fade+elapsed; h.Present {
			h.UpSeconds += elapsed
		}
	}
}
