package origin

import (
	"slices"
	"time"

	"github.com/copacc/copacc/proxy/internal/uplink"
)

const (
	// maxAlong bounds the chunks that are read along with those that are waited for.
	maxAlong = 16
	// maxDisorder is how far past the end of a trail a viewer's window may ask first.
	maxDisorder = 8
	// maxTrails is how many viewers' places in one file are remembered.
	maxTrails = 32
	// The chunks of a window are asked for in any order. A new run waits for the
	// rest of them for a twentieth of the time that it has, within these bounds.
	leastGathering = time.Millisecond
	mostGathering  = 50 * time.Millisecond
)

// trail is a stretch of chunks that was read in sequence, without to. Viewers
// take what was read ahead from the caches, so only the ends of requests show
// where they are.
type trail struct{ from, to int }

// plan waits for the run's turn on the uplink, and settles how far its next request
// reaches: over what is waited for, then further if that saves round trips, but
// never into what the caches hold.
func (r *run) plan(first bool) error {
	f := r.file
	if first && r.transfer != nil {
		f.mu.Lock()
		slack := time.Until(r.lead.Due)
		f.mu.Unlock()
		if err := sleep(r.ctx, min(max(slack/20, leastGathering), mostGathering)); err != nil {
			return err
		}
	}
	if err := r.transfer.Turn(r.ctx); err != nil {
		return err
	}
	least, most := r.transfer.Lengths()
	if f.library.path.DelayBound() {
		most = min(most, stripeLength)
	}

	f.mu.Lock()
	booked, limit := r.extent(least)
	stream, reach := r.stream, r.reach
	limit = r.at + min(limit-r.at, most)
	f.mu.Unlock()
	stride := f.library.stride
	for next := reach; next < limit && !stream; next += stride {
		if f.keeper.Held(int(next/stride)) || next < booked && f.isBuffered(int(next/stride)) {
			limit = next
		}
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	if r.ctx.Err() != nil {
		return nil
	}
	if r.limit = limit; !stream {
		r.avoidOthers()
		r.booked = min(booked, r.limit)
		f.extendTrail(trail{int(r.at / stride), int((r.limit + stride - 1) / stride)})
	}
	r.asking, r.cursor.viewer = true, r.lead.Viewer
	f.review()
	return nil
}

func (f *File) isBuffered(index int) bool {
	c := f.buffered(index)
	c.Release()
	return c != nil
}

// The methods below are called with file.mu held.

// extent returns how far a request should be read without being waited for, and
// how far it should reach. A distant origin is asked for at least so many bytes,
// which are read only on demand. A near one is asked for as much again as a viewer
// has read in sequence, so that requests double in length.
func (r *run) extent(least int64) (booked, limit int64) {
	v, index := r.file.version, int(r.at/r.file.library.stride)
	switch {
	case r.stream:
		return 0, v.offset(index + 1) // the origin may honour this range after all
	case least > 0:
		limit = v.offset(int((r.at + least + v.stride() - 1) / v.stride()))
		if r.lead.Purpose != uplink.Viewing {
			limit = min(limit, r.allowed)
		}
	default:
		if at := r.file.trailBefore(index); at >= 0 {
			behind := r.file.trails[at]
			booked = min(v.offset(index+min(1+behind.to-behind.from, maxAlong)), r.allowed)
		}
	}
	return booked, max(booked, limit, r.reach)
}

// avoidOthers ends a request where another run stands, or where more has arrived
// than is worth reading twice.
func (r *run) avoidOthers() {
	f := r.file
	for _, other := range f.runs {
		if other.asking && other.at > r.at {
			r.limit = min(r.limit, other.at)
		}
	}
	for index, p := range f.partials {
		for _, s := range p.spans {
			from, to := f.version.offset(index)+int64(s.from), f.version.offset(index)+int64(s.to)
			if from > r.at && (to >= r.limit || to-from > f.library.path.OnItsWay()) {
				r.limit = min(r.limit, from)
			}
		}
	}
	for _, other := range f.runs {
		if other.at < r.at {
			other.booked = min(other.booked, r.at)
		}
	}
}

// trailBefore returns the longest trail that a chunk continues, or -1.
func (f *File) trailBefore(index int) int {
	best, longest := -1, 0
	for at, t := range f.trails {
		if length, gap := t.to-t.from, index-t.to; gap >= 0 && gap < min(length, maxDisorder) && length > longest {
			best, longest = at, length
		}
	}
	return best
}

func (f *File) extendTrail(read trail) {
	if at := f.trailBefore(read.from); at >= 0 {
		read.from = f.trails[at].from
		f.trails = slices.Delete(f.trails, at, at+1)
	} else if len(f.trails) >= maxTrails {
		f.trails = slices.Delete(f.trails, 0, 1)
	}
	f.trails = append(f.trails, read)
}
