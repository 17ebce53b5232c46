package planning

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

const (
	moveWorkers = 4
	// moveTimeout bounds the reading of one chunk.
	moveTimeout = time.Minute
	// movePatience is how long Replan waits for chunks to be moved.
	movePatience = 10 * time.Second
	// moveRetries is how often a pass that has left work undone is repeated,
	// after pauses that double from firstMoveRetry.
	moveRetries    = 3
	firstMoveRetry = 200 * time.Millisecond
	// moveRest is how long a layout is left alone once those retries have failed.
	moveRest = 5 * time.Minute
	// offPeakRetry is the longest pause between passes while off-peak hours are set and chunks are missing.
	offPeakRetry = 10 * time.Minute
)

// mover copies chunks to the holders in this neighborhood that the plan names,
// from wherever the swarm has them. It uses the uplink only in off-peak hours.
type mover struct {
	*Config
	wake chan struct{}

	mu sync.Mutex
	// passed is closed when the next pass to begin has ended.
	passed chan struct{}
	// refused has the holders that have not taken a chunk in this pass, as when
	// their disks are full. Nothing more is read for them.
	refused map[peer.ID]bool
}

// move is a chunk with the holders that lack it.
type move struct {
	title *titles.Title
	index int
	to    []peer.ID
	reach wire.Reach
	// passingAt is another proxy that may still have the chunk in memory.
	passingAt peer.ID
	chunk     *chunk.Chunk
}

// look asks for a pass, and returns a channel that is closed when that has ended.
func (m *mover) look() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	daemon.Signal(m.wake)
	return m.passed
}

func (m *mover) run() {
	var last *wire.Layout
	var waiting []chan struct{}
	var restUntil time.Time
	retries := 0
	for wait := members.ReturnWithin; m.Sleep(wait, m.wake); {
		m.mu.Lock()
		waiting, m.passed, m.refused = append(waiting, m.passed), make(chan struct{}), map[peer.ID]bool{}
		m.mu.Unlock()
		layout := m.Pins.Layout()
		if layout != last {
			last, retries, restUntil = layout, 0, time.Time{}
		}
		// Other neighborhoods are asked only while the plan is new. Later, what
		// they fetch is passed on by its keeper.
		missing, failed := true, false
		if !time.Now().Before(restUntil) {
			missing, failed = m.pass(layout, retries <= moveRetries)
		}
		if wait = process.Never; failed && retries < moveRetries {
			wait, retries = firstMoveRetry<<retries, retries+1
			continue
		}
		if failed {
			restUntil = time.Now().Add(moveRest)
		}
		for _, passed := range waiting {
			close(passed)
		}
		waiting, retries = nil, moveRetries+1
		if until, set := m.OffPeak.Until(time.Now()); set && missing {
			if wait = offPeakRetry; until > 0 {
				wait = min(until, time.Hour) // the clock may be set meanwhile
			}
		}
	}
}

// pass goes through a layout once. It reports whether chunks are left that were
// out of reach, and whether any move has failed.
func (m *mover) pass(layout *wire.Layout, abroad bool) (missing, failed bool) {
	var batch []*move
	for _, planned := range layout.Titles {
		id, err := wire.DecodeTitleID(planned.Title)
		if m.Pins.Layout() != layout || m.Ctx.Err() != nil {
			return true, true
		}
		lacking := m.lacking(id)
		if err != nil || len(lacking) == 0 || m.Titles.Catalog.Retired(id) {
			continue
		}
		t := m.learn(id, peer.ID(planned.KnownBy))
		if t == nil {
			failed = true
			continue
		}
		all := &chunk.Set{}
		for _, set := range lacking {
			all.Merge(set)
		}
		_, passing, _ := chunk.DecodeHolding(planned.Passing) // it is only a hint
		for index := range all.All() {
			next := &move{title: t, index: index}
			if abroad && passing.Has(index) {
				next.passingAt = peer.ID(planned.PassingAt)
			}
			var within bool
			if next.reach, within = m.reach(t, index, abroad && planned.HeldElsewhere || next.passingAt != ""); !within {
				missing = true
				continue
			}
			for holder, set := range lacking {
				if set.Has(index) && !m.refused[holder] {
					next.to = append(next.to, holder)
				}
			}
			if len(next.to) == 0 {
				continue
			}
			if batch = append(batch, next); len(batch) < holding.ReadBatch {
				continue
			}
			if failed, batch = !m.moveAll(batch) || failed, nil; m.Pins.Layout() != layout {
				return true, true
			}
		}
	}
	failed = !m.moveAll(batch) || failed
	return missing || failed, failed
}

// lacking returns what each holder that is here has been given of a title, and lacks.
func (m *mover) lacking(title wire.TitleID) map[peer.ID]*chunk.Set {
	lacking, held := map[peer.ID]*chunk.Set{}, m.Members.Index.Title(title)
	held[m.Self] = m.Store.Held(title)
	for id, share := range m.Pins.SharesOf(title) {
		if set := share.Without(held[id]); set.Len() > 0 && (id == m.Self || m.Members.Takes(id)) {
			lacking[id] = set
		}
	}
	return lacking
}

