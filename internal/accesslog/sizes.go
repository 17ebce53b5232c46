package accesslog

import (
	"cmp"
	"slices"

	"github.com/copacc/copacc/internal/units"
)

// Apache's %b is the size of a response, whether or not the player took it all. A
// player asks for everything from its position on, and hangs up when it seeks. So
// such a log shows each seek as most of a file.
const (
	// A player is taken to have read readAheadSeconds of video beyond what it played.
	readAheadSeconds = 10
	// A title shows the fault if one viewer's responses add up to overrun times its size.
	overrun = 1.5
)

// correctSizes notices a log that has sizes for bytes sent, and cuts each response
// down to what can have been played before the viewer's next request.
func (h *history) correctSizes(log *Log, assumed units.Rate) {
	var sized []*titleHistory
	witnesses := 0
	for _, title := range h.titles {
		if title.runsToTheEnd() {
			sized = append(sized, title)
			if title.overruns(assumed) {
				witnesses++
			}
		}
	}
	if witnesses == 0 {
		return
	}
	var logged, left units.Size
	for _, title := range sized {
		logged += title.bytes()
		title.cutResponses(assumed)
		left += title.bytes()
	}
	log.note("This log seems to give the size of each response and not the bytes sent, as Apache's %%b does: viewers of %s got "+
		"far more than the whole file. Responses were cut to what could be played before the viewer's next request, which makes %v of %v. "+
		"A viewer's last response still counts in full, so the traffic is overstated. Log %%O in place of %%b for true figures.",
		units.Count(witnesses, "title"), left, logged)
}

func (t *titleHistory) bytes() (total units.Size) {
	for _, d := range t.deliveries {
		total += units.Size(d.bytes)
	}
	return total
}

// extent returns the title's size, or else how far its furthest response reaches.
func (t *titleHistory) extent() int64 {
	size := t.size
	for _, d := range t.deliveries {
		size = max(size, max(d.offset, 0)+d.bytes)
	}
	return size
}

// runsToTheEnd reports whether a title's responses look as if each ran to the end
// of the file. It sorts them by viewer and time.
func (t *titleHistory) runsToTheEnd() bool {
	if len(t.deliveries) < 2 || slices.ContainsFunc(t.deliveries, func(d delivery) bool { return d.segment != wholeFile }) {
		return false
	}
	slices.SortStableFunc(t.deliveries, func(a, b delivery) int {
		return cmp.Or(cmp.Compare(a.client, b.client), cmp.Compare(a.millis, b.millis))
	})
	size, ranges, short := t.extent(), 0, 0
	lengths := map[int64]int{}
	for _, d := range t.deliveries {
		if !d.partial || d.bytes <= probeBytes {
			continue
		}
		ranges++
		if lengths[d.bytes]++; d.offset != unknownOffset && d.offset+d.bytes < size {
			short++
		}
	}
	if ranges == 0 || short*4 > ranges {
		return false
	}
	if !slices.ContainsFunc(t.deliveries, func(d delivery) bool { return d.offset == unknownOffset }) {
		return true
	}
	// With no ranges in the log, a player that reads in pieces looks much alike. But
	// its pieces are small, or of one length, and seeks leave any length.
	return size > maxSlack && len(lengths) >= 3 && t.opensInFull(size)
}

// opensInFull reports whether most viewers begin with a response as long as the file.
func (t *titleHistory) opensInFull(size int64) bool {
	viewers, full, client := 0, 0, -1
	for _, d := range t.deliveries {
		if d.client != client && d.bytes > probeBytes {
			if viewers, client = viewers+1, d.client; d.bytes == size {
				full++
			}
		}
	}
	return 2*full > viewers
}

func (t *titleHistory) rate(size int64, assumed units.Rate) float64 {
	if t.duration >= 1 && float64(size)/t.duration >= float64(minRate) {
		return float64(size) / t.duration
	}
	return float64(assumed)
}

// played returns how much of a response can have been used before the viewer's next.
func (t *titleHistory) played(i int, rate float64) int64 {
	d := t.deliveries[i]
	if i+1 == len(t.deliveries) || t.deliveries[i+1].client != d.client || !t.deliveries[i+1].partial {
		return d.bytes
	}
	return min(d.bytes, int64((float64(t.deliveries[i+1].millis-d.millis)/1000+readAheadSeconds)*rate))
}

// overruns reports whether some viewer got far more than the file, by seeks that
// came before it could have played the responses.
func (t *titleHistory) overruns(assumed units.Rate) bool {
	size := t.extent()
	var total int64
	seeks := 0
	for i, d := range t.deliveries {
		if i > 0 && (t.deliveries[i-1].client != d.client || t.played(i-1, t.rate(size, assumed)) == t.deliveries[i-1].bytes && t.deliveries[i-1].bytes > size/2) {
			total, seeks = 0, 0
		}
		if total += d.bytes; d.partial && d.bytes < size && d.bytes > probeBytes {
			seeks++
		}
		if seeks > 0 && float64(total) > overrun*float64(size) {
			return true
		}
	}
	return false
}

func (t *titleHistory) cutResponses(assumed units.Rate) {
	t.size = t.extent()
	rate := t.rate(t.size, assumed)
	for i := range t.deliveries {
		d := &t.deliveries[i]
		if d.offset == unknownOffset && d.bytes > probeBytes {
			d.offset = t.size - d.bytes
		}
		d.bytes = t.played(i, rate)
	}
}
