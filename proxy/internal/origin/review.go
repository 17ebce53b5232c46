package origin

import (
	"cmp"
	"slices"
	"time"

	"github.com/copacc/copacc/proxy/internal/uplink"
)

const (
	// grace is how long a response stays open after its last waiter has given up,
	// since a viewer whose deadline has moved asks again at once.
	grace = 20 * time.Millisecond
	// It stays open for up to catchUp while the proxy is behind with bytes that have
	// crossed the link, which would otherwise have to cross it again. On a link that is
	// faster than the proxy they never run out, so uplink.MostOnItsWay bounds them too.
	catchUp = time.Second
	// aheadDue is the deadline of what is read before anybody waits for it.
	aheadDue = 10 * time.Second
	// Where one connection cannot fill the link, a file is read over up to
	// maxStripes, in stripes of stripeLength.
	maxStripes   = 4
	stripeLength = 8 * chunkSize
)

// demand is the next byte that a waiter needs.
type demand struct {
	*waiter
	offset int64
}

// The functions in this file are called with the file's mutex held.

// review gives each waiter to the nearest run before it, starts runs for those
// that none would reach in time, and tells every run what it is needed for. It
// follows each change of who waits, and of where a run stands in the order.
func (f *File) review() {
	for _, r := range f.runs {
		r.wanted, r.reach, r.allowed = false, max(r.at, r.booked), 0
	}
	newcomer := false
	for _, d := range f.demands() {
		r := f.before(d.offset)
		if r == nil || !r.covers(d) {
			if r = f.runFrom(d.offset); r == nil {
				f.settle(d.waiter, nil, errClosed())
				continue
			}
			newcomer = newcomer || d.Purpose == uplink.Viewing
		}
		r.serve(d)
	}
	for _, r := range slices.Clone(f.runs) {
		r.reviewed(newcomer)
	}
}

// reviewSoon follows a waiter's leaving. The rest of its window leaves in any order,
// and the gaps between those that are still here must not get requests of their own.
func (f *File) reviewSoon() {
	if f.reviewDue {
		return
	}
	f.reviewDue = true
	time.AfterFunc(grace/2, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.reviewDue = false
		f.review()
	})
}

// demands lists them in the order of the file.
func (f *File) demands() []demand {
	list := make([]demand, 0, len(f.waiters))
	for _, w := range f.waiters {
		p, length := f.partials[w.index], f.version.length(w.index)
		at := p.missing(w.start)
		if at >= length && !f.served(w) || p != nil && p.doubted {
			at = p.missing(0)
		}
		if w.run = nil; at < length {
			list = append(list, demand{w, f.version.offset(w.index) + int64(at)})
		}
	}
	slices.SortFunc(list, func(a, b demand) int { return cmp.Or(cmp.Compare(a.offset, b.offset), a.Due.Compare(b.Due)) })
	return list
}

// counts reports whether a review goes by a run. One that has made no request yet
// counts only once it has a waiter. So it can be dropped for one that comes from
// further back, and the runs that one review starts do not sway the next.
func (r *run) counts() bool { return r.asking || r.wanted || r.stream }

// before returns the nearest run that stands at or before an offset.
func (f *File) before(offset int64) (nearest *run) {
	for _, r := range f.runs {
		if r.counts() && r.at <= offset && (nearest == nil || r.at > nearest.at) {
			nearest = r
		}
	}
	return nearest
}

func (f *File) stripes() (count int) {
	for _, r := range f.runs {
		if r.counts() {
			count++
		}
	}
	return count
}

// covers reports whether a run is a better way to a demand than a new request.
func (r *run) covers(d demand) bool {
	f, gap := r.file, d.offset-r.at
	path, asked := f.library.path, r.asking && d.offset < r.limit
	inTime := path.TimeFor(gap) <= max(time.Until(d.Due), unnoticed)
	switch {
	case r.stream || gap == 0 || asked && gap <= path.OnItsWay():
		return true
	case gap >= stripeLength && f.stripes() < maxStripes && path.DelayBound():
		return false
	case d.offset > r.reach:
		// The chunks between are likely to be asked for in a moment.
		return asked && inTime && d.Purpose == uplink.Viewing && d.start == 0 && d.offset-r.reach <= maxDisorder*chunkSize
	}
	// It comes next in somebody's window, unless a viewer has jumped to it.
	return inTime || r.wanted && d.start == 0 && r.lead.Due.Sub(d.Due) <= time.Second
}

// runFrom returns a run that will ask for an offset, or nil if the library is closed.
func (f *File) runFrom(offset int64) *run {
	for _, r := range f.runs {
		if !r.asking && r.at == offset {
			return r
		}
	}
	r := f.newRun(offset)
	if !r.start() {
		return nil
	}
	return r
}

func (r *run) serve(d demand) {
	v := r.file.version
	if !r.wanted || d.Due.Before(r.lead.Due) {
		r.lead = d.Want
	}
	d.run, r.wanted = r, true
	r.reach, r.allowed = max(r.reach, v.offset(d.index+1)), max(r.allowed, v.offset(d.index+1+d.Ahead))
}

// reviewed acts on what the review has found. newcomer says that a viewer has just
// turned to another part of the file.
func (r *run) reviewed(newcomer bool) {
	if r.deserted && !r.wanted && r.asking && !r.stream && r.limit-r.at <= r.file.library.path.OnItsWay() {
		r.deserted, r.booked = false, r.limit // which saves the connection
		r.callOffDesertion()
	}
	switch deserted := r.deserted && !r.stream; {
	case r.wanted:
		r.deserted, r.everWanted = false, true
		r.callOffDesertion()
		r.transfer.Claim(r.claim())
		r.rouse()
	case !r.asking || deserted && newcomer:
		r.stop()
	case deserted:
		r.stopAfterGrace()
		r.readOnUnwanted()
	case r.at < r.booked:
		r.readOnUnwanted()
	default:
		r.transfer.Rest()
	}
}

func (r *run) readOnUnwanted() {
	if r.lead.Purpose == uplink.Viewing {
		r.lead.Purpose = uplink.ReadAhead
	}
	if due := time.Now().Add(aheadDue); due.After(r.lead.Due) {
		r.lead.Due = due
	}
	r.transfer.Claim(r.claim())
	r.rouse()
}

func (r *run) claim() uplink.Claim {
	return uplink.Claim{Due: r.lead.Due, Purpose: r.lead.Purpose, Member: r.lead.Member, File: r.label}
}

func (r *run) rouse() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *run) stopAfterGrace() {
	if r.desertion != nil {
		return
	}
	var timer *time.Timer
	deserted := time.Now()
	r.caughtUp = r.at + uplink.MostOnItsWay
	timer = time.AfterFunc(grace/2, func() {
		r.file.mu.Lock()
		defer r.file.mu.Unlock()
		switch {
		case r.desertion != timer:
		case time.Since(deserted) < catchUp && r.at < r.caughtUp && r.transfer.Backlogged():
			timer.Reset(grace / 2)
		default:
			r.stop()
		}
	})
	r.desertion = timer
}

func (r *run) callOffDesertion() {
	if r.desertion != nil {
		r.desertion.Stop()
		r.desertion = nil
	}
}

func (r *run) stop() {
	remove(&r.file.runs, r)
	r.callOffDesertion()
	r.transfer.Rest()
	r.cancel()
}
