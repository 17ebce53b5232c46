package holding

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/model/retain"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// maxCopiesTried bounds the titles that one search looks at for a second copy.
const maxCopiesTried = 16

// spot is the room that one holder has been asked to keep for a chunk.
type spot struct {
	key    chunk.Key
	size   int64
	holder peer.ID
	// others are peers that have room too, in case holder does not take it.
	others []peer.ID
	// replaces are the chunks that become spares there. Those evicted while displacing
	// is set are only in the way, and go to displaces too.
	replaces   []chunk.Key
	displaces  []displaced
	displacing bool
}

// room is how many more bytes a holder can keep firm. It needs the mutex, as do
// all that follow, down to find.
func (p *Pool) room(id peer.ID) int64 {
	if id != p.Self {
		return p.Members.Room(id)
	}
	usage := p.Store.Usage()
	return usage.Limit - (usage.Used - usage.Spare) - p.incoming
}

func (p *Pool) unable(id peer.ID) bool {
	return p.resting(id) || id == p.Self && p.Store.Usage().Limit == 0
}

func (p *Pool) sizeOf(key chunk.Key) int64 {
	if left := p.ranking.Size(key.Title) - int64(key.Index)*wire.DefaultChunkSize; left > 0 && left < wire.DefaultChunkSize {
		return store.Blocks(int(left))
	}
	return wire.DefaultChunkSize
}

// stepOf returns a chunk's step. The index of a file counts with its start, wherever it is.
func (p *Pool) stepOf(key chunk.Key) int {
	if p.Pins.inPrefix(key) {
		return 0
	}
	return retain.StepOf(int64(key.Index)*wire.DefaultChunkSize, p.ranking.Size(key.Title))
}

// firm returns the firm copies of a title that can be reached, by holder.
func (p *Pool) firm(title wire.TitleID) map[peer.ID]*chunk.Set {
	sets := p.Members.Firm.Title(title)
	maps.DeleteFunc(sets, func(id peer.ID, _ *chunk.Set) bool { return !p.lenders[id] })
	if own := p.Store.Held(title).Without(p.Store.Spares(title)); own.Len() > 0 {
		sets[p.Self] = own
	}
	return sets
}

// catchUp has the ranking look again at the titles that have changed.
func (p *Pool) catchUp() {
	if layout := p.Pins.Layout(); layout != p.layout {
		for _, planned := range p.layout.GetTitles() {
			if title, err := wire.DecodeTitleID(planned.Title); err == nil {
				p.Changed(title)
			}
		}
		p.layout = layout
	}
	p.changedMu.Lock()
	changed := p.changed
	p.changed = map[wire.TitleID]bool{}
	p.changedMu.Unlock()
	for title := range changed {
		p.ranking.Hold(title, retain.All)
		p.doubled[title] = true
	}
}

// evict takes a firm copy out of the count. The proxy's own becomes a spare now,
// and a peer's when the delivery tells it.
func (p *Pool) evict(id peer.ID, key chunk.Key, into *spot) {
	if into.displacing {
		leaving := displaced{key: key}
		if id == p.Self {
			// It is read now, since any write may evict a spare. If it cannot be, it is not handed on.
			leaving.chunk, _ = p.Store.Get(key)
		}
		into.displaces = append(into.displaces, leaving)
	}
	if into.holder, into.replaces = id, append(into.replaces, key); id != p.Self {
		p.Members.Entrust(id, key, p.sizeOf(key), false)
		return
	}
	if p.Pins.inPrefix(key) {
		p.Pins.Forget(key.Title)
	}
	p.Store.Demote(key)
}

// search looks for room among some holders, in their order. Once it has evicted
// from one, it stays with that.
type search struct {
	*Pool
	*spot
	among []peer.ID
}

func (s search) candidates() []peer.ID {
	if s.holder != "" {
		return []peer.ID{s.holder}
	}
	return s.among
}

func (s search) done() bool {
	return s.holder != "" && (s.room(s.holder) >= s.size || len(s.replaces) >= exchange.MaxReplaces)
}

