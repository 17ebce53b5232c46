// Package takedown is a proxy's side of purging. It finds the versions under a
// name, passes purges on to its peers and to the other proxies, and says who has
// confirmed them.
package takedown

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/purge"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// catchUpWithin is how long a starting proxy waits to hear what was purged.
	catchUpWithin = 2 * time.Second
	// confirmWithin is how long a member has to confirm.
	confirmWithin = 10 * time.Second
	// Members that lack a purge are looked for every retryEvery. One that runs
	// release 1 is left alone for retryOldAfter.
	retryEvery    = 5 * time.Second
	retryOldAfter = 10 * time.Minute
)

// Playlists are those that the proxy keeps.
type Playlists interface {
	Playlists(prefix string) []string
	ForgetPlaylists(names []string) error
}

// Config sets up a Takedown.
type Config struct {
	Core    *daemon.Core
	Titles  *titles.Table
	Members *members.Table
	Overlay *overlay.Overlay
	Supply  Playlists
}

// Takedown issues purges, and carries out those of other proxies.
type Takedown struct {
	Config
	log *purge.Log
}

// Open reads the proxy's purges.
func Open(config Config) (t *Takedown, err error) {
	t = &Takedown{Config: config}
	if t.log, err = purge.Open(config.Core, t.drop); err != nil {
		return nil, err
	}
	t.log.Spread = func() []*wire.Confirmation { return t.tellPeers(t.Core.Ctx) }
	return t, nil
}

// Start returns when the proxy has asked what was purged while it was away: of the
// other proxies, or of its peers if none of those answers.
func (t *Takedown) Start(ctx context.Context) {
	t.log.Serve(func(node.Member) bool { return true })
	for _, ids := range [][]peer.ID{t.otherProxies(), t.Core.Node.Neighbours()} {
		asking, cancel := context.WithTimeout(ctx, catchUpWithin)
		failures := t.log.SyncAll(asking, ids)
		if cancel(); len(ids) == 0 || len(failures) < len(ids) {
			break
		}
	}
	t.Core.Go(func() { t.log.Run(func() bool { return true }) })
	t.Core.Go(t.spread)
	t.DropUnsealed()
}

// DropUnsealed purges each guarded library of which caches may hold plain copies,
// from the time when any member could watch it.
func (t *Takedown) DropUnsealed() {
	for _, library := range t.Titles.Libraries.Names() {
		if !t.Titles.Libraries.Get(library).Guarded() {
			continue
		}
		p := &wire.Purge{Name: name.Name{Library: library}.String()}
		versions, err := t.Titles.Catalog.Versions(p.Name)
		for _, v := range versions {
			if record, _ := t.Titles.Catalog.Record(v.ID); record != nil && !record.Manifest.Sealed { // a damaged one is never served
				p.Titles = append(p.Titles, v.ID[:])
			}
		}
		if err == nil && len(p.Titles)+len(t.playlists(p)) > 0 {
			t.Core.Log.Info("purging what was cached before access = origin", "library", library)
			err = t.log.Issue(p)
		}
		if err != nil {
			t.Core.Log.Warn("cannot purge what was cached before access = origin", "library", library, "error", err)
		}
	}
}

func (t *Takedown) otherProxies() []peer.ID {
	return slices.DeleteFunc(t.Core.Node.Proxies(), func(id peer.ID) bool { return id == t.Core.Node.ID() })
}

// spread passes purges on to the peers that are here and the proxies that are live.
func (t *Takedown) spread() {
	old := map[peer.ID]time.Time{}
	for t.Core.Sleep(retryEvery, t.log.Grown) {
		maps.DeleteFunc(old, func(_ peer.ID, tried time.Time) bool { return time.Since(tried) > retryOldAfter })
		behind := slices.DeleteFunc(append(t.Overlay.View().IDs(), t.Members.Here()...), func(id peer.ID) bool {
			return id == t.Core.Node.ID() || t.log.Told(id) || !old[id].IsZero()
		})
		ctx, cancel := context.WithTimeout(t.Core.Ctx, confirmWithin)
		for id, err := range t.log.SyncAll(ctx, behind) {
			if errors.Is(err, purge.ErrUnsupported) {
				old[id] = time.Now()
			}
		}
		cancel()
	}
}

// drop deletes what purges cover, and returns the titles that they did not list.
func (t *Takedown) drop(purges []*wire.Purge) (unlisted []wire.TitleID, err error) {
	gone := purge.Titles(purges)
	for _, p := range purges {
		if p.Name == "" {
			continue
		}
		versions, err := t.Titles.Catalog.Versions(purge.Prefix(p))
		if err != nil {
			return nil, err
		}
		for name, v := range versions {
			if !gone[v.ID] && purge.Covers(p, name, v.SeenUnixMs) && !t.Titles.Catalog.Retired(v.ID) {
				gone[v.ID], unlisted = true, append(unlisted, v.ID)
			}
		}
		if err := t.Supply.ForgetPlaylists(t.playlists(p)); err != nil {
			return nil, err
		}
	}
	ids := slices.Collect(maps.Keys(gone))
	t.Core.Store.Purge(ids...)
	return unlisted, t.Titles.RetireAll(ids)
}

func (t *Takedown) playlists(p *wire.Purge) []string {
	return slices.DeleteFunc(t.Supply.Playlists(purge.Prefix(p)), func(name string) bool { return !purge.Names(p, name) })
}

