package fetch

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/wire"
)

const (
	// maxMarks bounds each line of a connection's plot, and maxParts the parts
	// of a rendition whose suppliers are remembered.
	maxMarks = 512
	maxParts = 4096
)

// supplier is who brought a chunk, in the page's terms.
type supplier struct {
	id   peer.ID
	kind string
}

func supplierOf(source Source, via wire.Via) supplier {
	switch {
	case via == wire.Via_VIA_ORIGIN && source.Proxy:
		return supplier{source.ID, api.KindOrigin}
	case source.Proxy:
		return supplier{source.ID, api.KindProxy}
	default:
		return supplier{source.ID, api.KindPeer}
	}
}

// usualVia is where a connection's chunks are taken to come from until one says.
func (c *connection) usualVia() wire.Via {
	if c.uplink() {
		return wire.Via_VIA_ORIGIN
	}
	return wire.Via_VIA_DISK
}

// trace records who supplied what to a viewing, and when, for the page.
type trace struct {
	began     time.Time
	suppliers []supplier
	bytes     []int64
	parts     map[wire.TitleID]*part
	order     []*part
	plots     map[*connection]*plot
}

// part holds, for each chunk of a file, its supplier's number plus one.
type part struct {
	title      *Title
	suppliedBy []uint16
}

// plot is one connection's schedules and arrivals.
type plot struct {
	supplier             int
	floor, pace, arrived line
	future               []task
}

// line is a cumulative curve that keeps only its latest marks.
type line struct {
	base  int64
	marks []mark
}

type mark struct {
	at    time.Time
	bytes int64
}

func (l *line) add(at time.Time, bytes int64) {
	if len(l.marks) == maxMarks {
		for _, m := range l.marks[:maxMarks/2] {
			l.base += m.bytes
		}
		l.marks = slices.Delete(l.marks, 0, maxMarks/2)
	}
	l.marks = append(l.marks, mark{at, bytes})
}

func newTrace(now time.Time) *trace {
	return &trace{began: now, parts: map[wire.TitleID]*part{}, plots: map[*connection]*plot{}}
}

func (t *trace) number(s supplier) int {
	at := slices.Index(t.suppliers, s)
	if at < 0 {
		at, t.suppliers, t.bytes = len(t.suppliers), append(t.suppliers, s), append(t.bytes, 0)
	}
	return at
}

func (t *trace) plot(conn *connection) *plot {
	p := t.plots[conn]
	if p == nil {
		p = &plot{supplier: t.number(supplierOf(conn.Source, conn.usualVia()))}
		t.plots[conn] = p
	}
	return p
}

func (t *trace) asked(task *task, now time.Time) {
	p, latest := t.plot(task.conn), later(now, task.deadline.Add(-baseMargin))
	if task.floorAt.IsZero() {
		task.floorAt, task.paceAt = latest, latest
	}
	p.floor.add(task.floorAt, task.size)
	p.pace.add(task.paceAt, task.size)
}

// planned remembers the latest schedule of the viewing's leading cursor.
func (t *trace) planned(c *cursor, tasks []task) {
	if c != c.viewing.lead {
		return
	}
	for _, p := range t.plots {
		p.future = tasks
	}
}

// arrived notes a chunk from the network. conn is nil if nobody asked for it.
func (t *trace) arrived(title *Title, index int, by supplier, conn *connection, now time.Time) {
	t.supply(title, index, by)
	if conn != nil {
		p := t.plot(conn)
		p.supplier = t.number(by)
		p.arrived.add(now, int64(title.ChunkLength(index)))
	}
}

// found notes a chunk read from disk, and reports whether it was there before
// this viewing fetched anything of it.
func (t *trace) found(title *Title, index int) bool {
	own := supplier{kind: api.KindDisk}
	return t.suppliers[t.supply(title, index, own)] == own
}

// supply records a chunk's first supplier, and returns that one's number.
func (t *trace) supply(title *Title, index int, by supplier) int {
	p := t.parts[title.ID()]
	if p == nil {
		if len(t.order) == maxParts {
			delete(t.parts, t.order[0].title.ID())
			t.order = slices.Delete(t.order, 0, 1)
		}
		p = &part{suppliedBy: make([]uint16, title.Chunks())}
		t.parts[title.ID()], t.order = p, append(t.order, p)
	}
	p.title = title
	if p.suppliedBy[index] == 0 {
		number := t.number(by)
		p.suppliedBy[index] = uint16(number + 1)
		t.bytes[number] += int64(title.ChunkLength(index))
	}
	return int(p.suppliedBy[index]) - 1
}
