// Package backfill keeps a peer's archive in step with its disk. It asks the
// proxy for the signed CIDs of chunks that arrived without them, saves the
// archive, and prunes it of titles of which nothing is held.
package backfill

import (
	"context"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/wire"
)

// Completing the archive costs a question for each page with new chunks. To
// keep that small beside the video, a round of questions is earned by
// chunksPerRound new chunks or by roundEvery of waiting; maxRounds can be saved up.
const (
	settleTime     = 300 * time.Millisecond
	chunksPerRound = 16
	roundEvery     = 20 * time.Second
	maxRounds      = 8
	pruneEvery     = time.Hour
	// pagesPerFlush bounds the pages that a long round keeps in memory.
	pagesPerFlush = 64
)

// Store says which chunks are on the disk.
type Store interface {
	Titles() []wire.TitleID
	Held(title wire.TitleID) *chunk.Set
	Page(title wire.TitleID, number int) chunk.Bits
}

// Source completes the archive.
type Source interface {
	// Upstream is the home proxy, or "" while there is none.
	Upstream() peer.ID
	// Complete files what the archive lacks for the held chunks of a page, and
	// reports whether it had to ask.
	Complete(ctx context.Context, title wire.TitleID, number int, held chunk.Bits) (asked bool, err error)
}

// Config is what Run works on.
type Config struct {
	Store  Store
	Source Source
	// Flush saves the archive, and Prune deletes from it all titles but these.
	Flush func()
	Prune func(keep []wire.TitleID) error
	Log   *slog.Logger
}

type page struct {
	title  wire.TitleID
	number int
}

// Queue holds the pages with chunks that may lack a signed CID.
type Queue struct {
	wake chan struct{}

	mu sync.Mutex
	// gained counts the chunks since start, and pages has that count as it
	// stood at each page's latest chunk.
	gained int
	pages  map[page]int
}

// NewQueue returns an empty queue.
func NewQueue() *Queue { return &Queue{wake: make(chan struct{}, 1), pages: map[page]int{}} }

// Wake has Run take a turn soon.
func (q *Queue) Wake() { daemon.Signal(q.wake) }

// Add queues a new chunk's page. It may be called under the store's lock.
func (q *Queue) Add(key chunk.Key) {
	q.add(key, 1)
	q.Wake()
}

func (q *Queue) add(key chunk.Key, gained int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.gained += gained
	q.pages[page{key.Title, key.Index / wire.PageChunks}] = q.gained
}

// Len returns the number of pages that wait.
func (q *Queue) Len() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return int64(len(q.pages))
}

// Run works the queue off until ctx ends, beginning with all that the store holds.
func (q *Queue) Run(ctx context.Context, c Config) {
	for _, title := range c.Store.Titles() {
		for index := range c.Store.Held(title).All() {
			q.add(chunk.Key{Title: title, Index: index}, 0)
		}
	}
	rounds, counted, earned, pruned := float64(maxRounds), 0, time.Now(), time.Now()
	for wait := time.Duration(0); daemon.Sleep(ctx, wait, q.wake) && daemon.Sleep(ctx, settleTime, nil); {
		q.mu.Lock()
		pages, gained := maps.Clone(q.pages), q.gained
		q.mu.Unlock()
		rounds = min(maxRounds, rounds+float64(gained-counted)/chunksPerRound+float64(time.Since(earned))/float64(roundEvery))
		counted, earned = gained, time.Now()
		if rounds >= 1 && c.Source.Upstream() != "" && q.round(ctx, c, pages) {
			rounds--
		}
		c.Flush()
		if time.Since(pruned) >= pruneEvery {
			pruned = time.Now()
			if err := c.Prune(c.Store.Titles()); err != nil {
				c.Log.Warn("cannot drop old manifests", "error", err)
			}
		}
		if wait = pruneEvery; q.Len() > 0 {
			wait = roundEvery
		}
	}
}

// round completes pages, and reports whether that took a question. A page stays
// in the queue if it has gained another chunk meanwhile.
func (q *Queue) round(ctx context.Context, c Config, pages map[page]int) (spent bool) {
	done := 0
	for p, asOf := range pages {
		if done++; done%pagesPerFlush == 0 {
			c.Flush()
		}
		asked, err := c.Source.Complete(ctx, p.title, p.number, c.Store.Page(p.title, p.number))
		if cause := wire.CauseOf(err); cause == wire.Cause_CAUSE_UNAVAILABLE || cause == wire.Cause_CAUSE_TIMEOUT {
			return true
		}
		spent = spent || asked
		q.mu.Lock()
		if q.pages[p] == asOf {
			delete(q.pages, p)
		}
		q.mu.Unlock()
	}
	return spent
}
