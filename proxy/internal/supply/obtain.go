package supply

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/proxy/internal/hedge"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

// maxTries bounds the peers, and the other proxies, that are asked for one chunk.
const maxTries = 3

// Search is a search for one chunk.
type Search struct {
	Want  exchange.Want
	Asker peer.ID
	// AsKeeper keeps the search from going to the title's keeper.
	AsKeeper bool
	// Ahead is how many more chunks the origin may be asked for with it, or -1.
	Ahead int
	// Purpose is uplink.Viewing if empty.
	Purpose uplink.Purpose
}

// Local serves a chunk from the disk. One that has only just come in is left to
// Obtain, which says truly how it came.
func (s *Supply) Local(asker node.Member, want exchange.Want) (*chunk.Chunk, error) {
	if want.Reach != wire.Reach_REACH_DISK && s.Holding.Recent.Has(want.Key) {
		return nil, &wire.Failure{Cause: wire.Cause_CAUSE_MISS}
	}
	got, err := s.Store.Get(want.Key)
	if err != nil {
		return nil, &wire.Failure{Cause: wire.Cause_CAUSE_MISS}
	} else if !s.Sharing.Choice.Multicast {
		return got, nil
	}
	got, _, err = s.Sharing.Answer(s.Titles.Get(want.Key.Title), asker.ID, want, func() (*chunk.Chunk, wire.Via, error) {
		return got, wire.Via_VIA_DISK, nil
	})
	return got, err
}

// Obtain gets a chunk for a member, or for this proxy's own gateway.
func (s *Supply) Obtain(ctx context.Context, asker node.Member, want exchange.Want) (*chunk.Chunk, wire.Via, error) {
	t := s.Titles.Get(want.Key.Title)
	if t == nil || t.Measuring() {
		if asker.Role != wire.Role_ROLE_PROXY && s.Titles.Catalog.Retired(want.Key.Title) {
			return nil, 0, titles.ErrReplaced
		}
		return nil, 0, errUnknownTitle
	}
	if want.Key.Index >= t.Current().Chunks() {
		return nil, 0, wire.Fail(wire.Cause_CAUSE_REFUSED, "the title has no chunk %d", want.Key.Index)
	}
	remote := asker.Role == wire.Role_ROLE_PROXY && asker.ID != s.Self
	if !remote {
		t.Want(nil)
		s.Holding.Pool.Watched(asker.ID, want.Viewing, t.Current(), false, 0)
	}
	if s.Sharing.Choice.Multicast && time.Until(want.Due) > time.Second {
		want.Flow = nil // the chunk may yet go to several viewers at once
	}
	return s.Sharing.Answer(t, asker.ID, want, func() (*chunk.Chunk, wire.Via, error) {
		return s.Find(ctx, t, Search{Want: want, Asker: asker.ID, AsKeeper: remote, Ahead: -1})
	})
}

// Find gets a chunk in the order of resort: memory and disk, this neighborhood's
// peers, other neighborhoods, the origin. It goes no further than the want's reach.
func (s *Supply) Find(ctx context.Context, t *titles.Title, search Search) (*chunk.Chunk, wire.Via, error) {
	key := search.Want.Key
	if got, via := s.Holding.Recent.Take(key, search.Asker); got != nil {
		return got, via, nil
	}
	if got, err := s.Store.Get(key); err == nil {
		return got, wire.Via_VIA_DISK, nil
	}
	search.Want.Size, search.Want.Progress = t.Current().ChunkLength(key.Index), nil

	caches := s.cachesOf(ctx, t, search)
	if len(caches) == 0 && search.Want.Reach == wire.Reach_REACH_ORIGIN && t.CIDs.Get(key.Index).Known() {
		// After a restart, the peers that held it are still on their way back.
		for len(caches) == 0 && s.Members.Returning() && s.Sleep(50*time.Millisecond, ctx.Done()) && ctx.Err() == nil {
			caches = s.cachesOf(ctx, t, search)
		}
	}
	var lastResort hedge.Try[found]
	if search.Want.Reach >= wire.Reach_REACH_ORIGIN {
		lastResort = func(ctx context.Context, _ *exchange.Progress) (found, error) { return s.fromUpstream(ctx, t, search) }
	}
	result, err := hedge.Race(ctx, caches, lastResort, int64(search.Want.Size), search.Want.Due, func(f found) { f.chunk.Release() })
	if err != nil && lastResort == nil && ctx.Err() == nil {
		err = wire.Fail(wire.Cause_CAUSE_MISS, "no cache within reach has it")
	}
	if err != nil {
		return nil, 0, err
	}
	switch {
	case result.entered:
		s.Holding.PassBy(ctx, t, key.Index, result.chunk, result.via, search.Want.Due)
	case result.via == wire.Via_VIA_RELAY:
		s.Holding.Keep(key, result.chunk)
	}
	s.Holding.Recent.Served(key, search.Asker)
	return result.chunk, result.via, nil
}

