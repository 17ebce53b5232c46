package supply

import (
	"sync"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/wire"
)

// News gathers what the keepers have yet to be told. It depends on nothing, so
// that the parts below supply can report to it from their start.
type News struct {
	wake chan struct{}

	mu      sync.Mutex
	changes map[wire.TitleID]*change
	all     bool
}

// change is what is new of one title, besides who holds it.
type change struct {
	record bool
	cids   chunk.Set
}

// NewNews returns an empty News.
func NewNews() *News { return &News{wake: make(chan struct{}, 1), changes: map[wire.TitleID]*change{}} }

func (n *News) note(title wire.TitleID, edit func(*change)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.changes[title] == nil {
		n.changes[title] = &change{}
		daemon.Signal(n.wake)
	}
	edit(n.changes[title])
}

// HoldingsChanged notes that the neighborhood has gained or lost chunks of a title.
func (n *News) HoldingsChanged(title wire.TitleID) { n.note(title, func(*change) {}) }

// RecordChanged notes a new or better record.
func (n *News) RecordChanged(title wire.TitleID) { n.note(title, func(c *change) { c.record = true }) }

// CIDSeen notes a chunk that has been hashed for the first time.
func (n *News) CIDSeen(key chunk.Key) { n.note(key.Title, func(c *change) { c.cids.Add(key.Index) }) }

// AllChanged notes that the holdings of any title may have changed.
func (n *News) AllChanged() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.all = true
	daemon.Signal(n.wake)
}

func (n *News) take() (changes map[wire.TitleID]*change, all bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	changes, all = n.changes, n.all
	n.changes, n.all = map[wire.TitleID]*change{}, false
	return changes, all
}
