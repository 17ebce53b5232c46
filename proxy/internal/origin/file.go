package origin

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

// Keeper knows what has been seen of a version, and takes what is read of it.
// It is called from several goroutines, and never under a lock of the File.
type Keeper interface {
	// CID returns the zero CID for a chunk that was never seen.
	CID(index int) wire.CID
	// Known returns up to max spread-out chunks whose CIDs are known.
	Known(max int) []int
	// Held reports that some cache has a chunk, so that it is not read ahead.
	Held(index int) bool
	// Keep borrows every chunk that is read, before its waiters get it. It may
	// block until about due. If it fails, they get its error instead.
	Keep(ctx context.Context, index int, c *chunk.Chunk, due time.Time) error
	// Changed says that the same version has more validators, or that the origin
	// treats ranges differently now. v should be stored.
	Changed(v Version)
}

// Want says how a chunk is needed.
type Want struct {
	// Due is the deadline by which the uplink is shared. Zero means now.
	Due time.Time
	// Purpose is Viewing if empty. Member names who asks, for the dashboard.
	Purpose uplink.Purpose
	Member  string
	// Ahead is the most chunks past this one that may be read along; -1 sets no limit.
	Ahead int
	// Viewer is whose address and credentials the origin is asked with. Nil stands
	// for the last that it accepted.
	Viewer *Viewer
	// Flow, if set, gets the bytes of a chunk that is slow to arrive.
	Flow *chunk.Flow
}

// File is one version of one file. While idle it has no goroutine, descriptor
// or buffer, except for a parked response and the chunk at which that stands.
type File struct {
	library *Library
	name    name.Name
	keeper  Keeper    // nil between Open and Start
	key     *seal.Key // nil unless the library is guarded

	// comparing admits one comparison at a time, and persisting one call of Changed.
	comparing  chan struct{}
	persisting sync.Mutex

	mu      sync.Mutex
	version Version
	viewer  *Viewer // the last that the origin accepted
	err     error   // final: changed or closed
	// head is what Open read. It stands in for a known chunk until there is one.
	head   []byte
	answer Answer
	// opening has the response of Open, which Start continues.
	opening  *run
	waiters  []*waiter
	partials map[int]*partial
	runs     []*run
	trails   []trail
	checks   int
	// reviewDue is set while a review is waiting for its time.
	reviewDue bool
}

// waiter is one caller of Chunk.
type waiter struct {
	Want
	index int
	// start is the offset in the chunk from which bytes are needed first.
	start int
	// run is the one that will bring them.
	run *run

	// done is nil for one that only has a chunk completed for the keeper.
	done  chan struct{}
	chunk *chunk.Chunk
	err   error
}

// Resume returns a version that was opened earlier. It does no I/O.
func (l *Library) Resume(n name.Name, v Version, keeper Keeper) *File {
	v.Validators, v.sealed = slices.Clone(v.Validators), l.guarded
	return &File{
		library: l, name: n, keeper: keeper, version: v, viewer: l.Viewer(n, nil),
		comparing: make(chan struct{}, 1), err: l.checkName(n),
	}
}

// Version returns what is known of the version now.
func (f *File) Version() Version {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := f.version
	v.Validators = slices.Clone(v.Validators)
	return v
}

func (f *File) size() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.version.Size
}

func (f *File) chunk(ctx context.Context, index int, want Want) (*chunk.Chunk, error) {
	want = want.settled()
	want.Viewer = f.viewerFor(want.Viewer)
	for attempt := 0; ; attempt++ {
		w, err := f.await(ctx, index, want)
		if err != nil {
			return nil, err
		}
		// One viewer's expired token must not fail another.
		if cause := wire.CauseOf(w.err); w.err == nil || cause == wire.Cause_CAUSE_CHANGED || w.Viewer.Credentials == want.Viewer.Credentials || attempt == maxFruitless {
			return w.chunk, w.err
		}
	}
}

// settled fills in the defaults.
func (w Want) settled() Want {
	if w.Due.IsZero() {
		w.Due = time.Now()
	}
	if w.Ahead < 0 {
		w.Ahead = wire.MaxChunks
	}
	w.Purpose = cmp.Or(w.Purpose, uplink.Viewing)
	return w
}