// found is a chunk and how it came.
type found struct {
	chunk *chunk.Chunk
	via   wire.Via
	// entered is set if it has just come from another neighborhood.
	entered bool
}

// cachesOf lists the tries at the caches that hold a chunk.
func (s *Supply) cachesOf(ctx context.Context, t *titles.Title, search Search) (tries []hedge.Try[found]) {
	key, reach := search.Want.Key, search.Want.Reach
	if reach == wire.Reach_REACH_RESCUE {
		return nil
	}
	var proxies []peer.ID
	peers := slices.DeleteFunc(s.Members.Holders(key), func(id peer.ID) bool { return id == search.Asker })
	if reach >= wire.Reach_REACH_SWARM && search.AsKeeper {
		proxies = s.Overlay.Holders(key)
	} else if reach >= wire.Reach_REACH_SWARM && len(peers) == 0 || len(peers) > 0 && !t.CIDs.Get(key.Index).Known() {
		for id, bits := range s.consult(ctx, t, key.Index/wire.PageChunks) {
			if bits.Has(key.Index) && !s.Overlay.Suspected(id) && reach >= wire.Reach_REACH_SWARM {
				proxies = append(proxies, id)
			}
		}
	}
	proxies = slices.DeleteFunc(proxies, func(id peer.ID) bool { return id == search.Asker })

	want := search.Want
	if want.CID, want.Viewing, want.Flow = t.CIDs.Get(key.Index), 0, nil; !want.CID.Known() {
		peers = nil
	}
	for _, id := range peers[:min(len(peers), maxTries)] {
		tries = append(tries, func(ctx context.Context, progress *exchange.Progress) (found, error) {
			want := want
			want.Reach, want.Progress = wire.Reach_REACH_DISK, progress
			got, err := s.FromPeer(ctx, id, want)
			return found{chunk: got, via: wire.Via_VIA_RELAY}, err
		})
	}
	for _, id := range proxies[:min(len(proxies), maxTries)] {
		tries = append(tries, func(ctx context.Context, progress *exchange.Progress) (found, error) {
			ctx, cancel := s.Overlay.While(ctx, id)
			defer cancel()
			want := want
			want.Reach, want.Progress = wire.Reach_REACH_NEIGHBORHOOD, progress
			got, _, err := s.Network.Get(ctx, id, want)
			if wire.CauseOf(err) == wire.Cause_CAUSE_MISS {
				s.Overlay.Index.Remove(id, key)
			}
			return found{got, wire.Via_VIA_RELAY, true}, err
		})
	}
	return tries
}

// FromPeer gets a chunk from one of this neighborhood's peers, and learns from a failure.
func (s *Supply) FromPeer(ctx context.Context, id peer.ID, want exchange.Want) (*chunk.Chunk, error) {
	got, _, err := s.Network.Get(ctx, id, want)
	if errors.Is(err, exchange.ErrBadChunk) {
		s.Accuse(id, want.Key)
	} else if wire.CauseOf(err) == wire.Cause_CAUSE_MISS && s.Members.Serves(id) {
		s.Members.Index.Remove(id, want.Key)
	}
	return got, err
}

