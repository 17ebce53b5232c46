package supply

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

const (
	// A player counts as reading on once it has asked for steadyAfter segments in a
	// row. It opens two of each rendition that it only probes.
	steadyAfter = 3
	// maxStreaks bounds the players that are followed.
	maxStreaks = 4096
	// An origin that answers within nearOrigin leaves no gap worth filling.
	nearOrigin = 10 * time.Millisecond
	// aheadDue is the next segment's deadline until its player asks for it, and
	// aheadLife how long the segment before it is waited for.
	aheadDue  = 15 * time.Second
	aheadLife = time.Minute
)

// streaks counts the segments that each member has asked for in a row, under the
// name of the one that would follow.
type streaks struct {
	mu     sync.Mutex
	counts map[streak]int
}

type streak struct {
	member peer.ID
	next   name.Name
}

func (s *streaks) extend(member peer.ID, asked, next name.Name) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.counts == nil || len(s.counts) >= maxStreaks {
		s.counts = map[streak]int{}
	}
	count := s.counts[streak{member, asked}] + 1
	delete(s.counts, streak{member, asked})
	s.counts[streak{member, next}] = max(count, s.counts[streak{member, next}])
	return count
}

// readAhead has the segment after t fetched for a player that reads on, so that the
// uplink does not stand idle for a round trip between the two. An address with a
// token is left out, since the next segment's token is not known.
func (s *Supply) readAhead(q request, t *titles.Title) {
	if q.player == nil || q.use.Purpose != "" || q.library == nil || q.asked.Canonical() != q.identity || t.Stored().GetNoStore() {
		return
	}
	next, listed := s.Titles.Parts.Next(q.identity)
	if !listed || s.streaks.extend(q.from, q.identity, next.Canonical()) < steadyAfter || q.library.TimeFor(0) < nearOrigin {
		return
	}
	player := &wire.Request{Fields: exchange.Fields(q.viewer.Header)}
	s.Go(func() {
		ctx, cancel := context.WithTimeout(s.Ctx, aheadLife)
		defer cancel()
		for !s.nearlyRead(t, q.library) {
			if !s.Sleep(max(q.library.TimeFor(0)/4, 5*nearOrigin), ctx.Done()) || ctx.Err() != nil {
				return
			}
		}
		due := time.Now().Add(aheadDue)
		r, err := s.ResolveRequest(ctx, q.from, next.Address(), player, origin.Want{Due: due, Purpose: uplink.ReadAhead})
		if r.close(); err != nil || r.Title == nil || r.Title.Stored().GetNoStore() {
			return // its player will be told
		}
		for index, count := 0, r.Title.Current().Chunks(); index < count && err == nil; index++ {
			if !(keeping{s, r.Title}).Held(index) {
				want := exchange.Want{Key: r.Title.Key(index), Due: due, Reach: wire.Reach_REACH_ORIGIN}
				got, _, failure := s.Find(ctx, r.Title, Search{Want: want, Asker: q.from, Ahead: -1, Purpose: uplink.ReadAhead})
				got.Release()
				err = failure
			}
		}
	})
}

// nearlyRead reports whether the rest of a title takes about a round trip at most.
func (s *Supply) nearlyRead(t *titles.Title, library *origin.Library) bool {
	view, left := t.Current(), int64(0)
	for index := range view.Chunks() {
		if !(keeping{s, t}).Held(index) {
			left += int64(view.ChunkLength(index))
		}
	}
	return library.TimeFor(left) <= 3*library.TimeFor(0)
}
