package origin

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

// run is one goroutine that reads a file in order, one request at a time. A run
// that is a stream reads from the file's start, since the origin offers no other way.
type run struct {
	file     *File
	cursor   *cursor
	transfer *uplink.Transfer
	label    string
	ctx      context.Context
	cancel   context.CancelFunc
	wake     chan struct{}

	// The rest is guarded by file.mu.

	// at is the offset of the next byte. While asking, a request reaches up to
	// limit. Up to booked it is read even if nobody waits.
	at, limit, booked int64
	asking, stream    bool

	// If wanted, its waiters need the bytes up to reach and allow those up to
	// allowed. lead is the most urgent of them, or the last that was.
	wanted, everWanted bool
	reach, allowed     int64
	lead               Want
	// deserted is set when a waiter has given up. Until desertion stops the run, it
	// reads on, but not beyond caughtUp.
	deserted  bool
	desertion *time.Timer
	caughtUp  int64
}

// newRun makes a run that starts at an offset if it can. The caller holds f.mu.
func (f *File) newRun(offset int64) *run {
	r := &run{file: f, label: f.library.Identity(f.name).Display(), at: offset, wake: make(chan struct{}, 1)}
	r.transfer = f.library.path.Begin()
	r.cursor = &cursor{file: f, name: f.name, viewer: f.viewer, transfer: r.transfer}
	r.ctx, r.cancel = context.WithCancel(f.library.ctx)
	if f.version.NoRanges {
		r.stream, r.at = true, 0
	}
	return r
}

// start is called with file.mu held, and fails if the library is closed.
func (r *run) start() bool {
	started := r.file.library.spawn(func() {
		r.finish(r.work())
		r.end()
	})
	if started {
		r.file.runs = append(r.file.runs, r)
	}
	return started
}

// end lets go of what a run holds.
func (r *run) end() {
	r.cursor.close()
	r.transfer.Rest()
	r.cancel()
}

func (r *run) work() (err error) {
	f := r.file
	for first := true; err == nil && r.ctx.Err() == nil; first = false {
		f.mu.Lock()
		at, limit, asking, needed := r.at, r.limit, r.asking, r.needed()
		f.mu.Unlock()
		switch {
		case !asking:
			err = r.plan(first)
		case at >= limit:
			err = r.take(at, nil)
			r.drop()
		case needed:
			err = r.step(at, limit)
		case !r.park(at):
			return nil
		}
	}
	return err
}

// needed reports whether the response is to be read on. The caller holds file.mu.
func (r *run) needed() bool {
	return r.wanted || r.at < r.booked || r.desertion != nil && r.at < r.caughtUp
}

// step reads what comes next, up to the end of a chunk at most.
func (r *run) step(at, limit int64) error {
	scratch, stride := chunk.New(chunkSize), r.file.library.stride
	defer scratch.Release()
	n, err := r.cursor.read(r.ctx, scratch.Data[:min(stride-at%stride, limit-at)], at, limit)
	switch {
	case errors.Is(err, errRestarted):
		r.restart()
	case errors.Is(err, uplink.ErrYield):
		r.drop()
	case errors.Is(err, io.EOF):
		err = r.take(at, nil)
		r.drop()
		return err
	case err != nil:
		return err
	default:
		return r.take(at, scratch.Data[:n])
	}
	return nil
}

// drop ends the request. The run goes on only if somebody waits at its place.
func (r *run) drop() {
	r.cursor.close()
	f := r.file
	f.mu.Lock()
	defer f.mu.Unlock()
	r.asking, r.booked, r.stream = false, 0, r.stream && f.version.NoRanges
	f.review()
}

