package holding

import (
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/model/retain"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/wire"
)

const (
	// declinedFor is how long a title counts as not kept after a chunk of it found no place.
	declinedFor = 10 * time.Second
	// A viewing that nothing has been heard of for abandoned is forgotten.
	abandoned = 6 * time.Hour
	// maxViewings bounds those that are remembered.
	maxViewings = 1 << 16
)

// Pool runs the disks of a neighborhood as one cache. It ranks what is watched,
// gives each chunk one firm copy, and says which copy makes way for it (room.go).
type Pool struct {
	*Config
	resting func(peer.ID) bool

	// changed has the titles whose holders have changed. It has its own lock, since
	// the store and the index add to it under theirs.
	changedMu sync.Mutex
	changed   map[wire.TitleID]bool

	mu       sync.Mutex
	ranking  *retain.Ranking[wire.TitleID]
	viewings map[viewing]time.Time
	declined map[wire.TitleID]time.Time
	// doubled has the titles that may have two firm copies of a chunk.
	doubled map[wire.TitleID]bool
	// lenders is as of a generation of the members, and layout the plan when last looked at.
	lenders    map[peer.ID]bool
	lent       int64
	generation uint64
	layout     *wire.Layout
	// incoming is the bytes that are being written to the proxy's own disk.
	incoming int64
	// evicted is when room last had to be made.
	evicted time.Time
}

type viewing struct {
	viewer peer.ID
	id     uint32
	title  wire.TitleID
}

func newPool(config *Config, resting func(peer.ID) bool) *Pool {
	p := &Pool{
		Config: config, resting: resting, changed: map[wire.TitleID]bool{}, ranking: retain.New[wire.TitleID](0),
		viewings: map[viewing]time.Time{}, declined: map[wire.TitleID]time.Time{}, doubled: map[wire.TitleID]bool{},
	}
	for _, title := range config.Store.Titles() {
		p.changed[title] = true
	}
	return p
}

// Changed notes that who holds a title has changed. It may be called under any lock.
func (p *Pool) Changed(title wire.TitleID) {
	p.changedMu.Lock()
	defer p.changedMu.Unlock()
	p.changed[title] = true
}

// lock takes the mutex, and brings the pool's size up to date.
func (p *Pool) lock() {
	p.mu.Lock()
	if generation := p.Members.Generation(); p.lenders == nil || generation != p.generation {
		before := p.lenders
		p.lenders, p.lent, p.generation = map[peer.ID]bool{}, 0, generation
		for _, l := range p.Members.Lenders() {
			space := int64(l.Chunks) * wire.DefaultChunkSize
			if p.lenders[l.ID], p.lent = true, p.lent+space-store.Reserve(space); before[l.ID] {
				continue
			}
			for _, title := range p.Members.Firm.TitlesOf(l.ID) {
				p.Changed(title)
			}
		}
	}
	p.ranking.Resize(p.Store.Usage().Limit + p.lent)
}

// Opened counts a segment that a player has asked for. Each is ranked by itself.
func (p *Pool) Opened(t *fetch.Title) {
	if t.IsSegment() {
		p.lock()
		defer p.mu.Unlock()
		p.ranking.View(t.ID(), t.Size)
	}
}

// Watched counts a viewing of a file the first time that it is heard of, from a
// request for a chunk or from a report. played is set once it has ended.
func (p *Pool) Watched(viewer peer.ID, id uint32, t *fetch.Title, ended bool, played retain.Mask) {
	if t.IsSegment() || id == 0 {
		return
	}
	p.lock()
	defer p.mu.Unlock()
	key := viewing{viewer, id, t.ID()}
	if _, known := p.viewings[key]; !known {
		if len(p.viewings) >= maxViewings {
			clear(p.viewings) // at worst, those under way count twice
		}
		p.ranking.View(key.title, t.Size)
	}
	if p.viewings[key] = time.Now(); ended {
		delete(p.viewings, key)
		p.ranking.Played(key.title, played)
	}
}

// Recall ranks a title by the viewings that were counted before this start.
func (p *Pool) Recall(title wire.TitleID, size int64, viewings float64) {
	p.lock()
	defer p.mu.Unlock()
	p.ranking.Assume(title, size, viewings)
}

// Expect ranks a title with the most popular, until that fades.
func (p *Pool) Expect(t *fetch.Title) {
	p.lock()
	defer p.mu.Unlock()
	p.ranking.Expect(t.ID(), t.Size)
}

// Forget drops all that is known of a title which has left the catalog.
func (p *Pool) Forget(title wire.TitleID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ranking.Forget(title)
	delete(p.doubled, title)
	p.changedMu.Lock()
	defer p.changedMu.Unlock()
	delete(p.changed, title)
}

// Lasting reports whether the demand for a title is steady enough to pin it.
func (p *Pool) Lasting(title wire.TitleID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.ranking.Lasting(title)
}

// Full reports whether anything has lately been evicted or turned away.
func (p *Pool) Full() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return time.Since(p.evicted) < 7*24*time.Hour
}

// Declined reports whether a title is passing through without being kept.
func (p *Pool) Declined(title wire.TitleID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return time.Since(p.declined[title]) < declinedFor
}

func (p *Pool) sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.viewings, func(_ viewing, heard time.Time) bool { return time.Since(heard) > abandoned })
	maps.DeleteFunc(p.declined, func(_ wire.TitleID, at time.Time) bool { return time.Since(at) > declinedFor })
}
