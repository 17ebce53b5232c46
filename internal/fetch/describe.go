package fetch

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/copacc/copacc/internal/api"
)

// A proxy starts on a title's index within a second of its first viewer. AwaitTimeline
// asks every timelinePoll, until a viewing is timelineWait old.
const (
	timelineWait = 2 * time.Second
	timelinePoll = 100 * time.Millisecond
)

// latest returns the viewing of a file or a playlist that was read last, or nil.
func (f *Fetcher) latest(name string) (v *viewing) {
	for _, each := range f.viewings {
		if each.name == name && each.lead != nil && (v == nil || each.touched.After(v.touched)) {
			v = each
		}
	}
	return v
}

// AwaitTimeline asks for the timeline of a viewing that has none. A reader learns of
// it with its holders, but one that has paused or ended asks for those no more.
func (f *Fetcher) AwaitTimeline(ctx context.Context, name string) {
	f.mu.Lock()
	v := f.latest(name)
	if v == nil || !v.lead.title.awaitsTimeline() {
		f.mu.Unlock()
		return
	}
	title, giveUp := v.lead.title, v.began.Add(timelineWait)
	f.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, timelineWait)
	defer cancel()
	for {
		page, err := f.Network.Locate(ctx, title.Manifest, 0, nil)
		if err == nil && page.Manifest != nil {
			title = NewTitle(page.Manifest)
			f.mu.Lock()
			f.replan(title, time.Now())
			f.mu.Unlock()
		}
		if err != nil || !title.awaitsTimeline() || time.Now().After(giveUp) {
			return
		}
		select {
		case <-time.After(timelinePoll):
		case <-ctx.Done():
			return
		}
	}
}

// Describe returns the latest viewing of a file or a playlist as the page shows
// it, or nil if there is none. Suppliers have no names yet.
func (f *Fetcher) Describe(name string) *api.Viewing {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := f.latest(name)
	if v == nil {
		return nil
	}
	now, title, t := time.Now(), v.lead.title, v.trace
	d := &api.Viewing{
		Name: name, Size: title.Size, ChunkSize: int(title.ChunkSize), Chunks: title.Chunks(),
		DurationMs: max(title.Due(title.Chunks()).Milliseconds(), title.GetPartOf().GetRenditionDurationMs()),
		PositionMs: v.position(now).Milliseconds(), Estimated: !title.Timed(), Admission: v.admission,
		StartupMs: v.startup.Milliseconds(), StalledMs: v.stalled.Milliseconds(), Stalls: v.stalls,
		NowMs: now.Sub(t.began).Milliseconds(),
	}
	for i, s := range t.suppliers {
		d.Suppliers = append(d.Suppliers, api.Supplier{ID: s.id.String(), Kind: s.kind, Bytes: t.bytes[i]})
	}
	for _, p := range t.order {
		d.Map = p.stretches(d.Map)
	}
	for conn, p := range t.plots {
		floor, pace := p.floor, p.pace
		floor.marks, pace.marks = slices.Clone(floor.marks), slices.Clone(pace.marks)
		for _, task := range p.future {
			if task.conn == conn && !task.asked && !task.floorAt.IsZero() && !v.lead.closed {
				floor.marks = append(floor.marks, mark{task.floorAt, task.size})
				pace.marks = append(pace.marks, mark{task.paceAt, task.size})
			}
		}
		d.Connections = append(d.Connections, api.Connection{
			Supplier: p.supplier, Rate: int64(conn.rate()),
			Floor: floor.points(t.began), Pace: pace.points(t.began), Arrived: p.arrived.points(t.began),
		})
	}
	slices.SortFunc(d.Connections, func(a, b api.Connection) int {
		return cmp.Or(a.Supplier-b.Supplier, len(b.Arrived)-len(a.Arrived))
	})
	return d
}

func (p *part) stretches(to []api.Stretch) []api.Stretch {
	for from := 0; from < len(p.suppliedBy); {
		by, end := p.suppliedBy[from], from+1
		for end < len(p.suppliedBy) && p.suppliedBy[end] == by {
			end++
		}
		if by != 0 {
			to = append(to, api.Stretch{
				From: from, To: end, Supplier: int(by) - 1,
				FromMs: p.title.Due(from).Milliseconds(), ToMs: max(p.title.Due(from), p.title.Due(end)).Milliseconds(),
			})
		}
		from = end
	}
	return to
}

func (l line) points(began time.Time) []api.Point {
	marks := slices.SortedFunc(slices.Values(l.marks), func(a, b mark) int { return a.at.Compare(b.at) })
	points, total := make([]api.Point, 0, len(marks)+1), l.base
	if total == 0 {
		points = append(points, api.Point{})
	}
	for _, m := range marks {
		total += m.bytes
		points = append(points, api.Point{Ms: m.at.Sub(began).Milliseconds(), Bytes: total})
	}
	return points
}
