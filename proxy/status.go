package proxy

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/version"
)

// Status is a proxy's state, as "coproxy status --json" prints it.
type Status = api.ProxyStatus

// Status returns the proxy's state.
func (p *Proxy) Status() Status {
	view := p.overlay.View()
	status := Status{
		ID: p.ID(), Name: p.core.Name, Version: version.String(), Cache: p.core.Cache(),
		Received: p.core.Received.Totals(), Sources: p.core.Received.Sources(), Coordinator: view.Coordinator.String(),
		Peers: p.members.Describe(), Libraries: p.overlay.Libraries(), Plan: p.planning.Describe(),
		Sent: p.traffic.ToPeers.Load() + p.traffic.ToProxies.Load(), Bandwidth: int64(p.core.Client.Cap()),
	}
	for _, m := range view.Members {
		info := api.ProxyInfo{
			ID: peer.ID(m.Id).String(), Name: m.Name, Cache: api.Cache{Used: m.CacheUsed, Limit: m.CacheLimit}, Peers: int(m.Peers),
		}
		if peer.ID(m.Id) == p.id {
			info.Cache, info.Peers = status.Cache, len(status.Peers)
		}
		status.Proxies = append(status.Proxies, info)
	}
	status.Uplink = p.describeUplink(status)
	return status
}
