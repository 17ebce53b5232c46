package listings

import (
	"bytes"
	"log/slog"
	"maps"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/wire"
)

// bucket has a wire.Listing for each folder. It is soft state.
const bucket = "listings"

// copies has the listings on the disk, and their names in an index. Changes reach
// the disk together at the next flush.
type copies struct {
	dir *datadir.Dir
	log *slog.Logger

	mu sync.RWMutex
	// index is read from the disk when it is first needed.
	index   *browse.Index
	loading sync.Once
	// unsaved has nil for a folder that is gone.
	unsaved map[string][]byte
	// changed is signalled when unsaved gains something.
	changed chan struct{}
}

func (c *copies) load() {
	c.loading.Do(func() {
		c.index = browse.NewIndex()
		err := c.dir.Each(bucket, func(folder string, value []byte) error {
			if listing := (&wire.Listing{}); proto.Unmarshal(value, listing) == nil {
				c.index.Put(folder, listing.Entries)
			}
			return nil
		})
		if err != nil {
			c.log.Warn("cannot read the saved listings; search waits for the origins", "error", err)
		}
	})
}

// encoded needs the mutex.
func (c *copies) encoded(folder string) []byte {
	value, changed := c.unsaved[folder]
	if !changed {
		value, _ = c.dir.Get(bucket, folder) // one that cannot be read is asked for again
	}
	return value
}

func (c *copies) has(folder string) bool {
	c.load()
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.index.Has(folder)
}

// get returns a folder's copy, or nil.
func (c *copies) get(folder string) *wire.Listing {
	c.load()
	c.mu.RLock()
	defer c.mu.RUnlock()
	listing := &wire.Listing{}
	if !c.index.Has(folder) || proto.Unmarshal(c.encoded(folder), listing) != nil {
		return nil
	}
	return listing
}

// put replaces a folder's copy, and drops the subfolders that it no longer has.
func (c *copies) put(folder string, listing *wire.Listing) {
	value, err := proto.MarshalOptions{}.MarshalAppend([]byte{}, listing)
	if err != nil {
		return
	}
	c.load()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.index.Has(folder) && bytes.Equal(value, c.encoded(folder)) {
		return
	}
	present := map[string]bool{}
	for _, entry := range listing.GetEntries() {
		present[entry.Name] = true
	}
	for _, below := range c.index.Below(folder) {
		if browse.Parent(below) == folder && !present[below] && !listing.GetTruncated() {
			c.removeLocked(below)
		}
	}
	c.index.Put(folder, listing.GetEntries())
	c.unsaved[folder] = value
	daemon.Signal(c.changed)
}

// remove drops a folder and all below it.
func (c *copies) remove(folder string) {
	c.load()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.removeLocked(folder)
}

func (c *copies) removeLocked(folder string) {
	for _, gone := range c.index.Remove(folder) {
		c.unsaved[gone] = nil
		daemon.Signal(c.changed)
	}
}

func (c *copies) search(q *wire.Search, allowed func(folder string) bool) *wire.Listing {
	c.load()
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.index.Search(q, allowed)
}

// flush saves the changes. Searches go on while the disk works.
func (c *copies) flush() {
	c.mu.RLock()
	saving, changes := maps.Clone(c.unsaved), datadir.Changes{}
	c.mu.RUnlock()
	if len(saving) == 0 {
		return
	}
	for folder, value := range saving {
		changes[datadir.At(bucket, folder)] = value
	}
	if err := changes.Save(c.dir.DB); err != nil {
		c.log.Warn("cannot save the listings; after a restart, search waits for the origins", "error", err)
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.unsaved, func(folder string, value []byte) bool {
		saved, ok := saving[folder]
		return ok && bytes.Equal(saved, value) && (saved == nil) == (value == nil)
	})
}
