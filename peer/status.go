package peer

import (
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/version"
	"github.com/copacc/copacc/wire"
)

// Status is a peer's state, as "copeer status --json" prints it.
type Status = api.PeerStatus

// Status returns the peer's state.
func (p *Peer) Status() Status {
	caps := p.lender.Caps()
	status := Status{
		ID: p.ID(), Name: p.core.Name, Version: version.String(), Cache: p.core.Cache(),
		Received: p.core.Received.Totals(), Sources: p.core.Received.Sources(),
		Paused: caps.Paused, Private: p.config.Private, UploadRate: caps.UploadRate, Gave: p.lender.Gave(),
		Rewards: p.home.Account().GetRewards(), Credits: p.home.Account().GetCredits(),
	}
	if current, problem := p.home.State(); current != nil {
		status.Home = current.Proxy.String()
	} else if problem != nil {
		status.Problem = problem.Error()
	}
	return status
}

func (p *Peer) countPlayed(bytes int, fromDisk bool) {
	p.played.Add(int64(bytes))
	if fromDisk {
		p.fromDisk.Add(int64(bytes))
	}
}

func (p *Peer) traffic() *wire.Traffic {
	return &wire.Traffic{Gave: p.lender.Gave(), FromPeers: p.core.Received.Totals().Peers, Played: p.played.Load(), FromDisk: p.fromDisk.Load()}
}
