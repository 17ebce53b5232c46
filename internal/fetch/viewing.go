package fetch

import (
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/retain"
	"github.com/copacc/copacc/wire"
)

const (
	// viewingLife is how long a viewing outlasts its last request.
	viewingLife = 2 * time.Minute
	// maxIdleViewings bounds how many of those are remembered.
	maxIdleViewings = 256
	// maxParked bounds one viewing's parked cursors: one for each track will do.
	maxParked = 2
	// A player of segments is taken to read on if it asks for the next within
	// leastRest, or twice the length of the last.
	leastRest = 10 * time.Second
)

// Viewer says who is reading.
type Viewer struct {
	// Client tells one player from another, such as by its address.
	Client string
	// Download is set when the file is saved and not watched.
	Download bool
}

type viewingKey struct {
	Viewer
	// subject is a file's version, or the playlist that a part belongs to.
	subject string
}

// viewing is one player's pass through a title, over however many requests.
type viewing struct {
	fetcher  *Fetcher
	key      viewingKey
	name     string
	download bool
	cursors  map[*cursor]struct{}
	idle     *time.Timer
	touched  time.Time

	id    uint32
	began time.Time
	// lead is the cursor that last read the video proper. It may be closed.
	lead      *cursor
	read      int64
	seeks     uint32
	played    retain.Mask
	startup   time.Duration
	stalls    int
	stalled   time.Duration
	admission api.Admission

	early map[chunk.Key]*chunk.Chunk
	trace *trace
}

// keyOf returns what tells a reader's viewing from others, and the viewing's name.
func keyOf(title *Title, viewer Viewer) (viewingKey, string) {
	if presentation := title.GetPartOf().GetPresentation(); presentation != "" {
		return viewingKey{viewer, presentation}, presentation
	}
	return viewingKey{viewer, title.ID().String()}, title.Name
}

// viewingFor returns the viewing that a read from offset belongs to.
func (f *Fetcher) viewingFor(title *Title, viewer Viewer, offset int64, now time.Time) *viewing {
	key, name := keyOf(title, viewer)
	v := f.viewings[key]
	switch {
	case v == nil:
		f.makeRoom(now)
		v = &viewing{
			fetcher: f, key: key, name: name, download: viewer.Download,
			cursors: map[*cursor]struct{}{}, early: map[chunk.Key]*chunk.Chunk{}, trace: newTrace(now),
		}
		v.idle = time.AfterFunc(viewingLife, v.expire)
		f.viewings[key] = v
		v.begin(now)
	case offset == 0 && title.PartOf == nil && v.read > title.Size/2 && title.Chunks() > 1 && v.readers() == 0:
		// The player starts over. That counts again, and the map stays.
		v.finish()
		v.begin(now)
	}
	v.touched = now
	return v
}

func (f *Fetcher) makeRoom(now time.Time) {
	f.sweep(now)
	if len(f.viewings) < maxIdleViewings {
		return
	}
	var oldest *viewing
	for _, v := range f.viewings {
		if v.readers() == 0 && (oldest == nil || v.touched.Before(oldest.touched)) {
			oldest = v
		}
	}
	if oldest != nil {
		oldest.end()
	}
}

func (v *viewing) readers() (n int) {
	for c := range v.cursors {
		if c.parked.IsZero() {
			n++
		}
	}
	return n
}

// reading reports whether the player is reading, or only rests between two segments.
func (v *viewing) reading(now time.Time) bool {
	if v.lead == nil || len(v.cursors) > 0 {
		return v.lead != nil
	}
	last := v.lead.title
	return last.IsSegment() && last.Due(last.Chunks()).Milliseconds() < last.PartOf.RenditionDurationMs &&
		now.Sub(v.touched) < max(leastRest, 2*last.Duration())
}

func (v *viewing) begin(now time.Time) {
	v.fetcher.lastViewing++
	v.id, v.began = v.fetcher.lastViewing, now
	v.lead, v.read, v.played, v.seeks, v.startup, v.stalls, v.stalled = nil, 0, 0, 0, 0, 0, 0
}

// finish queues the viewing's last report.
func (v *viewing) finish() {
	for c := range v.cursors {
		c.close()
	}
	if f := v.fetcher; v.lead != nil && len(f.ended) < maxIdleViewings {
		last := v.report(time.Now())
		last.Ended = true
		f.ended = append(f.ended, last)
		f.Changed()
	}
}

func (v *viewing) end() {
	v.finish()
	v.idle.Stop()
	delete(v.fetcher.viewings, v.key)
}

func (v *viewing) expire() {
	f := v.fetcher
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.viewings[v.key] == v && len(v.cursors) == 0 {
		v.end()
		f.sweep(time.Now())
	}
}

