package accesslog

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/units"
)

const (
	// pauseSeconds of silence, after what it has fetched would have been played, end a viewing.
	pauseSeconds = 600
	// maxSlack bounds how far from a viewing's end a request may start and still continue it.
	maxSlack = 16 << 20
	// probeBytes or fewer are a player looking at a file, or an initialization segment.
	probeBytes = 64 << 10
	// maxOpen bounds the viewings of one title that one client may have at once.
	maxOpen = 32
	// minRate is below the bitrate of any video.
	minRate = units.Mbit / 100
	// A viewing shows its title's rate if it has this many requests, over this long.
	pacedRequests, pacedSeconds = 10, 120
)

// delivery is a request for video, without its strings.
type delivery struct {
	millis  int64
	segment int64
	offset  int64
	bytes   int64
	client  int
	place   place
	queried bool // its target had a query
	partial bool // its status was 206
}

type titleHistory struct {
	deliveries []delivery
	size       int64
	duration   float64
}

// history holds all requests for video.
type history struct {
	titles  map[titleKey]*titleHistory
	clients map[string]int
}

// add keeps a request, or says why not.
func (h *history) add(entry request, at place) (cause string) {
	switch {
	case entry.method != "GET":
		return "not a GET request"
	case entry.status != 200 && entry.status != 206:
		return "the status is not 200 or 206"
	case entry.bytes == 0:
		return "no bytes were sent"
	}
	key, segment := identify(entry)
	if key.name == "" {
		return "not a video or a segment"
	}
	if h.titles == nil {
		h.titles, h.clients = map[titleKey]*titleHistory{}, map[string]int{}
	}
	title := h.titles[key]
	if title == nil {
		title = &titleHistory{}
		h.titles[titleKey{strings.Clone(key.name), strings.Clone(key.query)}] = title
	}
	client, known := h.clients[entry.client]
	if !known {
		client = len(h.clients)
		h.clients[strings.Clone(entry.client)] = client
	}
	if entry.status == 200 {
		entry.offset = 0
	}
	if segment == wholeFile {
		title.size = max(title.size, entry.size)
	}
	title.duration = max(title.duration, entry.duration)
	_, query, _ := strings.Cut(entry.target, "?")
	title.deliveries = append(title.deliveries, delivery{entry.time.UnixMilli(), segment, entry.offset, entry.bytes, client, at, query != "", entry.status == 206})
	return ""
}

// forget takes out the requests that match.
func (h *history) forget(match func(delivery) bool) {
	for _, title := range h.titles {
		title.deliveries = slices.DeleteFunc(title.deliveries, match)
	}
}

// run is a viewing being put together.
type run struct {
	first, last int64 // times of its requests
	from, to    int64
	requests    int
	lastBytes   int64
}

// group fills in the log's titles and viewings.
func (h *history) group(log *Log, assumed units.Rate) {
	begin, end := int64(1<<62), int64(-1<<62)
	for _, title := range h.titles {
		for _, d := range title.deliveries {
			begin, end = min(begin, d.millis), max(end, d.millis)
			log.Requests++
		}
	}
	log.Begin, log.Seconds = time.UnixMilli(begin).UTC(), float64(end-begin)/1000
	h.noteQueries(log)
	h.correctSizes(log, assumed)
	queries := map[string]int{}
	var tooSlow []string
	for _, key := range slices.SortedFunc(maps.Keys(h.titles), titleKey.compare) {
		seen, name := h.titles[key], key.name
		for _, d := range seen.deliveries {
			log.Bytes += units.Size(d.bytes)
		}
		seen.layOutSegments()
		seen.confirmSize()
		runs := seen.runs(assumed)
		if len(runs) == 0 {
			continue
		}
		if key.query != "" { // it may hold a token, so it gets a number
			queries[key.name]++
			name = fmt.Sprintf("%s (query %d)", name, queries[key.name])
		}
		title, doubted := seen.describe(name, runs, assumed)
		if doubted {
			tooSlow = append(tooSlow, title.Name)
		}
		for _, r := range runs {
			log.Viewings = append(log.Viewings, Viewing{
				Title: len(log.Titles), Start: float64(r.first-begin) / 1000,
				From: units.Size(r.from), To: units.Size(r.to),
			})
		}
		log.Titles = append(log.Titles, title)
	}
	if len(tooSlow) > 0 {
		log.note("video_seconds was ignored for %s, such as %q, since it gives a bitrate below %v/s. It may be in milliseconds; "+
			"give it in seconds, and add file_size if nobody watched to the end.", units.Count(len(tooSlow), "title"), tooSlow[0], minRate)
	}
	slices.SortFunc(log.Viewings, func(a, b Viewing) int {
		return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.Title, b.Title), cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	})
}