// amongCopies evicts firm copies of which the neighborhood has another.
func (s search) amongCopies() bool {
	tried := 0
	for title := range s.doubled {
		sets, elsewhere := s.firm(title), false
		for id := range sets {
			others := &chunk.Set{}
			for other, set := range sets {
				if other != id {
					others.Merge(set)
				}
			}
			for index := range sets[id].Without(sets[id].Without(others)).Without(s.Pins.Share(id)[title]).All() {
				key := chunk.Key{Title: title, Index: index}
				if id == s.Self && s.Store.Pinned(key) {
					continue
				}
				if !slices.Contains(s.candidates(), id) {
					elsewhere = true
					break
				}
				sets[id].Remove(index)
				if s.evict(id, key, s.spot); s.done() {
					return true
				}
			}
		}
		if !elsewhere {
			delete(s.doubled, title)
		} else if tried++; tried == maxCopiesTried {
			break
		}
	}
	return false
}

// amongLeastWorthy evicts what ranks below a newcomer, or anything if that is nil.
func (s search) amongLeastWorthy(newcomer *retain.Part[wire.TitleID]) bool {
	var title wire.TitleID
	var sets map[peer.ID]*chunk.Set
	return s.ranking.Evict(newcomer, func(victim retain.Part[wire.TitleID]) retain.Verdict {
		if sets == nil || victim.Title != title {
			title, sets = victim.Title, s.firm(victim.Title)
		}
		for {
			id, key, left := s.lastOf(victim, sets)
			switch {
			case id == "" && left:
				return retain.Passed
			case id == "":
				return retain.Emptied
			}
			sets[id].Remove(key.Index)
			if s.evict(id, key, s.spot); s.done() {
				return retain.Enough
			}
		}
	})
}

// lastOf returns the last chunk of a step that the first possible candidate can give
// up. If there is none, left says whether the step has chunks that could go some other time.
func (s search) lastOf(victim retain.Part[wire.TitleID], sets map[peer.ID]*chunk.Set) (from peer.ID, key chunk.Key, left bool) {
	size := s.ranking.Size(victim.Title)
	inChunks := func(step int) int {
		return int((retain.StepStart(step, max(size, 1)) + wire.DefaultChunkSize - 1) / wire.DefaultChunkSize)
	}
	first, end := inChunks(victim.Step), inChunks(victim.Step+1)
	if victim.Step == retain.Steps-1 {
		end = wire.MaxChunks
	}
	prefix, promised := s.Pins.prefixOf(victim.Title, size)
	// A prefix goes last, as the step that it counts with.
	for _, inPrefix := range []bool{false, true} {
		best := -1
		for id, set := range sets {
			set = set.Without(s.Pins.Share(id)[victim.Title])
			index, ok := set.Without(ifSelf(id == s.Self, prefix)).LastIn(first, end)
			if inPrefix {
				index, ok = set.Without(set.Without(ifSelf(id == s.Self && victim.Step == 0, prefix))).LastIn(0, wire.MaxChunks)
			}
			rank := slices.Index(s.candidates(), id)
			stays := inPrefix && (promised || victim.Title == s.key.Title)
			if left = left || ok; ok && rank >= 0 && (best < 0 || rank < best) && !stays {
				best, from, key = rank, id, chunk.Key{Title: victim.Title, Index: index}
			}
		}
		if from != "" {
			break
		}
	}
	return from, key, left
}

func ifSelf(self bool, set *chunk.Set) *chunk.Set {
	if self {
		return set
	}
	return nil
}

// hold counts a spot as taken, so that no other chunk is given the same room.
func (p *Pool) hold(s *spot) *spot {
	if s.holder == p.Self {
		p.incoming += s.size
	} else {
		p.Members.Entrust(s.holder, s.key, s.size, true)
	}
	return s
}

