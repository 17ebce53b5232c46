package origin

import (
	"slices"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/chunk"
)

// Together the two buffers bound a library's spare chunks in memory to 40 MiB.
// served has room for a viewer's whole window, asked for out of order, and a run.
const (
	servedRoom, servedLife       = 96, 2 * time.Second
	unclaimedRoom, unclaimedLife = 64, 30 * time.Second
)

// chunkBuffer keeps the last few chunks of a whole library for a while.
type chunkBuffer struct {
	room int
	life time.Duration

	mu      sync.Mutex
	items   []bufferedChunk // oldest first
	sweeper *time.Timer
}

type bufferedChunk struct {
	file    *File
	index   int
	chunk   *chunk.Chunk
	expires time.Time
}

func (b *chunkBuffer) put(f *File, index int, c *chunk.Chunk) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.items) == b.room {
		b.drop(1)
	}
	b.items = append(b.items, bufferedChunk{f, index, c.Retain(), time.Now().Add(b.life)})
	if b.sweeper == nil {
		b.sweeper = time.AfterFunc(b.life, b.sweep)
	}
}

// get returns a chunk for the caller to release, or nil.
func (b *chunkBuffer) get(f *File, index int) *chunk.Chunk {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, item := range b.items {
		if item.file == f && item.index == index {
			return item.chunk.Retain()
		}
	}
	return nil
}

func (b *chunkBuffer) sweep() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.items) > 0 && !time.Now().Before(b.items[0].expires) {
		b.drop(1)
	}
	if len(b.items) == 0 {
		b.sweeper = nil
	} else {
		b.sweeper = time.AfterFunc(time.Until(b.items[0].expires), b.sweep)
	}
}

func (b *chunkBuffer) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.drop(len(b.items))
	if b.sweeper != nil {
		b.sweeper.Stop()
	}
}

func (b *chunkBuffer) drop(oldest int) {
	for _, item := range b.items[:oldest] {
		item.chunk.Release()
	}
	b.items = slices.Delete(b.items, 0, oldest)
}