// Deleted purges a file that its origin no longer has.
func (t *Takedown) Deleted(n name.Name) {
	p := &wire.Purge{Name: n.String(), Deleted: true}
	if v, known := t.Titles.Catalog.Latest(p.Name); known {
		p.Titles, p.UnixMs = [][]byte{v.ID[:]}, v.SeenUnixMs
		if n.Query != "" {
			p.Name = "" // it may hold a viewer's token, which is not for every member
		}
	}
	if err := t.log.Issue(p); err != nil {
		t.Core.Log.Warn("cannot purge a deleted file", "name", n.Display(), "error", err)
	}
}

// Purge removes files and folders, given in wire form or as origins' URLs, from
// every cache. It returns when each member has confirmed or has had its time.
func (t *Takedown) Purge(ctx context.Context, names []string) (reply api.PurgeReply, err error) {
	var purges []*wire.Purge
	for _, text := range names {
		p, purged, err := t.describe(text)
		if err != nil {
			return reply, err
		}
		purges, reply.Names = append(purges, p), append(reply.Names, purged)
	}
	if err := t.log.Issue(purges...); err != nil {
		return reply, fmt.Errorf("cannot record the purge: %w; free some space on the data directory's disk, and purge again", err)
	}
	for _, purged := range reply.Names {
		t.Core.Log.Info("purged", "name", purged.Name)
	}
	reply.Confirmed, reply.Pending = []api.PurgeMember{}, []api.PurgeMember{}
	for _, m := range t.confirm(ctx) {
		if m.Why == "" {
			reply.Confirmed = append(reply.Confirmed, m)
		} else {
			reply.Pending = append(reply.Pending, m)
		}
	}
	return reply, nil
}

// describe returns the purge of a name, with the versions that are known here.
func (t *Takedown) describe(text string) (*wire.Purge, api.Purged, error) {
	n, err := t.Titles.Libraries.Parse(text)
	if err != nil {
		return nil, api.Purged{}, err
	}
	n = t.Titles.Libraries.Identity(n)
	p := &wire.Purge{Name: n.String()}
	versions, err := t.Titles.Catalog.Versions(p.Name)
	purged := api.Purged{Name: n.Display(), Files: len(t.playlists(p))}
	for name, v := range versions {
		if purge.Names(p, name) {
			if p.Titles = append(p.Titles, v.ID[:]); !t.Titles.Catalog.Retired(v.ID) {
				purged.Files++
			}
		}
	}
	libraries, allLive := t.Overlay.Libraries(), len(t.Overlay.View().Members) >= len(t.Core.Node.Proxies())
	switch {
	case err != nil || purged.Files > 0:
	case allLive && len(versions) == 0 && !slices.Contains(libraries, n.Library):
		err = wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "there is no library named %q, so nothing was purged; the libraries are %q", n.Library, libraries)
	case !n.IsFolder() && len(p.Titles) == 0:
		if under, _ := t.Titles.Catalog.Current(p.Name + "/"); len(under) > 0 {
			err = wire.Fail(wire.Cause_CAUSE_REFUSED, "%s is a folder, so nothing was purged; end its name with / to purge all that is in it", n.Display())
		}
	}
	return p, purged, err
}

// confirm brings every member that answers up to date, and lists all members.
func (t *Takedown) confirm(ctx context.Context) []api.PurgeMember {
	// The other proxies go first, since they may know further versions.
	first, cancel := context.WithTimeout(ctx, confirmWithin)
	defer cancel()
	failures := t.log.SyncAll(first, t.otherProxies())

	var mu sync.Mutex
	all := map[peer.ID]api.PurgeMember{}
	note := func(role string, confirmations ...*wire.Confirmation) {
		mu.Lock()
		defer mu.Unlock()
		for _, c := range confirmations {
			// A peer that has moved is known to two proxies.
			if id := peer.ID(c.Id); all[id].ID == "" || c.Pending == "" {
				all[id] = api.PurgeMember{ID: id.String(), Name: c.Name, Role: role, Why: c.Pending}
			}
		}
	}
	note("proxy", &wire.Confirmation{Id: []byte(t.Core.Node.ID()), Name: t.Core.Name})
	second, cancel := context.WithTimeout(ctx, 2*confirmWithin)
	defer cancel()
	var calls sync.WaitGroup
	for _, id := range t.otherProxies() {
		calls.Go(func() {
			var peers []*wire.Confirmation
			err := failures[id]
			if err == nil {
				peers, err = t.log.SyncPeersOf(second, id)
			}
			note("proxy", &wire.Confirmation{Id: []byte(id), Name: t.Overlay.View().Member(id).GetName(), Pending: why(err)})
			note("peer", peers...)
		})
	}
	note("peer", t.tellPeers(ctx)...)
	calls.Wait()
	return slices.SortedFunc(maps.Values(all), func(a, b api.PurgeMember) int {
		return cmp.Or(cmp.Compare(b.Role, a.Role), cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
}

// tellPeers brings the peers that are here up to date, and lists all that this proxy knows.
func (t *Takedown) tellPeers(ctx context.Context) (peers []*wire.Confirmation) {
	ctx, cancel := context.WithTimeout(ctx, confirmWithin)
	defer cancel()
	here := t.Members.Here()
	failures := t.log.SyncAll(ctx, slices.DeleteFunc(slices.Clone(here), t.log.Told))
	for id, h := range t.Members.All() {
		c := &wire.Confirmation{Id: []byte(id), Name: h.Name, Pending: why(failures[id])}
		if !slices.Contains(here, id) && !t.log.Told(id) {
			c.Pending = "is switched off or away"
		}
		peers = append(peers, c)
	}
	return peers
}

func why(failure error) string {
	switch {
	case failure == nil:
		return ""
	case errors.Is(failure, purge.ErrUnsupported):
		return failure.Error()
	}
	return "does not answer"
}