// find returns room for a chunk among some holders, which are in order of preference:
// room that is free, or else a second copy's, or else that of the least worthy
// chunk. It returns nil if the chunk is itself the least worthy.
func (p *Pool) find(t *titles.Title, index, size int, among []peer.ID, handedOn bool) *spot {
	p.lock()
	defer p.mu.Unlock()
	s := search{p, &spot{key: t.Key(index), size: store.Blocks(size)}, slices.DeleteFunc(slices.Clone(among), p.unable)}
	if !handedOn {
		p.meet(t)
	}
	for _, id := range s.among {
		switch {
		case p.room(id) < s.size:
		case s.holder == "":
			s.holder = id
		case s.holder != p.Self && id != p.Self && len(s.others) < fallbacks-1:
			s.others = append(s.others, id)
		}
	}
	if s.holder != "" {
		return p.hold(s.spot)
	}
	p.catchUp()
	if len(s.among) == 0 || !s.amongCopies() {
		p.evicted = time.Now()
		if len(s.among) == 0 || !s.amongLeastWorthy(&retain.Part[wire.TitleID]{Title: t.ID, Step: p.stepOf(s.key)}) {
			if p.restore(s.spot); !handedOn {
				p.declined[t.ID] = time.Now()
			}
			return nil
		}
	}
	return p.hold(s.spot)
}

// introduce is meet for a caller without the mutex.
func (p *Pool) introduce(t *titles.Title) {
	p.lock()
	defer p.mu.Unlock()
	p.meet(t)
}

// meet ranks a title that comes in with no viewing counted: for another
// neighborhood, ahead of its viewer, or before its size is known.
func (p *Pool) meet(t *titles.Title) {
	if view := t.Current(); p.ranking.Size(t.ID) != view.Size || !t.Wanted() || view.IsSegment() {
		p.ranking.Assume(t.ID, view.Size, 0)
	}
}

// vacate makes room on one holder for a chunk that is pinned there. If byRank is
// set, it returns nil for a chunk that is worth less than all that is held.
func (p *Pool) vacate(id peer.ID, key chunk.Key, size int, byRank bool) *spot {
	p.lock()
	defer p.mu.Unlock()
	s := search{Pool: p, spot: &spot{key: key, size: store.Blocks(size), holder: id}}
	if s.done() || id != p.Self && p.Members.Firm.Has(id, key) {
		return p.hold(s.spot)
	}
	p.catchUp()
	if byRank && !p.admits(s.spot) {
		p.evicted, p.declined[key.Title] = time.Now(), time.Now()
		return nil
	}
	if !s.amongCopies() {
		// What leaves may find room that is free, even if it is the least worthy.
		s.displacing = true
		s.amongLeastWorthy(nil) // failing that, the holder evicts by its own order of use
	}
	return p.hold(s.spot)
}

// admits reports whether the neighborhood has room for a chunk somewhere, or holds something less worthy.
func (p *Pool) admits(newcomer *spot) bool {
	all := append(slices.Collect(maps.Keys(p.lenders)), p.Self)
	if slices.ContainsFunc(all, func(id peer.ID) bool { return p.room(id) >= newcomer.size }) {
		return true
	}
	s := search{p, &spot{key: newcomer.key}, all}
	return p.ranking.Evict(&retain.Part[wire.TitleID]{Title: s.key.Title, Step: p.stepOf(s.key)}, func(victim retain.Part[wire.TitleID]) retain.Verdict {
		switch id, _, left := s.lastOf(victim, p.firm(victim.Title)); {
		case id != "":
			return retain.Enough
		case left:
			return retain.Passed
		default:
			return retain.Emptied
		}
	})
}

// restore counts again on the chunks that a peer was not told to give up after all.
func (p *Pool) restore(s *spot) {
	for _, key := range s.replaces {
		if s.holder != p.Self && p.Members.Index.Has(s.holder, key) {
			p.Members.Entrust(s.holder, key, p.sizeOf(key), true)
		}
	}
}

// settle ends a spot, once its holder has kept the chunk or not.
func (p *Pool) settle(s *spot, kept bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.holder == p.Self {
		p.incoming -= s.size
	} else if !kept {
		p.Members.Entrust(s.holder, s.key, s.size, false)
		p.restore(s)
	}
}
