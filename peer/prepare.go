package peer

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/model/smooth"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// prepareLead is how long before its time each chunk is to be here. The
	// title also starts at once, from the disk.
	prepareLead = time.Second
	// prepareBuffer is the work-ahead that it may count on, whatever the disk holds.
	prepareBuffer = 8 << 20
	// prepareWorkers is how many chunks are fetched at once.
	prepareWorkers = 8
)

// Goal limits either the bytes per second that a prepared title will need, or
// the bytes that are stored of it.
type Goal struct{ Rate, Space int64 }

// Prepared says what was stored, and what rate the rest needs.
type Prepared = api.PrepareReply

// Prepare stores the bursts of a title, key frames first, so that the rest can
// come over a thin link. It replaces what was prepared of the title before; the
// zero Goal only lets go of that.
func (p *Peer) Prepare(ctx context.Context, title string, goal Goal) (Prepared, error) {
	encoded, err := name.Argument(title)
	if err != nil {
		return Prepared{}, err
	}
	return p.prepare(ctx, api.PrepareRequest{Name: encoded, Rate: goal.Rate, Space: goal.Space, Undo: goal == Goal{}})
}

func (p *Peer) prepare(ctx context.Context, request api.PrepareRequest) (reply api.PrepareReply, err error) {
	file, err := p.lookup.Resolve(ctx, request.Name, nil)
	if err != nil {
		return reply, err
	}
	title := file.Title
	if title == nil {
		return reply, wire.Fail(wire.Cause_CAUSE_REFUSED, "only a single video file can be prepared, not a playlist")
	}
	if request.Undo {
		return reply, p.lender.Prepare(title.ID(), nil)
	}

	chunks, keyBytes := make([]smooth.Chunk, title.Chunks()), title.GetTimeline().GetKeyBytes()
	for i := range chunks {
		chunks[i] = smooth.Chunk{Size: int64(title.ChunkLength(i)), Due: max(0, title.Due(i)-prepareLead)}
		if title.IsHeader(i) {
			chunks[i].Due = 0
		}
		if i < len(keyBytes) {
			chunks[i].KeyBytes = min(int64(keyBytes[i]), chunks[i].Size)
		}
	}
	chosen, err := smooth.Prepare(chunks, smooth.Goal{Buffer: prepareBuffer, Rate: request.Rate, Space: request.Space})
	if err != nil {
		return reply, gateway.Refuse(err)
	}
	reply = api.PrepareReply{Size: title.Size, Stored: chosen.Bytes, Rate: chosen.Rate, Estimated: !title.Timed()}
	set := &chunk.Set{}
	for _, index := range chosen.Chunks {
		set.Add(index)
		reply.KeyBytes += chunks[index].KeyBytes
	}
	if err := p.lender.Prepare(title.ID(), set); err != nil {
		return reply, err
	}

	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(prepareWorkers)
	for _, index := range chosen.Chunks {
		group.Go(func() error { return p.store(ctx, title, index) })
	}
	return reply, group.Wait()
}

// store makes sure that one chunk is on disk.
func (p *Peer) store(ctx context.Context, title *fetch.Title, index int) error {
	if p.core.Store.Has(title.Key(index)) {
		return nil
	}
	got, err := p.fetcher.Chunk(ctx, title, index)
	if err != nil {
		return err
	}
	defer got.Release()
	if err := p.core.Store.Put(title.Key(index), got); err != nil {
		return fmt.Errorf("cannot store it: %w; free some disk space, or raise --cache", err)
	}
	return nil
}