// learn returns a title, and first gets its record if this proxy has not met it.
func (m *mover) learn(id wire.TitleID, knownBy peer.ID) *titles.Title {
	if t := m.Titles.Get(id); t != nil || knownBy == m.Self {
		return t
	}
	ctx, cancel := m.Overlay.While(m.Ctx, knownBy)
	defer cancel()
	if err := m.Supply.AskRecord(ctx, knownBy, id); err != nil {
		m.Log.Debug("cannot learn a planned title", "title", id, "cause", err)
	}
	return m.Titles.Get(id)
}

// reach returns how far one must go for a chunk, and whether that is allowed.
func (m *mover) reach(t *titles.Title, index int, abroad bool) (wire.Reach, bool) {
	key := t.Key(index)
	if index >= t.Current().Chunks() {
		return 0, false
	}
	if m.Holding.Recent.Has(key) || m.Holding.Has(key) {
		return wire.Reach_REACH_NEIGHBORHOOD, true
	}
	if until, set := m.OffPeak.Until(time.Now()); set && until == 0 {
		return wire.Reach_REACH_ORIGIN, true
	}
	return wire.Reach_REACH_SWARM, abroad
}

// moveAll makes some moves, and reports whether all have succeeded.
func (m *mover) moveAll(batch []*move) bool {
	each := func(work func(*move) error) error {
		var workers errgroup.Group
		workers.SetLimit(moveWorkers)
		for _, next := range batch {
			workers.Go(func() error { return work(next) })
		}
		return workers.Wait()
	}
	errRead := each(m.read)
	return each(m.store) == nil && errRead == nil
}

func (m *mover) read(next *move) (err error) {
	t := next.title
	ctx, cancel := context.WithTimeout(m.Ctx, moveTimeout)
	defer cancel()
	want := exchange.Want{Key: t.Key(next.index), Due: time.Now().Add(supply.BackgroundDue), Reach: next.reach}
	direct := want
	direct.CID, direct.Size, direct.Reach = t.CIDs.Get(next.index), t.Current().ChunkLength(next.index), wire.Reach_REACH_DISK
	if next.passingAt != "" && next.reach != wire.Reach_REACH_NEIGHBORHOOD {
		ctx, cancel := m.Overlay.While(ctx, next.passingAt)
		defer cancel()
		direct.Reach = wire.Reach_REACH_NEIGHBORHOOD
		if next.chunk, _, err = m.Network.Get(ctx, next.passingAt, direct); err == nil {
			_, err = t.CIDs.Set(next.index, next.chunk.CID)
			return err
		}
	} else if peers := m.Members.Holders(want.Key); len(peers) > 0 && direct.CID.Known() && !m.Store.Has(want.Key) {
		// Straight from the peer, since Find would also cache it on the proxy.
		if next.chunk, err = m.Supply.FromPeer(ctx, peers[0], direct); err == nil {
			return nil
		}
	}
	if next.chunk, _, err = m.Supply.Find(ctx, t, supply.Search{Want: want, Purpose: uplink.Prefetch}); wire.CauseOf(err) == wire.Cause_CAUSE_MISS && next.reach == wire.Reach_REACH_SWARM {
		return nil // it will be placed when it is next watched
	}
	return err
}

func (m *mover) store(next *move) (err error) {
	if next.chunk == nil {
		return nil
	}
	defer next.chunk.Release()
	key := next.title.Key(next.index)
	// What has come from afar has been sent on its way already.
	if next.reach != wire.Reach_REACH_NEIGHBORHOOD {
		ctx, cancel := context.WithTimeout(m.Ctx, holding.DeliveryTimeout)
		defer cancel()
		_ = m.Holding.Deliveries.Settle(ctx, key.Title) // at worst a chunk is delivered twice
	}
	for _, id := range slices.DeleteFunc(next.to, func(id peer.ID) bool { return m.Members.Index.Has(id, key) }) {
		if id == m.Self && !m.Holding.Keep(key, next.chunk) || id != m.Self && !m.deliver(id, key, next.chunk) {
			m.mu.Lock()
			m.refused[id], err = true, wire.Fail(wire.Cause_CAUSE_REFUSED, "a holder has not taken it")
			m.mu.Unlock()
		}
	}
	return err
}

// deliver tries twice, since a peer may not have heard yet that the plan has
// freed its space, and this may be the last copy.
func (m *mover) deliver(id peer.ID, key chunk.Key, c *chunk.Chunk) bool {
	m.mu.Lock()
	refused := m.refused[id]
	m.mu.Unlock()
	try := func() bool { return m.Holding.Entrust(id, key, c) }
	return !refused && (try() || m.Sleep(firstMoveRetry, nil) && try())
}
