package origin

import (
	"slices"
	"time"
)

const (
	// A response stays open while nobody wants more of it: a whole body for
	// parkStream, since it could only be had again from its start, and a range for
	// parkRange, or for parkUnused if no viewer has come for it at all.
	parkStream = 10 * time.Minute
	parkRange  = 30 * time.Second
	parkUnused = 2 * time.Second
	// maxParked bounds those idle responses in one library.
	maxParked = 64
)

// parked is a run whose response is idle.
type parked struct {
	*run
	whole bool
}

// park waits until the run may be needed again, and reports false if it should end.
func (r *run) park(at int64) (roused bool) {
	f, l, index := r.file, r.file.library, int(at/r.file.library.stride)
	held := f.keeper.Held(index)
	f.mu.Lock()
	entry, limit, needed := parked{r, r.stream}, parkUnused, r.needed()
	overtaken := held || f.partials[index].missing(int(at%l.stride)) > int(at%l.stride)
	if r.stream {
		limit, overtaken = parkStream, false
	} else if r.everWanted {
		limit = parkRange
	}
	f.mu.Unlock()
	if needed || overtaken || r.cursor.reply == nil {
		return needed
	}

	l.mu.Lock()
	if l.parked = append(l.parked, entry); len(l.parked) > maxParked {
		l.parked[0].cancel()
		l.parked = slices.Delete(l.parked, 0, 1)
	}
	l.mu.Unlock()
	select {
	case <-r.wake:
		roused = true
	case <-time.After(limit):
	case <-r.ctx.Done():
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	remove(&l.parked, entry)
	return roused
}

// unpark drops the idle ranges, for an origin that may have no connection to spare.
func (l *Library) unpark() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, entry := range l.parked {
		if !entry.whole {
			entry.cancel()
		}
	}
}