// viewerFor returns a viewer, unless it asks for another file.
func (f *File) viewerFor(v *Viewer) *Viewer {
	if v != nil && f.library.Identity(v.Name) == f.library.Identity(f.name) {
		return v
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.viewer
}

// get asks for a part of this version. A sign-in or maintenance page says nothing about it.
func (f *File) get(ctx context.Context, q request) (*reply, error) {
	q.name, q.known = f.name, true
	r, err := f.library.source.get(ctx, q)
	v := f.Version()
	if err == nil {
		if err := f.withheld(v, r); err != nil {
			return nil, err
		}
	}
	if err != nil || r.bare || r.pastEnd || r.size >= 0 && r.size == v.Size || f.library.policy.judge(v, r) == same || IsPageName(f.name) {
		return r, err
	}
	page := IsText(r.contentType) && !IsText(v.ContentType)
	if r.whole && !page && !q.head {
		head := make([]byte, 512)
		n, _ := r.read(ctx, head) // the next read meets the same error
		r.unread(head[:n])
		page = LooksLikeHTML(head[:n])
	}
	if page {
		r.close()
		return nil, ErrPage(f.name)
	}
	return r, nil
}

// await returns when there is an outcome for a chunk.
func (f *File) await(ctx context.Context, index int, want Want) (*waiter, error) {
	if ctx.Err() != nil {
		return nil, interrupted(ctx)
	}
	w := &waiter{Want: want, index: index, done: make(chan struct{})}
	if want.Flow != nil && f.library.path.TimeFor(int64(want.Flow.From)) > unnoticed {
		w.start = want.Flow.From
	}
	f.join(w)
	select {
	case <-w.done:
		return w, nil
	case <-ctx.Done():
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if !remove(&f.waiters, w) {
		return w, nil // settled meanwhile
	}
	if w.run != nil {
		w.run.deserted = true
	}
	f.reviewSoon()
	return nil, interrupted(ctx)
}

func (f *File) join(w *waiter) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.waiters = append(f.waiters, w)
	switch {
	case f.err != nil:
		f.settle(w, nil, f.err)
	case f.keeper == nil:
		f.settle(w, nil, unavailable("%s is still being opened", f.name.Display()))
	case w.index < 0 || w.index >= f.version.chunks():
		f.settle(w, nil, refused("%s has no chunk %d", f.name.Display(), w.index))
	default:
		c := f.buffered(w.index)
		defer c.Release()
		if c != nil {
			f.settle(w, c, nil)
			return
		}
		f.publish(w.index)
		f.review()
	}
}

// settle ends a wait. The caller holds f.mu.
func (f *File) settle(w *waiter, c *chunk.Chunk, err error) {
	remove(&f.waiters, w)
	if w.done == nil {
		return
	}
	if w.err = err; c != nil {
		w.chunk = c.Retain()
	}
	close(w.done)
}

// settleAll ends the waits that match, and reports whether there were any. The
// caller holds f.mu.
func (f *File) settleAll(match func(*waiter) bool, c *chunk.Chunk, err error) (some bool) {
	for _, w := range slices.Clone(f.waiters) {
		if match(w) {
			f.settle(w, c, err)
			some = true
		}
	}
	return some
}

func (f *File) buffered(index int) *chunk.Chunk {
	if c := f.library.unclaimed.get(f, index); c != nil {
		return c
	}
	return f.library.served.get(f, index)
}

// verify fails the file if bytes from the origin are not the chunk that was seen before.
func (f *File) verify(index int, plain *chunk.Chunk) error {
	c := f.held(index, plain)
	defer c.Release()
	return f.identify(index, c)
}

// identify is verify for a chunk as caches hold it, which gets its CID.
func (f *File) identify(index int, c *chunk.Chunk) error {
	c.CID = wire.Sum(c.Data)
	if known := f.keeper.CID(index); known.Known() && known != c.CID {
		if !known.Matches(c.Data) {
			return f.fail(changed(f.name))
		}
		c.CID = known
	}
	return f.failure()
}

func (f *File) failure() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.err
}

// fail ends the file for good, and returns the error that it now answers with.
func (f *File) fail(err error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.err == nil {
		f.err = err
	}
	f.settleAll(func(*waiter) bool { return true }, nil, f.err)
	for len(f.runs) > 0 {
		f.runs[0].stop()
	}
	for index := range f.partials {
		f.discard(index)
	}
	return f.err
}

// Close fails those who wait, and stops all reading. It does not wait for that,
// so a Keeper may call it; Library.Close does.
func (f *File) Close() {
	_ = f.fail(errClosed())
	f.mu.Lock()
	opening := f.opening
	f.head, f.opening = nil, nil
	f.mu.Unlock()
	if opening != nil {
		opening.end()
	}
}

// Library returns the library that the file is read from.
func (f *File) Library() *Library { return f.library }

// amend changes the version, and has it stored.
func (f *File) amend(change func(v Version) Version) {
	f.persisting.Lock()
	defer f.persisting.Unlock()
	f.mu.Lock()
	before := f.version
	f.version = change(before)
	differs := before.NoRanges != f.version.NoRanges || !slices.Equal(before.Validators, f.version.Validators)
	f.mu.Unlock()
	if differs && f.keeper != nil {
		f.keeper.Changed(f.Version())
	}
}

func (f *File) accept(got validator) {
	f.amend(func(v Version) Version { return v.accepting(got) })
}

// remove takes item out of list, and reports whether it was there.
func remove[T comparable](list *[]T, item T) bool {
	at := slices.Index(*list, item)
	if at >= 0 {
		*list = slices.Delete(*list, at, at+1)
	}
	return at >= 0
}
