package peer

import (
	"context"
	"errors"
	"net/http"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/player"
	"github.com/copacc/copacc/internal/web"
	"github.com/copacc/copacc/peer/internal/home"
	"github.com/copacc/copacc/wire"
)

// listen sets up the gateway, the page and the controls.
func (p *Peer) listen() error {
	s, err := gateway.Listen(gateway.Config{
		Addr: p.config.HTTP, Token: p.core.Dir.Token(), Hosts: p.config.AllowHosts, Origins: p.config.AllowOrigins,
		Library: p.lookup, Finder: p.lookup, Fetcher: p.fetcher, Page: web.Peer(), Metrics: p.core.Metrics, Ready: p.ready, Log: p.core.Log,
	})
	if err != nil {
		return err
	}
	p.gateway = s
	p.core.Counter("sent_bytes_total", "Video bytes sent to other nodes.", nil, p.lender.Gave)
	p.core.Counter("played_bytes_total", "Video bytes handed to players.", nil, p.played.Load)
	p.core.Gauge("unvouched_pages", "Pages with chunks for which the peer has no signed CID yet, to show neighbours that have no proxy.", p.backfill.Len)
	p.core.Gauge("attached", "1 while a proxy answers.", func() int64 { return int64(min(1, len(p.lookup.Upstream()))) })

	gateway.Control(s, "/api/doctor", p.diagnose)
	gateway.View(s, "/api/status", func(*http.Request) (Status, error) { return p.Status(), nil })
	gateway.View(s, "/api/viewing", p.viewing)
	gateway.Control(s, "/api/prepare", p.prepare)
	gateway.Control(s, "/api/settings", func(_ context.Context, settings api.Settings) (Status, error) {
		err := p.lender.Change(settings)
		return p.Status(), err
	})
	gateway.Control(s, "/api/join", func(ctx context.Context, request api.JoinRequest) (api.Empty, error) {
		defer p.home.Restart()
		return api.Empty{}, gateway.Refuse(home.Join(ctx, p.core, request.Invite))
	})
	gateway.Control(s, "/api/leave", func(context.Context, api.Empty) (api.Empty, error) {
		defer p.home.Restart()
		p.lender.Unpin()
		return api.Empty{}, gateway.Refuse(leave(p.core))
	})
	gateway.Control(s, "/api/open", func(ctx context.Context, request api.OpenRequest) (api.Empty, error) {
		n, err := name.Parse(request.Name)
		if err != nil {
			return api.Empty{}, err
		}
		return api.Empty{}, player.Launch(player.At(s.URL(), n.String(), s.Subtitles(ctx, n).Names()))
	})
	return nil
}

// ready waits for the first round of tries at a proxy, so that a peer that says
// it is ready is in the index if it can be.
func (p *Peer) ready() error {
	switch current, problem := p.home.State(); {
	case current == nil && problem == nil:
		return errors.New("looking for a proxy")
	case home.Excluded(problem):
		return problem
	}
	return nil
}

func (p *Peer) viewing(r *http.Request) (*api.Viewing, error) {
	n, err := name.Parse(r.URL.Query().Get("name"))
	if err != nil {
		return nil, err
	}
	p.fetcher.AwaitTimeline(r.Context(), n.String())
	viewing := p.fetcher.Describe(n.String())
	if viewing == nil {
		return nil, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "nobody is watching %s here", n.Display())
	}
	for i, supplier := range viewing.Suppliers {
		viewing.Suppliers[i].Name = p.lookup.NameOf(supplier.ID)
	}
	return viewing, nil
}