// cursorAt returns a cursor for reading from offset up to end. It takes up a
// parked one if the player is reading on, and otherwise makes one: on the
// viewing's clock if that is still plausible, else as a seek.
func (v *viewing) cursorAt(title *Title, offset, end int64, now time.Time) *cursor {
	size := int64(title.ChunkSize)
	index, limit := int(offset/size), int((end+size-1)/size)
	var parked []*cursor
	for c := range v.cursors {
		switch {
		case c.parked.IsZero():
		case c.title.ID() == title.ID() && offset >= c.resumeAt && index <= c.at+1:
			c.parked, c.limit = time.Time{}, title.Chunks()
			return c
		default:
			parked = append(parked, c)
		}
	}
	for _, c := range parked {
		if len(parked) >= maxParked || c.limit == c.title.Chunks() {
			c.close()
		}
	}

	c := &cursor{
		fetcher: v.fetcher, viewing: v, title: title, wake: make(chan struct{}, 1), slots: map[int]*slot{},
		first: index, at: index, limit: limit, window: firstWindow, opened: now, paced: now,
		zero: now.Add(maxStartDelay - title.Due(index)),
	}
	if v.download {
		c.zero = c.zero.Add(downloadYield)
	}
	if lead := v.lead; lead != nil && lead.started && !lead.zero.Add(title.Due(index)).Before(now) && c.follows(lead) {
		c.zero, c.started = lead.zero, true
	}
	c.timer = time.AfterFunc(tick, c.onTick)
	v.cursors[c] = struct{}{}
	v.fetcher.cursors++
	v.idle.Stop()
	if v.lead == nil {
		v.lead = c
		v.fetcher.Changed()
	}
	return c
}

// follows reports whether a new cursor reads on from another, or is in a segment
// beside the other's, as sound is beside the picture.
func (c *cursor) follows(lead *cursor) bool {
	due, last := c.title.Due(c.at), lead.title
	if c.title.IsSegment() && last.IsSegment() && c.title.PartOf.Rendition != last.PartOf.Rendition {
		reach := max(c.title.Duration(), last.Duration())
		return due >= last.Due(0)-reach && due <= last.Due(last.Chunks())+reach
	}
	return (lead.closed || !lead.parked.IsZero()) && due >= last.Due(lead.at) && due <= last.Due(lead.at+2)
}

func (v *viewing) leave(c *cursor) {
	delete(v.cursors, c)
	v.touched = time.Now()
	if len(v.cursors) == 0 {
		v.idle.Reset(viewingLife)
		v.dropEarly(func(chunk.Key) bool { return true })
		v.fetcher.Changed()
	}
}

// delivered notes that a cursor's reader got a chunk.
func (v *viewing) delivered(c *cursor, now time.Time) {
	if v.startup == 0 {
		v.startup = max(now.Sub(v.began), time.Millisecond)
	}
	// A look at an index at the end of the file does not play its last step.
	if from := int64(c.at) * int64(c.title.ChunkSize); c.at == 0 || c.at > c.first || !c.title.IsHeader(c.at) && c.at < c.title.Chunks()-1 {
		v.played |= retain.Touching(from, from+int64(c.title.ChunkLength(c.at)), c.title.Size)
	}
	if c.late > minStall && c.title.Timed() && !v.download {
		v.stalls++
		v.stalled += c.late
	}
	if v.lead != c && !c.title.IsHeader(c.at) && (v.lead.closed || !c.opened.Before(v.lead.opened)) {
		if (c.zero.Sub(v.lead.zero)).Abs() > maxStartDelay {
			v.seeks++
		}
		v.lead = c
		v.fetcher.Changed()
	}
	v.dropEarly(func(key chunk.Key) bool { return key.Title == c.title.ID() && key.Index < c.at && c == v.lead })
}

func (v *viewing) position(now time.Time) time.Duration {
	c := v.lead
	if len(v.cursors) == 0 {
		now = v.touched
	}
	if v.download {
		return c.title.Due(c.next())
	}
	return min(max(now.Sub(c.zero), 0), c.title.Due(c.next()))
}

func (v *viewing) report(now time.Time) *wire.Viewing {
	c := v.lead
	r := &wire.Viewing{
		Id: v.id, Title: c.title.Title, PositionMs: v.position(now).Milliseconds(), NextChunk: uint32(c.next()),
		Download: v.download, Seeks: v.seeks, Played: uint32(v.played),
		StartupMs: uint32(v.startup.Milliseconds()), Stalls: uint32(v.stalls), StalledMs: uint32(v.stalled.Milliseconds()),
	}
	if !c.started {
		r.PositionMs = c.title.Due(c.at).Milliseconds()
	}
	if v.reading(now) {
		r.BufferBytes = v.earlyRoom(c)
	}
	return r
}

// Viewings reports the viewings under way, and those that have ended since the
// last call.
func (f *Fetcher) Viewings() []*wire.Viewing {
	f.mu.Lock()
	defer f.mu.Unlock()
	reports, now := f.ended, time.Now()
	f.ended = nil
	for _, v := range f.viewings {
		if v.lead != nil {
			reports = append(reports, v.report(now))
		}
	}
	return reports
}