// noteQueries says what was made of queries, since either guess may be wrong.
func (h *history) noteQueries(log *Log) {
	kept, ignored := 0, 0
	for key, title := range h.titles {
		for _, d := range title.deliveries {
			if key.query != "" {
				kept++
			} else if d.queried {
				ignored++
			}
		}
	}
	if ignored > 0 {
		log.note("The query was ignored in %s for a file with a video extension. If it chooses the video, the saving is overstated; "+
			"if it is a viewer's token, name it in the library's ignore-query.", units.Count(ignored, "request"))
	}
	if kept > 0 {
		log.note("The query was taken to choose the video in %s for a path with no video extension. "+
			"If it holds a viewer's token too, the saving is understated; take the token out of the log.", units.Count(kept, "request"))
	}
}

// layOutSegments puts the segments that anyone asked for end to end.
func (t *titleHistory) layOutSegments() {
	sizes := map[int64]int64{}
	for _, d := range t.deliveries {
		if d.segment != wholeFile {
			sizes[d.segment] = max(sizes[d.segment], d.bytes)
		}
	}
	offsets, end := make(map[int64]int64, len(sizes)), int64(0)
	for _, segment := range slices.Sorted(maps.Keys(sizes)) {
		offsets[segment] = end
		end += sizes[segment]
	}
	t.size = max(t.size, end)
	for i, d := range t.deliveries {
		if d.segment != wholeFile {
			t.deliveries[i].offset = offsets[d.segment]
		}
	}
}

// confirmSize takes the longest response for the whole file if it was sent from
// the start twice and nothing reaches further. Once could be a viewer who left.
func (t *titleHistory) confirmSize() {
	var longest, reach, count int64
	for _, d := range t.deliveries {
		reach = max(reach, max(d.offset, 0)+d.bytes)
		if d.offset == 0 && d.bytes > longest {
			longest, count = d.bytes, 0
		}
		if d.offset == 0 && d.bytes == longest {
			count++
		}
	}
	if t.size > 0 || count > 1 && longest == reach && longest > probeBytes {
		t.size = max(t.size, reach)
	}
}

// runs joins each client's requests for as long as one goes on where the last
// ended. A range that the log does not place is taken to do so.
func (t *titleHistory) runs(assumed units.Rate) []*run {
	slices.SortFunc(t.deliveries, func(a, b delivery) int {
		return cmp.Or(cmp.Compare(a.client, b.client), cmp.Compare(a.millis, b.millis),
			cmp.Compare(uint64(a.offset), uint64(b.offset)), cmp.Compare(a.bytes, b.bytes))
	})
	var all, open []*run
	for i, d := range t.deliveries {
		if i > 0 && t.deliveries[i-1].client != d.client {
			open = open[:0]
		}
		open = slices.DeleteFunc(open, func(r *run) bool {
			return float64(d.millis-r.last)/1000 > pauseSeconds+float64(r.lastBytes)/float64(assumed)
		})
		r := t.continued(open, d)
		if r == nil {
			r = &run{first: d.millis, from: max(d.offset, 0), to: max(d.offset, 0)}
			all, open = append(all, r), append(open[max(0, len(open)-maxOpen):], r)
		}
		if d.offset == unknownOffset {
			d.offset = r.to
		}
		r.from, r.to = min(r.from, d.offset), max(r.to, d.offset+d.bytes)
		r.last, r.lastBytes = d.millis, d.bytes
		r.requests++
	}
	return slices.DeleteFunc(all, func(r *run) bool { return r.to-r.from <= probeBytes })
}

func (t *titleHistory) continued(open []*run, d delivery) *run {
	var best *run
	nearest := min(2*d.bytes, maxSlack)
	for _, r := range open {
		distance := max(d.offset-r.to, r.to-d.offset)
		switch {
		case d.offset == unknownOffset:
			if t.size == 0 || r.to+d.bytes <= t.size {
				best = r
			}
		case d.offset == 0 && r.to > probeBytes: // it starts again
		case distance <= nearest:
			best, nearest = r, distance
		}
	}
	return best
}

// describe also reports whether the stated duration is too long to believe.
func (t *titleHistory) describe(name string, runs []*run, assumed units.Rate) (title Title, doubted bool) {
	title = Title{Name: strings.ToValidUTF8(name, "\ufffd"), Size: units.Size(t.size), Rate: assumed}
	var rates []float64
	for _, r := range runs {
		title.Size = max(title.Size, units.Size(r.to))
		if seconds := float64(r.last-r.first) / 1000; r.requests >= pacedRequests && seconds >= pacedSeconds {
			rates = append(rates, float64(r.to-r.from-r.lastBytes)/seconds)
		}
	}
	doubted = t.duration >= 1 && float64(title.Size)/t.duration < float64(minRate)
	if t.duration >= 1 && !doubted {
		rates = []float64{float64(title.Size) / t.duration}
	}
	if len(rates) > 0 {
		slices.Sort(rates)
		title.Rate, title.Measured = max(minRate, units.Rate(rates[len(rates)/2])), true
	}
	return title, doubted
}
