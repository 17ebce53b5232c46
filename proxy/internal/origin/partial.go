package origin

import (
	"slices"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

const (
	// unnoticed is a wait that no viewer notices. A chunk that arrives within it is
	// handed over whole.
	unnoticed = 20 * time.Millisecond
	// A chunk that was seen before gets checkPatience to arrive and be compared,
	// before its bytes flow on the validator's word.
	checkPatience = 100 * time.Millisecond
	// partialLife is how long part of a chunk is kept that nobody waits for, and
	// maxPartials bounds a library's parts, beyond those that are waited for.
	partialLife = 30 * time.Second
	maxPartials = 128
	// fillDue is the deadline for the start of a chunk that a viewer entered in the
	// middle, and fillLife is when that is given up.
	fillDue  = time.Minute
	fillLife = 10 * time.Minute
)

// span is a stretch of a chunk's bytes, without to.
type span struct{ from, to int }

// partial is a chunk that is arriving, in any order. Its file's mutex guards it.
type partial struct {
	chunk *chunk.Chunk
	spans []span // in order, and apart
	// ripe is set once the chunk has been on its way for long enough to flow. A
	// doubted one never flows, since only its CID can show that it is this version's.
	ripe, doubted bool
	// finishing is set while the complete chunk is checked and kept.
	finishing bool
	written   time.Time
	timer     *time.Timer
}

// missing returns the first offset, from one on, whose byte has not arrived.
func (p *partial) missing(from int) int {
	if p != nil {
		for _, s := range p.spans {
			if s.from <= from && from < s.to {
				return s.to
			}
		}
	}
	return from
}

// write adds bytes. Those that have arrived before may be in use, and stay.
func (p *partial) write(at int, data []byte) {
	added, next := span{at, at + len(data)}, at
	p.spans = slices.DeleteFunc(p.spans, func(s span) bool {
		if s.to < at || s.from > at+len(data) {
			return false
		}
		if s.from > next {
			copy(p.chunk.Data[next:s.from], data[next-at:])
		}
		added, next = span{min(added.from, s.from), max(added.to, s.to)}, s.to
		return true
	})
	if next < at+len(data) {
		copy(p.chunk.Data[next:], data[next-at:])
	}
	p.spans = append(p.spans, added)
	slices.SortFunc(p.spans, func(a, b span) int { return a.from - b.from })
	p.written = time.Now()
}

// The methods below are called with the file's mutex held.

// partial returns what has arrived of a chunk, which may be nothing yet.
func (f *File) partial(index int, seenBefore bool) *partial {
	if p := f.partials[index]; p != nil {
		return p
	}
	if f.partials == nil {
		f.partials = map[int]*partial{}
	}
	p, patience := &partial{chunk: chunk.New(f.version.length(index))}, unnoticed
	if seenBefore {
		patience = checkPatience
	}
	f.partials[index] = p
	f.library.partials.Add(1)
	p.timer = time.AfterFunc(patience, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.partials[index] == p {
			f.tend(index, p)
		}
	})
	return p
}

// tend lets a chunk flow that has become ripe, and drops one that has been given up.
func (f *File) tend(index int, p *partial) {
	p.ripe = true
	f.publish(index)
	idle := time.Since(p.written)
	if idle >= fillLife {
		f.settleAll(func(w *waiter) bool { return w.index == index && w.done == nil }, nil, nil)
	}
	f.review()
	inUse := p.finishing || slices.ContainsFunc(f.waiters, func(w *waiter) bool { return w.index == index }) ||
		slices.ContainsFunc(f.runs, func(r *run) bool { return r.at/f.library.stride == int64(index) })
	if !inUse && (idle >= partialLife || f.library.partials.Load() > maxPartials) || f.library.ctx.Err() != nil && !p.finishing {
		f.discard(index)
	} else {
		p.timer.Reset(partialLife / 2)
	}
}

func (f *File) discard(index int) {
	if p := f.partials[index]; p != nil {
		p.timer.Stop()
		p.chunk.Release()
		delete(f.partials, index)
		f.library.partials.Add(-1)
	}
}

// publish passes what has arrived of a chunk on to the flows that wait for it. It
// reports whether one of them now has all that it needs. The rest of the chunk is
// then read in the background, for the caches.
func (f *File) publish(index int) (served bool) {
	p := f.partials[index]
	if p == nil || p.doubted || p.finishing {
		return false
	}
	var viewer *waiter
	filling := false
	for _, w := range f.waiters {
		filling = filling || w.index == index && w.done == nil
		if w.index != index || w.Flow == nil || !p.ripe && w.start == 0 || w.Flow.From >= len(p.chunk.Data) {
			continue
		}
		if w.Flow.Extend(p.chunk, p.chunk.Data[w.Flow.From:p.missing(w.Flow.From)]); f.served(w) {
			viewer = w
		}
	}
	if viewer != nil && !filling && f.library.partials.Load() <= maxPartials {
		f.waiters = append(f.waiters, &waiter{index: index, Want: Want{
			Due: time.Now().Add(fillDue), Purpose: uplink.Filling, Viewer: viewer.Viewer,
		}})
	}
	return viewer != nil
}

// served reports whether a waiter's flow has reached the end of its chunk.
func (f *File) served(w *waiter) bool {
	return w.Flow != nil && w.Flow.From+w.Flow.Len() >= f.version.length(w.index)
}