// fromUpstream gets a chunk from the title's keeper, or as the keeper from the origin.
func (s *Supply) fromUpstream(ctx context.Context, t *titles.Title, search Search) (result found, err error) {
	if !search.AsKeeper {
		want := search.Want
		want.CID, want.Viewing = t.CIDs.Get(want.Key.Index), s.Sharing.Alias(search.Asker, search.Want.Viewing)
		remote, err := s.Overlay.ViaKeeper(ctx, t.Name, func(ctx context.Context, keeper peer.ID) error {
			return s.introduce(ctx, keeper, t, func() (err error) {
				result.chunk, result.via, err = s.Network.Get(ctx, keeper, want)
				if isDenial(err) && s.presentViewer(ctx, keeper, t, search.Asker) {
					result.chunk, result.via, err = s.Network.Get(ctx, keeper, want)
				}
				return err
			})
		})
		if cause := wire.CauseOf(err); cause == wire.Cause_CAUSE_CHANGED || isDenial(err) {
			t.Trust(0)
		}
		if result.entered = true; remote {
			result.via = max(result.via, wire.Via_VIA_RELAY)
			return result, err
		}
	}
	// It may have come in while the caches were being tried.
	if got, via := s.Holding.Recent.Take(search.Want.Key, search.Asker); got != nil {
		return found{chunk: got, via: via}, nil
	}
	ahead, err := s.Sharing.Admit(t, search.Asker, search.Want, search.Ahead)
	if err != nil {
		return result, err
	}
	file, err := t.Source(keeping{s, t})
	if err != nil {
		return result, err
	}
	began := time.Now()
	want := origin.Want{
		Due: search.Want.Due, Purpose: search.Purpose, Member: search.Asker.String(), Ahead: ahead, Viewer: t.Viewer(search.Asker), Flow: search.Want.Flow,
	}
	got, err := file.Chunk(ctx, search.Want.Key.Index, want)
	// A member's players share its wants, and one's refusal must not stop another.
	for isDenial(err) && want.Viewer != nil {
		if s.grants.Withdraw(t.ID, want.Viewer.Digest()); !t.DropViewer(search.Asker, want.Viewer) {
			break
		}
		want.Viewer = t.Viewer(search.Asker)
		got, err = file.Chunk(ctx, search.Want.Key.Index, want)
	}
	s.Sharing.Fetched(time.Since(began))
	if isDenial(err) {
		s.deny(t, want.Viewer, err)
	} else if err != nil && (wire.CauseOf(err) == wire.Cause_CAUSE_CHANGED || s.Titles.Get(t.ID) == nil) {
		s.retireChanged(t)
		err = titles.ErrReplaced
	}
	// One that the origin client still had in memory has not been placed this time.
	return found{chunk: got, via: wire.Via_VIA_ORIGIN, entered: err == nil && !s.Holding.Recent.Has(search.Want.Key)}, err
}

// presentViewer tells a keeper with which credentials a member reads a title, and
// reports whether the origin accepts them. A keeper that has just taken over has none.
func (s *Supply) presentViewer(ctx context.Context, keeper peer.ID, t *titles.Title, member peer.ID) bool {
	viewer := t.Viewer(member)
	if viewer == nil || !viewer.Personal() && !t.Sealed() {
		return false
	}
	resolve := &wire.Resolve{Name: viewer.Name.Address(), Segment: true, Request: &wire.Request{Fields: exchange.Fields(viewer.Header)}}
	answer, body, err := s.Network.AskFor(ctx, keeper, &wire.Question{Kind: &wire.Question_Resolve{Resolve: resolve}})
	if body != nil {
		_ = body.Close()
	}
	return err == nil && answer.GetResolved().GetRecord() != nil
}

// Accuse has a peer checked that is said to have spoilt a chunk whose CID is known.
func (s *Supply) Accuse(id peer.ID, key chunk.Key) {
	if t := s.Titles.Get(key.Title); t != nil && key.Index < t.Current().Chunks() && t.CIDs.Get(key.Index).Known() {
		s.Members.Investigate(id, exchange.Want{Key: key, Size: t.Current().ChunkLength(key.Index), CID: t.CIDs.Get(key.Index)})
	}
}
