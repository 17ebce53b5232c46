package origin

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// maxOpens bounds the fresh starts when a file changes within its head.
	maxOpens = 3
	// headSize is how much Open reads: enough to tell a playlist from a video, and
	// less than TCP sends in its first round trip.
	headSize = 4 << 10
)

// Open learns a file's current version and its first bytes, from a request that
// goes on to bring the rest. The caller then calls Start, or ReadAll and Close, or
// Close. The want says whom the rest is for; Open itself never waits for the uplink.
func (l *Library) Open(ctx context.Context, n name.Name, want Want) (*File, error) {
	if n.IsFolder() {
		return nil, notAFile(n)
	}
	leave, err := l.beginLookup(ctx, n)
	if err != nil {
		return nil, err
	}
	defer leave()
	for attempt := 1; ; attempt++ {
		f := l.Resume(n, Version{}, nil)
		f.opening = f.newRun(0)
		// Validators that differ on each of several tries come from a pool of
		// servers, not from as many new versions.
		if err = f.open(ctx, want.settled(), attempt == maxOpens); err == nil {
			return f, nil
		}
		if f.Close(); wire.CauseOf(err) != wire.Cause_CAUSE_CHANGED || attempt == maxOpens {
			return nil, err
		}
	}
}

func (f *File) open(ctx context.Context, want Want, trusting bool) error {
	run, c := f.opening, f.opening.cursor
	run.lead = want
	claim := run.claim()
	claim.Due = time.Time{}
	run.transfer.Claim(claim)
	r, err := f.library.source.get(ctx, request{name: f.name, to: chunkSize, transfer: run.transfer, stretch: true})
	if err != nil {
		return err
	}
	if c.reply = r; r.size > maxSize {
		return tooLarge(f.name)
	}
	v := Version{Size: r.size, ContentType: r.contentType, Seen: r.date, NoRanges: r.whole}
	if r.validator.modified != 0 {
		v.Modified = time.Unix(r.validator.modified, 0).UTC()
	}
	if r.validator != (validator{}) {
		v, c.vouched = v.accepting(r.validator), true
	}
	f.version, f.movedTo, c.trusting = v, r.movedTo, trusting
	head, n := make([]byte, headSize), 0
	for err = errRestarted; errors.Is(err, errRestarted); {
		n, err = c.fill(ctx, head, 0, chunkSize)
	}
	f.head, c.unread, c.trusting = head[:n], head[:n], false
	return err
}

// Head returns the first bytes of a file, between Open and Start.
func (f *File) Head() []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.head
}

// ReadAll returns the whole of a file that has just been opened. One of more than
// limit bytes is refused.
func (f *File) ReadAll(ctx context.Context, limit int) (Whole, error) {
	c, body, piece := f.opening.cursor, []byte{}, make([]byte, 16<<10)
	for f.size() <= int64(limit) && len(body) <= limit {
		n, err := c.read(ctx, piece, int64(len(body)), f.Version().offset(limit/chunkSize+1))
		switch body = append(body, piece[:n]...); {
		case errors.Is(err, io.EOF):
			return Whole{body, f.Version().ContentType, f.movedTo}, nil
		case errors.Is(err, errRestarted):
			body = body[:0]
		case err != nil:
			return Whole{}, err
		}
	}
	return Whole{}, overLimit(f.name, limit)
}

// Start has the file read on, through keeper. The first chunk is read even if
// nobody asks for it.
func (f *File) Start(keeper Keeper) {
	f.mu.Lock()
	r, v := f.opening, f.version
	f.keeper, f.opening = keeper, nil
	if r != nil && len(f.head) > 0 {
		r.asking, r.stream, r.booked, r.limit = true, v.sequential(), v.offset(1), v.offset(1)
		if reply := r.cursor.reply; reply != nil && reply.whole {
			r.limit = v.offset(wire.MaxChunks)
		} else if reply != nil {
			r.limit = max(r.limit, reply.end)
		}
		if f.trails = append(f.trails, trail{0, 1}); r.start() {
			r = nil
			f.review()
		}
	}
	f.mu.Unlock()
	if r != nil {
		r.end()
	}
}

// Measure returns the file's size. If the origin will not tell it, the whole
// file is read, through the keeper.
func (f *File) Measure(ctx context.Context) (int64, error) {
	if f.size() < 0 {
		// A file that ends within its first chunk needs no asking.
		first, err := f.Chunk(ctx, 0, Want{})
		if first.Release(); err != nil {
			return 0, err
		}
	}
	if f.size() < 0 {
		f.askSize(ctx)
	}
	if size := f.Version().Size; size >= 0 {
		return size, nil
	}
	// No file has this chunk, so the wait ends when the size is known.
	w, err := f.await(ctx, wire.MaxChunks, Want{Query: f.queryFor("")}.settled())
	if err != nil {
		return 0, err
	}
	if size := f.Version().Size; size >= 0 {
		return size, nil
	}
	return 0, w.err
}

// askSize tries the cheap ways to learn a size.
func (f *File) askSize(ctx context.Context) {
	leave, err := f.library.beginLookup(ctx, f.name)
	if err != nil {
		return
	}
	defer leave()
	v, n := f.Version(), f.currentName()
	requests := []request{{name: n, head: true}}
	if !v.NoRanges {
		requests = append(requests, request{name: n, from: -1})
	}
	for _, q := range requests {
		r, err := f.library.source.get(ctx, q)
		if err != nil {
			continue
		}
		r.close()
		size := r.size
		if size < 0 && !q.head && !r.whole && r.end-r.at == 1 {
			size = r.end
		}
		// There is a full chunk, so anything less is the length of something else.
		if size >= chunkSize && f.library.policy.judge(v, r) <= silent && f.learnSize(size) == nil {
			return
		}
	}
}

func (f *File) currentName() name.Name {
	n := f.name
	n.Query = f.queryFor("")
	return n
}

// learnSize records the size, and answers those who wait beyond it.
func (f *File) learnSize(size int64) error {
	if size > maxSize {
		return f.fail(tooLarge(f.name))
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.version.Size >= 0 {
		return nil
	}
	f.version.Size = size
	for _, r := range f.runs {
		r.limit = min(r.limit, size)
	}
	f.settleAll(func(w *waiter) bool { return w.index >= f.version.chunks() }, nil, refused("%s has no such chunk", f.name.Display()))
	f.review()
	return nil
}
