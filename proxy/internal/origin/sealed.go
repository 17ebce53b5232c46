package origin

import (
	"context"
	"errors"
	"net/http"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/wire"
)

// A file of a guarded library is read in plain chunks of seal.PlainChunk bytes. Each
// is sealed before it gets its CID, and nothing else of it leaves the File.

// Seal gives a file of a guarded library its key, before it is first read.
func (f *File) Seal(key *seal.Key) {
	f.key = key
	f.mu.Lock()
	viewer := f.viewer
	opened := f.opening != nil
	f.mu.Unlock()
	if opened {
		f.library.usesHead(viewer, f.Version()) // so that it is known for the second viewer
	}
}

// held returns a chunk as caches hold it, for the caller to release.
func (f *File) held(index int, plain *chunk.Chunk) *chunk.Chunk {
	if !f.library.guarded {
		return plain.Retain()
	}
	return f.key.Seal(index, plain.Data)
}

// Chunk returns a chunk, for the caller to release.
func (f *File) Chunk(ctx context.Context, index int, want Want) (*chunk.Chunk, error) {
	if !f.library.guarded {
		return f.chunk(ctx, index, want)
	}
	plain, stop := f.key.Flow(index, f.Version().length(index), want.Flow)
	defer stop()
	want.Flow = plain
	c, err := f.chunk(ctx, index, want)
	// Any member may ask for a sealed chunk, so the words must name no file and no viewer.
	if failure, ok := errors.AsType[*wire.Failure](err); ok && ctx.Err() == nil {
		f.library.log.Debug("cannot read a chunk", "file", f.library.Identity(f.name).Display(), "cause", failure.Cause, "status", failure.Status)
		nameless := wire.Fail(failure.Cause, "the origin of library %s does not supply this part of the file; open it again", f.library.name)
		nameless.Status, nameless.RetryMs = failure.Status, failure.RetryMs
		return nil, nameless
	}
	return c, err
}

// withheld returns a refusal if a guarded origin has answered with anything but the
// version. That may be this viewer's lot alone, so it must not end the version.
func (f *File) withheld(v Version, r *reply) error {
	if !f.library.guarded || r.bare || r.size == v.Size && f.library.policy.judge(v, r) != replaced {
		return nil
	}
	r.close()
	return statusFailure(f.library.Identity(f.name), http.StatusForbidden, 0)
}
