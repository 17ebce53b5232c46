package holding

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// A chunk that has come in stays in memory until servedFor after a viewer last
// took it, by when the index knows who holds it, or for unservedFor if none does. So a
// crowd of quick readers who follow each other closely shares one pass.
const (
	maxRecent   = 256
	servedFor   = 2 * time.Second
	unservedFor = 30 * time.Second
)

// Recent holds the chunks that are in transit through the proxy, which its disk
// may have no room for.
type Recent struct {
	mu     sync.Mutex
	chunks map[chunk.Key]*inTransit
	order  []*inTransit
	timer  *time.Timer
}

type inTransit struct {
	key     chunk.Key
	chunk   *chunk.Chunk
	via     wire.Via
	expires time.Time
	first   peer.ID
}

func (r *Recent) add(key chunk.Key, c *chunk.Chunk, via wire.Via) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.chunks[key] != nil {
		return
	}
	if len(r.order) == maxRecent {
		oldest := r.order[max(0, slices.IndexFunc(r.order, func(t *inTransit) bool { return t.first != "" }))]
		r.drop(func(t *inTransit) bool { return t == oldest })
	}
	t := &inTransit{key: key, chunk: c.Retain(), via: via, expires: time.Now().Add(unservedFor)}
	r.chunks[key], r.order = t, append(r.order, t)
	if r.timer == nil {
		r.timer = time.AfterFunc(servedFor/4, r.expire)
	}
}

func (r *Recent) expire() {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if r.drop(func(t *inTransit) bool { return now.After(t.expires) }); len(r.order) > 0 {
		r.timer.Reset(servedFor / 4)
	} else {
		r.timer = nil
	}
}

// Clear lets go of every chunk.
func (r *Recent) Clear() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.drop(func(*inTransit) bool { return true }); r.timer != nil {
		r.timer.Stop()
	}
}

func (r *Recent) drop(leaves func(*inTransit) bool) {
	r.order = slices.DeleteFunc(r.order, func(t *inTransit) bool {
		if !leaves(t) {
			return false
		}
		delete(r.chunks, t.key)
		t.chunk.Release()
		return true
	})
}

// Has reports whether a chunk is in transit.
func (r *Recent) Has(key chunk.Key) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.chunks[key] != nil
}

// Of lists the chunks of a title, in the order in which they came.
func (r *Recent) Of(title wire.TitleID) (indexes []int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range r.order {
		if t.key.Title == title {
			indexes = append(indexes, t.key.Index)
		}
	}
	return indexes
}

// Take returns a chunk for a viewer, or nil. Only the first viewer is told that
// it crossed the uplink.
func (r *Recent) Take(key chunk.Key, viewer peer.ID) (*chunk.Chunk, wire.Via) {
	r.mu.Lock()
	defer r.mu.Unlock()
	t := r.chunks[key]
	if t == nil {
		return nil, 0
	}
	if t.serve(viewer); t.first != viewer {
		return t.chunk.Retain(), wire.Via_VIA_DISK
	}
	return t.chunk.Retain(), t.via
}

// Served notes that a viewer has got a chunk some other way.
func (r *Recent) Served(key chunk.Key, viewer peer.ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t := r.chunks[key]; t != nil {
		t.serve(viewer)
	}
}

func (t *inTransit) serve(viewer peer.ID) {
	if viewer != "" && viewer != t.first {
		t.first, t.expires = cmp.Or(t.first, viewer), time.Now().Add(servedFor)
	}
}

// All lists the chunks in transit.
func (r *Recent) All() chunk.Sets {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := chunk.Sets{}
	for key := range r.chunks {
		all.Add(key)
	}
	return all
}