// take adds bytes to their chunk, and delivers it if it is complete. Without
// bytes it looks at the chunk before at, which may have turned out to be the last.
func (r *run) take(at int64, data []byte) error {
	f, index := r.file, int((at+int64(len(data))-1)/r.file.library.stride)
	seenBefore := f.keeper.CID(index).Known()
	f.mu.Lock()
	p := f.partials[index]
	// What a run was reading as it was stopped is kept, unless another may have asked for it.
	ended := f.err != nil || f.library.ctx.Err() != nil
	if r.ctx.Err() != nil && (ended || len(f.runs) > 0) || len(data) == 0 && p == nil {
		f.mu.Unlock()
		return nil
	}
	p = f.partial(index, seenBefore)
	repeated := r.advance(p, data)
	p.doubted = p.doubted || seenBefore && !r.cursor.vouched && len(data) > 0
	length := f.version.length(index)
	if p.finishing || p.missing(0) < length {
		if served := f.publish(index); served || repeated || r.at >= r.booked && !r.wanted {
			f.review()
		}
		f.mu.Unlock()
		return nil
	}
	p.finishing, p.chunk.Data = true, p.chunk.Data[:length]
	c, due := p.chunk.Retain(), r.lead.Due
	f.mu.Unlock()
	defer c.Release()
	return r.deliver(index, c, due)
}

// advance moves the run past bytes, and reports whether it has come upon another
// run's. The caller holds file.mu.
func (r *run) advance(p *partial, data []byte) (repeated bool) {
	if len(data) == 0 {
		return false
	}
	from, within := r.at, int(r.at%r.file.library.stride)
	if !p.finishing {
		p.write(within, data)
	}
	r.at += int64(len(data))
	for _, other := range slices.Clone(r.file.runs) {
		if other != r && !other.stream && other.at >= from && other.at < r.at {
			other.stop()
			repeated = true
		}
	}
	if p.missing(within) > within+len(data) {
		r.booked, repeated = 0, true
	}
	return repeated || r.at%r.file.library.stride == 0
}

// deliver checks a complete chunk, and hands it to the keeper and to its waiters.
// It is buffered for long if it is the first, which the next viewer needs too, or if
// nobody has waited for it and the keeper does not hold it.
func (r *run) deliver(index int, plain *chunk.Chunk, due time.Time) error {
	f := r.file
	c := f.held(index, plain)
	defer c.Release()
	err := f.identify(index, c)
	if err == nil {
		r.cursor.passed(index)
		err = f.keeper.Keep(f.library.ctx, index, c, due)
	}
	held, its := err == nil && f.keeper.Held(index), func(w *waiter) bool { return w.index == index }
	f.mu.Lock()
	defer f.mu.Unlock()
	f.discard(index)
	switch {
	case err != nil && f.library.ctx.Err() != nil:
		f.settleAll(its, nil, errClosed())
	case err != nil:
		f.settleAll(its, nil, err)
	case (f.settleAll(its, c, nil) || held && !r.stream) && index > 0:
		f.library.served.put(f, index, c)
	case index == 0 || !r.stream || r.nearDemand(index):
		f.library.unclaimed.put(f, index, c)
	}
	if err == nil {
		f.head = nil
		f.review()
	}
	return err
}

// nearDemand reports whether a chunk that a stream passes may yet be asked for
// by a window that is out of order. The caller holds file.mu.
func (r *run) nearDemand(index int) bool {
	return !r.wanted || slices.ContainsFunc(r.file.waiters, func(w *waiter) bool {
		return w.run == r && w.index-index <= unclaimedRoom
	})
}

// restart carries on from the start of a whole body. When several ranges were all
// answered so, one body serves them all.
func (r *run) restart() {
	f := r.file
	f.mu.Lock()
	defer f.mu.Unlock()
	if !r.stream && slices.ContainsFunc(f.runs, func(other *run) bool { return other.stream && other.at <= r.at }) {
		r.stop()
	}
	r.stream, r.at, r.booked, r.limit = true, 0, 0, f.version.offset(wire.MaxChunks)
	f.review()
}

// finish fails the run's waiters, or finds them another run.
func (r *run) finish(err error) {
	f := r.file
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil && r.ctx.Err() == nil {
		f.settleAll(func(w *waiter) bool {
			if w.run == r {
				w.Viewer = r.cursor.viewer
			}
			return w.run == r
		}, nil, err)
	}
	r.stop()
	f.review()
}
