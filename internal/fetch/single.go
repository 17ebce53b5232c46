package fetch

import (
	"context"

	"github.com/copacc/copacc/internal/chunk"
)

// Chunk fetches one chunk as a download, with nothing read ahead. The caller
// releases it.
func (f *Fetcher) Chunk(ctx context.Context, title *Title, index int) (*chunk.Chunk, error) {
	r := f.Open(ctx, title, Viewer{Download: true})
	defer r.Close()
	r.whole, r.offset = true, int64(index)*int64(title.ChunkSize)
	r.end = r.offset + int64(title.ChunkLength(index))
	return r.await(index)
}

// Reading reports whether any reader is open, or expected back.
func (f *Fetcher) Reading() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.cursors > 0
}
