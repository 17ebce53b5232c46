package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/web"
	"github.com/copacc/copacc/proxy/internal/front"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/origin"
)

// listen sets up the gateway, the dashboard and the controls.
func (p *Proxy) listen() error {
	sites := front.New(front.Config{
		Library: func(host string) *origin.Library { return p.libraries.Fronting(host) }, Log: p.core.Log,
		Play: func(w http.ResponseWriter, r *http.Request, n name.Name) bool { return p.gateway.ServeAsSite(w, r, n) },
	})
	s, err := gateway.Listen(gateway.Config{
		TLS: gateway.TLS(p.config.HTTPS), Front: sites.Serve,
		Addr: p.config.HTTP, Token: p.core.Dir.Token(), Hosts: p.config.AllowHosts, Origins: p.config.AllowOrigins, VideosOnlyIfRelayed: true,
		Library: p.own(), Finder: p.listings, Fetcher: p.fetcher, Page: web.Proxy(), Metrics: p.core.Metrics, Started: p.serving, Ready: p.ready, Log: p.core.Log,
	})
	if err != nil {
		return err
	}
	p.gateway = s
	gateway.Control(s, "/api/doctor", p.diagnose)
	gateway.View(s, "/api/status", func(*http.Request) (Status, error) { return p.Status(), nil })
	gateway.Control(s, "/api/invite", p.invite)
	gateway.Control(s, "/api/withdraw", func(_ context.Context, request api.WithdrawRequest) (api.Empty, error) {
		return api.Empty{}, gateway.Refuse(p.Withdraw(request.Invite))
	})
	gateway.Control(s, "/api/revoke", func(_ context.Context, request api.RevokeRequest) (api.Empty, error) {
		return api.Empty{}, gateway.Refuse(p.Revoke(request.ID))
	})
	gateway.Control(s, "/api/prefetch", func(ctx context.Context, request api.PrefetchRequest) (api.PrefetchReply, error) {
		files, err := p.Prefetch(ctx, request.Names...)
		return api.PrefetchReply{Files: files}, err
	})
	routeJobs(s, p.jobs)
	gateway.Control(s, "/api/purge", func(ctx context.Context, request api.PurgeRequest) (Purged, error) {
		return p.Purge(ctx, request.Names...)
	})
	gateway.Control(s, "/api/reload", p.reload)
	s.Download("/api/backup", p.Backup)
	gateway.Control(s, "/api/replan", func(ctx context.Context, _ api.Empty) (Plan, error) { return p.Replan(ctx) })
	gateway.View(s, "/api/dashboard", func(r *http.Request) (api.Dashboard, error) {
		d, err := p.savings.Dashboard(r.URL.Query().Get("span"), p.Status)
		if err == nil {
			err = p.rewards.Describe(&d)
		}
		return d, err
	})
	p.export("credits.csv", "text/csv; charset=utf-8", p.rewards.WriteCSV)
	p.export("credits.json", "application/json", p.rewards.WriteJSON)
	return nil
}

// export offers the ledger as a download.
func (p *Proxy) export(file, contentType string, write func(io.Writer) error) {
	p.gateway.Inspect("/api/"+file, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("Content-Disposition", `attachment; filename="`+file+`"`)
		w.Header().Set("Cache-Control", "no-store")
		if err := write(w); err != nil {
			p.core.Log.Warn("an export of the ledger broke off", "error", err)
			panic(http.ErrAbortHandler) // so that half a ledger never passes for all of it
		}
	}))
}

// ready waits for the first election, so that a proxy that says it is ready
// knows the others, and does not fetch what they hold.
func (p *Proxy) ready() error {
	select {
	case <-p.serving:
	default:
		return errors.New("joining the other proxies, or asking them what is new")
	}
	if time.Since(p.started) > members.ReturnWithin {
		return nil
	}
	view := p.overlay.View()
	if view.Coordinator == "" || len(view.Members) < len(p.core.Node.Proxies()) && time.Since(p.started) < members.ReturnWithin/2 {
		return errors.New("looking for the other proxies")
	}
	return nil
}

func (p *Proxy) invite(_ context.Context, request api.InviteRequest) (reply api.InviteReply, err error) {
	life := DefaultInviteLife
	if request.TTL != "" {
		if life, err = time.ParseDuration(request.TTL); err != nil {
			return reply, gateway.Refuse(fmt.Errorf("%q is not a time; write it like 24h or 30m", request.TTL))
		}
	}
	if request.Proxy {
		reply.Invite, err = p.InviteProxy(life)
	} else {
		reply.Invite, err = p.InvitePeer(life)
	}
	return reply, gateway.Refuse(err)
}
