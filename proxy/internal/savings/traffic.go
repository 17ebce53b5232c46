package savings

import (
	"sync/atomic"

	"github.com/copacc/copacc/wire"
)

// Traffic counts video bytes since start, beyond what the proxy has received.
type Traffic struct {
	ToPeers, ToProxies atomic.Int64
	// Gateway went to players on the proxy's own gateway.
	Gateway atomic.Int64
	// Of what it has received, so much was for spot checks.
	CheckedPeers, CheckedProxies atomic.Int64
	// The rest are as the peers report them.
	PeerToPeer, Played, OwnDisk atomic.Int64
}

// Sent counts bytes that went to another node.
func (t *Traffic) Sent(toProxy bool, bytes int) { add(toProxy, &t.ToProxies, &t.ToPeers, bytes) }

// LastHopShare returns what the proxy has sent to its peers, for each byte that its
// neighborhood has played. Viewers on its gateway, and peers that serve each other, lower it.
func (t *Traffic) LastHopShare() float64 {
	return min(float64(t.ToPeers.Load())/float64(max(t.Played.Load()+t.Gateway.Load(), 1)), 1)
}

// Checked counts bytes that came in for a spot check.
func (t *Traffic) Checked(fromProxy bool, bytes int) {
	add(fromProxy, &t.CheckedProxies, &t.CheckedPeers, bytes)
}

func add(proxy bool, proxies, peers *atomic.Int64, bytes int) {
	if proxy {
		proxies.Add(int64(bytes))
	} else {
		peers.Add(int64(bytes))
	}
}

// maxReported bounds each figure of one report, which covers a few seconds.
const maxReported = 1 << 36

// Reported counts what a peer reports.
func (t *Traffic) Reported(r *wire.Traffic) {
	t.PeerToPeer.Add(min(max(r.GetFromPeers(), 0), maxReported))
	t.Played.Add(min(max(r.GetPlayed(), 0), maxReported))
	t.OwnDisk.Add(min(max(r.GetFromDisk(), 0), maxReported))
}
