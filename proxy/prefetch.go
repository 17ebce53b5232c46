package proxy

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/planning"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

const prefetchWorkers = 8

// Prefetched says how much of a file the neighborhood's caches hold.
type Prefetched = api.Prefetched

// Prefetch fills the neighborhood's caches with files, folders or the renditions
// of playlists, and returns when they are filled. Names are "LIBRARY/path" or an
// origin's own URLs. What the caches have no room for is left at the origin.
func (p *Proxy) Prefetch(ctx context.Context, names ...string) ([]Prefetched, error) {
	job := &filling{
		ownNetwork: p.own(), holding: p.holding, pins: p.pins, members: p.members, planning: p.planning, store: p.core.Store,
	}
	job.measureRoom()
	walk := &expansion{ownNetwork: job.ownNetwork, seen: map[string]bool{}, visit: job.take}
	if err := walk.expand(ctx, names); err != nil {
		return nil, err
	}
	if err := job.makeRoom(ctx); err != nil {
		return nil, err
	}
	if err := p.holding.AwaitHandover(ctx); err != nil {
		return nil, err
	}
	for _, t := range job.taken {
		if err := p.holding.Deliveries.Settle(ctx, t.ID); err != nil {
			return nil, err
		}
	}
	// Counted last, since a later file may have pushed out an earlier one.
	files := make([]Prefetched, len(job.taken))
	for i, t := range job.taken {
		files[i] = Prefetched{Name: t.Name.Display(), Size: t.Current().Size, Held: heldBytes(p.holding, t)}
	}
	return files, nil
}

func heldBytes(h *holding.Holding, t *titles.Title) (held int64) {
	view := t.Current()
	for index := range h.Held(t.ID).All() {
		if index < view.Chunks() {
			held += int64(view.ChunkLength(index))
		}
	}
	return held
}

// filling is one run of Prefetch.
type filling struct {
	ownNetwork
	holding  *holding.Holding
	pins     *holding.Pins
	members  *members.Table
	planning *planning.Planner
	store    *store.Store

	taken []*titles.Title
	// room is how many more chunks the caches can take.
	room int
	// short is set once a chunk has found no room.
	short bool
}

func (j *filling) measureRoom() {
	j.room = max(0, int(j.store.Usage().Limit/wire.DefaultChunkSize)-j.pins.Assigned(j.id))
	for _, l := range j.members.Lenders() {
		j.room += max(0, l.Chunks-j.pins.Assigned(l.ID))
	}
}

// makeRoom has a plan that leaves too little room replaced by one that expects
// the titles, and fills that.
func (j *filling) makeRoom(ctx context.Context) error {
	if !j.short || j.pins.Layout().Version == 0 {
		return nil
	}
	if _, err := j.planning.Replan(ctx); err != nil {
		return err
	}
	j.measureRoom()
	for _, t := range j.taken {
		if err := j.fill(ctx, t); err != nil {
			return err
		}
	}
	return nil
}

func (j *filling) take(ctx context.Context, r supply.Resolution) error {
	j.taken = append(j.taken, r.Title)
	j.planning.Prefetched(r.Title)
	return j.fill(ctx, r.Title)
}

func (j *filling) fill(ctx context.Context, t *titles.Title) error {
	if t.Stored().GetNoStore() {
		return nil
	}
	view := t.Current()
	count := 0
	for ; count < view.Chunks(); count++ {
		key := t.Key(count)
		if planned := j.pins.Share(j.id).Has(key) || len(j.pins.Holders(key)) > 0; !planned {
			if j.room == 0 {
				j.short = true
				break
			}
			j.room--
		}
	}
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(prefetchWorkers)
	for index := 0; index < count && running.Err() == nil; index++ {
		key := t.Key(index)
		if len(j.members.Holders(key)) > 0 && (!j.store.Pinned(key) || j.store.Has(key)) {
			continue
		}
		group.Go(func() error {
			passed := j.store.Has(key) && !j.holding.Recent.Has(key)
			want := exchange.Want{Key: key, Due: time.Now().Add(supply.BackgroundDue), Reach: wire.Reach_REACH_ORIGIN}
			t.Want(nil)
			got, _, err := j.supply.Find(running, t, supply.Search{Want: want, Asker: j.id, Ahead: count - 1 - index, Purpose: uplink.Prefetch})
			if err == nil && passed {
				j.holding.Place(running, t, index, got)
			}
			got.Release()
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return j.holding.Deliveries.Settle(ctx, t.ID)
}
