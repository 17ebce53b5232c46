package fetch

import (
	"slices"
	"time"

	"github.com/copacc/copacc/wire"
)

// How long a page's holders are believed: when all is well, when chunks are
// needed that no neighbour holds, while the answer may bring a timeline, and after
// a failure or a miss.
const (
	pageLife    = 30 * time.Second
	thinLife    = 3 * time.Second
	bareLife    = time.Second
	doubtedLife = 500 * time.Millisecond
)

type pageKey struct {
	title  wire.TitleID
	number int
}

// located is the latest that is known of one page.
type located struct {
	*Page       // nil until a Locate has succeeded
	connections []*connection
	answered    time.Time // zero until a Locate has ended
	used        time.Time
	life        time.Duration
	loading     bool
	err         error
}

// page returns what is known of the page that a chunk is on, and has it
// refreshed in the background when that is due. It returns nil until there is
// a first answer.
func (c *cursor) page(index int, now time.Time) *located {
	f, key := c.fetcher, pageKey{c.title.ID(), index / wire.PageChunks}
	p := f.pages[key]
	if p == nil {
		p = &located{}
		f.pages[key] = p
	}
	if now.Sub(p.used) > thinLife {
		// Nobody has been reading here, so holders may have come and gone.
		p.life = min(p.life, doubtedLife)
	}
	if c.title.awaitsTimeline() {
		p.life = min(p.life, bareLife)
	}
	p.used = now
	if !p.loading && now.Sub(p.answered) >= p.life {
		p.loading = true
		title, known := c.title, p.Page
		f.workers.Go(func() { f.locate(title, key.number, p, known) })
	}
	if p.answered.IsZero() {
		return nil
	}
	return p
}

// Anticipate starts to find the holders of a place in a file that a viewer is
// watching, so that a seek need not wait for them once the version is confirmed.
func (f *Fetcher) Anticipate(name string, viewer Viewer, offset int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for key, v := range f.viewings {
		if c := v.lead; key.Viewer == viewer && c != nil && c.title.Name == name && offset < c.title.Size && f.ctx.Err() == nil {
			if index := int(offset / int64(c.title.ChunkSize)); !f.Disk.Has(c.title.Key(index)) {
				c.page(index, time.Now())
			}
		}
	}
}

func (f *Fetcher) locate(title *Title, number int, p *located, known *Page) {
	page, err := f.Network.Locate(f.ctx, title.Manifest, number, known)
	f.mu.Lock()
	defer f.mu.Unlock()
	p.loading, p.answered, p.life, p.err = false, time.Now(), doubtedLife, err
	if err == nil {
		p.Page, p.life, p.connections = page, pageLife, nil
		for _, holder := range page.Holders {
			conn := f.connection(holder.Source)
			if rate := float64(holder.Rate); rate != conn.capRate {
				conn.capRate, conn.spareRate = rate, 0
			}
			p.connections = append(p.connections, conn)
		}
		if page.Manifest != nil {
			title = NewTitle(page.Manifest)
		}
	}
	f.replan(title, p.answered)
}

// replan has the viewings of a title take up what has been learned of it.
func (f *Fetcher) replan(title *Title, now time.Time) {
	for _, v := range f.viewings {
		if v.lead != nil && v.lead.title.ID() == title.ID() {
			v.lead.revise(title)
		}
		if p := v.trace.parts[title.ID()]; p != nil && p.title.Revision < title.Revision {
			p.title = title
		}
		for c := range v.cursors {
			if c.title.ID() == title.ID() {
				c.revise(title)
				c.plan(now)
				c.signal()
			}
		}
	}
}

// cid returns a chunk's CID, which may be unknown.
func (p *located) cid(index int) wire.CID {
	if at := index % wire.PageChunks; p.Page != nil && at < len(p.CIDs) {
		return p.CIDs[at]
	}
	return wire.CID{}
}

// holders appends the connections that can supply a chunk.
func (p *located) holders(index int, to []*connection) []*connection {
	known, neighbour := p.cid(index).Known(), false
	for i, conn := range p.connections {
		if p.Holders[i].Chunks.Has(index) && (known || conn.Proxy) {
			to = append(to, conn)
			neighbour = neighbour || conn.Reach == wire.Reach_REACH_DISK
		}
	}
	if !neighbour {
		p.life = min(p.life, thinLife)
	}
	return to
}

// sweep forgets pages and connections that no reader has used for a while.
func (f *Fetcher) sweep(now time.Time) {
	listed := map[*connection]bool{}
	for key, p := range f.pages {
		if !p.loading && now.Sub(p.used) > pageLife {
			delete(f.pages, key)
			continue
		}
		for _, conn := range p.connections {
			listed[conn] = true
		}
	}
	for source, conn := range f.connections {
		if !listed[conn] && len(conn.attempts) == 0 && now.Sub(conn.measured) > maxRest {
			delete(f.connections, source)
			if l := conn.route; len(l.connections) == 1 {
				delete(f.routes, source.ID)
			} else {
				l.connections = slices.DeleteFunc(l.connections, func(c *connection) bool { return c == conn })
			}
		}
	}
}
