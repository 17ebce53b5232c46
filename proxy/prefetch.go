package proxy

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/planning"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

const (
	prefetchWorkers = 8
	// maxPlaylistDepth is how far playlists that list playlists are followed.
	maxPlaylistDepth = 2
)

// Prefetched says how much of a file the neighborhood's caches hold.
type Prefetched = api.Prefetched

// Prefetch fills the neighborhood's caches with files, folders or the renditions
// of playlists, and returns when they are filled. Names are "LIBRARY/path" or an
// origin's own URLs. What the caches have no room for is left at the origin.
func (p *Proxy) Prefetch(ctx context.Context, names ...string) ([]Prefetched, error) {
	job := &prefetch{
		ownNetwork: p.own(), holding: p.holding, pins: p.pins, members: p.members, planning: p.planning, store: p.core.Store,
		seen: map[string]bool{},
	}
	job.measureRoom()
	for _, typed := range names {
		encoded, err := name.Argument(typed)
		if err == nil {
			err = job.take(ctx, encoded, 0)
		}
		if err != nil {
			return nil, err
		}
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
		view := t.Current()
		files[i] = Prefetched{Name: t.Name.Display(), Size: view.Size}
		for index := range p.holding.Held(t.ID).All() {
			if index < view.Chunks() {
				files[i].Held += int64(view.ChunkLength(index))
			}
		}
	}
	return files, nil
}

type prefetch struct {
	ownNetwork
	holding  *holding.Holding
	pins     *holding.Pins
	members  *members.Table
	planning *planning.Planner
	store    *store.Store

	seen  map[string]bool
	taken []*titles.Title
	// room is how many more chunks the caches can take.
	room int
	// short is set once a chunk has found no room.
	short bool
}

func (j *prefetch) measureRoom() {
	j.room = max(0, int(j.store.Usage().Limit/wire.DefaultChunkSize)-j.pins.Assigned(j.id))
	for _, l := range j.members.Lenders() {
		j.room += max(0, l.Chunks-j.pins.Assigned(l.ID))
	}
}

// makeRoom has a plan that leaves too little room replaced by one that expects
// the titles, and fills that.
func (j *prefetch) makeRoom(ctx context.Context) error {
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

func (j *prefetch) take(ctx context.Context, encoded string, depth int) error {
	if j.seen[encoded] {
		return nil
	}
	j.seen[encoded] = true
	r, err := j.supply.ResolveFor(ctx, encoded, origin.Want{Due: time.Now().Add(supply.BackgroundDue), Purpose: uplink.Prefetch})
	if depth == 0 && (wire.CauseOf(err) == wire.Cause_CAUSE_NOT_FOUND || wire.CauseOf(err) == wire.Cause_CAUSE_REFUSED) {
		if files, _, _ := gateway.Walk(ctx, j.ownNetwork, encoded); len(files) > 0 {
			return j.takeAll(ctx, files, 1)
		}
	}
	switch {
	case err != nil:
		return err
	case r.Title != nil:
		j.taken = append(j.taken, r.Title)
		j.planning.Prefetched(r.Title)
		return j.fill(ctx, r.Title)
	case playlist.Sniff(r.Document.Body) == playlist.None || depth > maxPlaylistDepth:
		return nil
	}
	parsed, err := titles.ParseRewritten(r.Document)
	if err != nil {
		return err
	}
	links := parsed.Playlists
	for _, rendition := range parsed.Renditions {
		for _, part := range rendition.Parts {
			links = append(links, part.URL)
		}
	}
	var files []name.Name
	for _, link := range links {
		if n, ok := titles.Linked(link); ok {
			files = append(files, n)
		}
	}
	return j.takeAll(ctx, files, depth+1)
}

func (j *prefetch) takeAll(ctx context.Context, files []name.Name, depth int) error {
	for _, n := range files {
		if err := j.take(ctx, n.Address(), depth); err != nil {
			return fmt.Errorf("%s: %w", n.Display(), err)
		}
	}
	return nil
}

func (j *prefetch) fill(ctx context.Context, t *titles.Title) error {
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
	group, filling := errgroup.WithContext(ctx)
	group.SetLimit(prefetchWorkers)
	for index := 0; index < count && filling.Err() == nil; index++ {
		key := t.Key(index)
		if len(j.members.Holders(key)) > 0 && (!j.store.Pinned(key) || j.store.Has(key)) {
			continue
		}
		group.Go(func() error {
			passed := j.store.Has(key) && !j.holding.Recent.Has(key)
			want := exchange.Want{Key: key, Due: time.Now().Add(supply.BackgroundDue), Reach: wire.Reach_REACH_ORIGIN}
			t.Want(nil)
			got, _, err := j.supply.Find(filling, t, supply.Search{Want: want, Asker: j.id, Ahead: count - 1 - index, Purpose: uplink.Prefetch})
			if err == nil && passed {
				j.holding.Place(filling, t, index, got)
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
