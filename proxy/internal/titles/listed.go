package titles

import (
	"net/http"
	"path"
	"time"

	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

const (
	// dateGrain is how far two HTTP dates of one moment may lie apart.
	dateGrain = 2 * time.Second
	// liveFor is how long after the last request a live playlist speaks for its folder.
	liveFor = time.Minute
)

// course is what lasts from one reading of a playlist to the next.
type course struct {
	// A copy of a file that was confirmed before since may be of an earlier stream.
	since time.Time
	// asked is when the playlist last went to a viewer.
	asked time.Time
	// One segment stands for all in each period: the first from nextSample on.
	sampled    time.Time
	nextSample int

	live     bool
	sequence int64
	epoch    string
	// content is a digest of a finished playlist's parts, and tag its ETag.
	content uint64
	tag     string
}

// follow takes in a playlist that differs from the last, and notes a new stream.
func (c *course) follow(p *playlist.Playlist, content uint64, first bool) {
	switch {
	case first && !p.Live:
	case first, p.Sequence < c.sequence, p.Epoch != c.epoch, !c.live && (p.Live || content != c.content):
		c.since = time.Now()
	}
	c.live, c.sequence, c.epoch, c.content = p.Live, p.Sequence, p.Epoch, content
}

// confirm takes in the validators of a playlist. One that was written again, even
// with the same text, may list segments that were too.
func (c *course) confirm(h http.Header) {
	now := time.Now()
	c.asked = now
	modified, errModified := http.ParseTime(h.Get("Last-Modified"))
	date, errDate := http.ParseTime(h.Get("Date"))
	switch tag := h.Get("ETag"); {
	case c.live:
	case errModified != nil:
		if c.tag != "" && tag != "" && tag != c.tag {
			c.since = now
		}
		c.tag = tag
	case errDate == nil && date.Sub(modified) >= dateGrain: // a script says "now" each time
		age := httpcache.Response{Header: http.Header{"Age": h["Age"]}, Requested: now, Received: now}.Age(now)
		if written := now.Add(-age - date.Sub(modified) - dateGrain); written.After(c.since) {
			c.since = written
		}
	}
}

func folderOf(n name.Name) name.Name { return name.Name{Library: n.Library, Path: path.Dir(n.Path)} }

// Listed returns what the playlists say of a file, or nil. due says that the
// file's copy has gone unchecked for longer than period. A finished playlist then
// vouches for it, except for one segment in each period.
func (p *Parts) Listed(n name.Name, due bool, period time.Duration) *wire.Listed {
	p.mu.Lock()
	defer p.mu.Unlock()
	now, part := time.Now(), p.byName[n]
	if p.uncached[n] != nil {
		return &wire.Listed{Uncached: true}
	}
	if owner := p.liveFolders[folderOf(n)]; part == nil && owner != nil && now.Sub(owner.course.asked) < liveFor {
		part = &Part{owner: owner}
	} else if part == nil {
		return nil
	}
	c := part.owner.course
	listed := &wire.Listed{Live: c.live, Growing: c.live && part.ranged, DurationMs: part.duration.Milliseconds()}
	since := c.since
	if part.since.After(since) {
		since = part.since
	}
	if !since.IsZero() {
		listed.SinceMs = now.Sub(since).Milliseconds() + 1
	}
	switch {
	case c.live || !due || period <= 0:
	case now.Sub(c.sampled) > period && (part.index >= c.nextSample || now.Sub(c.asked) > period):
		c.sampled, c.nextSample = now, (part.index+1)%len(part.owner.files)
	default:
		listed.Vouched = true
	}
	return listed
}

// Doubt has the files of a playlist revalidated one by one, after that playlist
// or one of them has changed or been withdrawn.
func (p *Parts) Doubt(n name.Name) {
	p.mu.Lock()
	defer p.mu.Unlock()
	owner := p.byPlaylist[n]
	if part := p.byName[n]; part != nil {
		owner = part.owner
	}
	// Those that have been confirmed since the last doubt need not be again.
	if owner != nil && !owner.course.live && time.Since(owner.course.since) > liveFor {
		owner.course.since = time.Now()
	}
}
