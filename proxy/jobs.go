package proxy

import (
	"context"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/prefetch"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

// sizesWithin bounds how long a survey asks for the sizes that listings leave out.
const sizesWithin = 3 * time.Second

func (p *Proxy) openJobs(env process.Env, _ swarm, _ *supply.News) error {
	const key = "prefetch"
	var saved []prefetch.Order
	err := daemon.LoadJSON(p.core, key, &saved)
	p.jobs = prefetch.New(prefetch.Config{
		Env: env, Caches: caches{p.own(), p.core, p.holding, p.members, p.uplink, p.Prefetch},
		Saved: saved, Save: func(orders []prefetch.Order) error { return daemon.SaveJSON(p.core, key, orders) },
	})
	return err
}

func routeJobs(s *gateway.Server, jobs *prefetch.Jobs) {
	gateway.View(s, "/api/jobs", func(*http.Request) (api.Jobs, error) { return jobs.List(), nil })
	gateway.Control(s, "/api/jobs", jobs.Add)
	gateway.Control(s, "/api/jobs/cancel", func(_ context.Context, request api.CancelRequest) (api.Empty, error) {
		return api.Empty{}, jobs.Cancel(request.ID)
	})
}

// caches is the neighborhood as a prefetch with a deadline sees it.
type caches struct {
	ownNetwork
	core     *daemon.Core
	holding  *holding.Holding
	members  *members.Table
	uplink   *uplink.Link
	prefetch func(context.Context, ...string) ([]Prefetched, error)
}

func (c caches) Fill(ctx context.Context, names []string) error {
	_, err := c.prefetch(ctx, names...)
	return err
}

func (c caches) Held(n name.Name) (size, held int64, known bool) {
	t := c.titles.Named(c.titles.Libraries.Identity(n))
	if t == nil {
		return 0, 0, false
	}
	return t.Current().Size, heldBytes(c.holding, t), true
}

func (c caches) Room() int64 {
	room := c.core.Store.Usage().Limit
	for _, lender := range c.members.Lenders() {
		room += int64(lender.Chunks) * wire.DefaultChunkSize
	}
	return room
}

func (c caches) Fetched() int64 {
	received := c.core.Received.Totals()
	return received.Origin + received.Proxies
}

func (c caches) Cap(at time.Time) units.Rate { return c.uplink.Cap(at) }

// Survey takes sizes from the listings, and asks for a while about the files that have none there.
func (c caches) Survey(ctx context.Context, names []string) ([]prefetch.File, error) {
	files := []prefetch.File{}
	list := func(file gateway.Listed) bool {
		library := c.titles.Libraries.Get(file.Library)
		if browse.IsPlaylist(file.Path) {
			return false
		}
		files = append(files, prefetch.File{Name: file.Name, Size: file.Size, Capped: library != nil && library.URL(file.Name) != nil})
		return true
	}
	walk := &expansion{ownNetwork: c.ownNetwork, seen: map[string]bool{}, skip: list, visit: func(_ context.Context, r supply.Resolution) error {
		list(gateway.Listed{Name: r.Address, Size: r.Title.Current().Size})
		return nil
	}}
	if err := walk.expand(ctx, names); err != nil {
		return nil, err
	}
	asking, cancel := context.WithTimeout(ctx, sizesWithin)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(prefetchWorkers)
	for _, file := range files {
		if _, _, known := c.Held(file.Name); !known && file.Size == 0 && asking.Err() == nil {
			group.Go(func() error {
				_, err := c.resolveBehind(asking, file.Name.Address())
				return err
			})
		}
	}
	_ = group.Wait() // a size that stays unknown is estimated
	return files, ctx.Err()
}
