package origin

import (
	"context"
	"maps"
	"sync"
	"time"
)

const (
	// probeEvery is how often one request may try an origin that is down.
	probeEvery = 500 * time.Millisecond
	// probeWait is how long others wait to see whether that request gets through.
	probeWait = 250 * time.Millisecond
	// maxPatience is the longest Retry-After that a request sits out.
	maxPatience = 15 * time.Second
	// maxPause is the longest Retry-After that is obeyed in full.
	maxPause = 10 * time.Minute
	// After pauses for busyFiles files in a row the whole origin seems busy, and gets
	// one request every tryBusyEvery.
	busyFiles    = 3
	tryBusyEvery = time.Second
	maxPaused    = 4096
)

// health remembers that a server is down or has asked for a file to be left alone, so that a
// crowd neither queues behind time-outs nor hammers it.
type health struct {
	mu        sync.Mutex
	answered  time.Time
	down      error
	recovered chan struct{} // closed when down is cleared
	probed    time.Time
	probing   bool
	// only is the file that is down, while the origin takes connections and no other has failed.
	only string
	// hangsUp is set if it takes connections and drops them. That keeps nobody waiting, and may
	// be the fault of some files, so each request still gets one try.
	hangsUp bool

	paused     map[string]time.Time // until when, by file
	busyInARow int                  // pauses since a file was served
	tried      time.Time            // the latest request while the whole origin seemed busy
}

// admit returns nil when a request for a file may go out.
func (h *health) admit(ctx context.Context, library, file string) error {
	for giveUp := time.Now().Add(maxPatience); ; {
		resume, whole := h.turn(file)
		pause := time.Until(resume)
		if pause <= 0 {
			return h.admitProbe(ctx, file)
		}
		if resume.After(giveUp) {
			failure := unavailable("the origin is busy with %s; try again in %v", file, pause.Round(time.Second))
			if whole {
				failure = unavailable("the origin of library %s is busy; try again in %v", library, pause.Round(time.Second))
			}
			failure.RetryMs = uint32(pause.Milliseconds())
			return failure
		}
		if err := sleep(ctx, pause); err != nil {
			return err
		}
	}
}

// turn returns when a file may be asked for. While the whole origin seems busy,
// one request at a time finds out whether it is.
func (h *health) turn(file string) (_ time.Time, whole bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	if resume := h.paused[file]; resume.After(now) || h.busyInARow < busyFiles || len(h.paused) < busyFiles {
		return resume, false
	}
	if next := h.tried.Add(tryBusyEvery); next.After(now) {
		return next, true
	}
	h.tried = now
	return now, true
}

func (h *health) admitProbe(ctx context.Context, file string) error {
	h.mu.Lock()
	if !h.isDownFor(file) || h.hangsUp {
		h.mu.Unlock()
		return nil
	}
	if h.down != nil && time.Since(h.probed) >= probeEvery {
		h.probed, h.probing = time.Now(), true
		h.mu.Unlock()
		return nil
	}
	down, probing, recovered, wait := h.down, h.probing, h.recovered, probeWait-time.Since(h.probed)
	h.mu.Unlock()
	if down == nil || !probing {
		return down
	}
	select {
	case <-recovered:
		return nil
	case <-time.After(wait):
		return down
	case <-ctx.Done():
		return interrupted(ctx)
	}
}

// markUp notes a response, and reports whether it ends an outage.
func (h *health) markUp() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.answered = time.Now()
	if h.down == nil {
		return false
	}
	h.down = nil
	close(h.recovered)
	return true
}

// markDown notes that a request sent at the given time got no response, and
// reports whether that starts an outage. It does not if others were answered
// meanwhile: one file that hangs leaves its library up.
func (h *health) markDown(sent time.Time, why error, file string, reached, quick bool) (began bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.answered.After(sent) {
		return false
	}
	if began = h.down == nil; began {
		h.recovered, h.probed, h.only = make(chan struct{}), time.Now(), file
	}
	if !reached || h.only != file {
		h.only = ""
	}
	h.down, h.probing, h.hangsUp = why, false, reached && quick
	return began
}

func (h *health) isDown(file string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.isDownFor(file)
}

// isDownFor needs mu.
func (h *health) isDownFor(file string) bool {
	return h.down != nil && (h.only == "" || h.only == file)
}

// pause notes a file's Retry-After.
func (h *health) pause(file string, d time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(h.paused, func(_ string, resume time.Time) bool { return !resume.After(now) })
	if h.paused == nil {
		h.paused = map[string]time.Time{}
	}
	if until := now.Add(d); d > 0 && until.After(h.paused[file]) && len(h.paused) < maxPaused {
		h.paused[file], h.tried = until, now
		h.busyInARow++
	}
}

// served notes that the origin has given a file, and so is not busy as a whole.
func (h *health) served() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.busyInARow = 0
}
