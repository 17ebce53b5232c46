package proxy

import (
	"github.com/prometheus/client_golang/prometheus"
)

// registerMetrics exports this neighborhood's figures; Prometheus adds up the
// swarm's. No label names a member or a title, so the number of series is fixed.
func (p *Proxy) registerMetrics() {
	core, t := p.core, &p.traffic
	p.registerUplinkMetrics()
	for label, value := range map[string]func() int64{"peers": t.ToPeers.Load, "proxies": t.ToProxies.Load} {
		core.Counter("served_bytes_total", "Video bytes that the proxy sent, by kind of receiver.", prometheus.Labels{"to": label}, value)
	}
	for label, value := range map[string]func() int64{"peers": t.Played.Load, "gateway": t.Gateway.Load} {
		core.Counter("delivered_bytes_total", "Video bytes that reached this neighborhood's players.", prometheus.Labels{"via": label}, value)
	}
	core.Counter("peer_to_peer_bytes_total", "Video bytes that this neighborhood's peers got from each other.", nil, t.PeerToPeer.Load)
	core.Counter("own_disk_bytes_total", "Video bytes that this neighborhood's peers played from their own disks.", nil, t.OwnDisk.Load)
	core.Gauge("peers", "Peers that are attached to this proxy.", func() int64 { return int64(p.members.Count()) })
	core.Gauge("proxies", "Live proxies, this one too.", func() int64 { return int64(len(p.overlay.View().Members)) })
	core.Gauge("proxies_known", "Proxies of the swarm, live or not.", func() int64 { return int64(len(core.Node.Proxies())) })
	core.Gauge("coordinator", "1 on the coordinator.", func() int64 {
		if p.overlay.View().Coordinator == p.id {
			return 1
		}
		return 0
	})
	core.Gauge("plan_version", "The version of the plan in force.", func() int64 { return int64(p.pins.Layout().Version) })
	core.Counter("forwarded_bytes_total", "Video bytes forwarded by unicast to viewings that share a stream.", nil, p.sharing.Forwarded.Load)
	core.Counter("held_fetches_total", "Times that a fetch was put off so that more viewers could share it.", nil, p.sharing.Held.Load)
	if p.sharing.Choice.Multicast {
		const help = "Video bytes sent to the multicast group, and sent again to single peers that lost them."
		core.Counter("multicast_bytes_total", help, prometheus.Labels{"as": "cast"}, p.sharing.Cast.Load)
		core.Counter("multicast_bytes_total", help, prometheus.Labels{"as": "repair"}, p.sharing.Repaired.Load)
	}
}
