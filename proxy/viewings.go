package proxy

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/model/retain"
	"github.com/copacc/copacc/wire"
)

// observe passes news of a viewing to those who count and share them. The
// viewer is a peer, or the proxy itself for a player on its gateway.
func (p *Proxy) observe(viewer peer.ID, before, now *wire.Viewing) {
	id, err := wire.DecodeTitleID(now.Title)
	if err != nil {
		return
	}
	t := p.titles.Get(id)
	if t == nil {
		// A title that has been replaced can only stop being watched.
		p.sharing.Leave(viewer, now.Id)
		return
	}
	if !t.Measuring() {
		p.holding.Pool.Watched(viewer, now.Id, t.Current(), now.Ended, retain.Mask(now.Played))
	}
	p.planning.Observe(viewer, t, now)
	p.sharing.Observe(viewer, t, now)
	if !browse.IsSidecar(t.Name.Path) {
		p.savings.Observe(before, now)
	}
}

// watchOwnViewings does for the proxy's own gateway what reports do for peers.
func (p *Proxy) watchOwnViewings() {
	known := map[uint32]*wire.Viewing{}
	for wait := time.Hour; p.core.Sleep(wait, p.viewings) && p.core.Sleep(20*time.Millisecond, nil); {
		for _, v := range p.fetcher.Viewings() {
			if before := known[v.Id]; !proto.Equal(before, v) {
				p.observe(p.id, before, v)
			}
			if known[v.Id] = v; v.Ended {
				delete(known, v.Id)
			}
		}
		if wait = time.Hour; len(known) > 0 {
			wait = wire.Heartbeat
		}
	}
}
