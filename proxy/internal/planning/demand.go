package planning

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/proxy/internal/demand"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// saveEvery is the least time between two savings of the statistics.
const saveEvery = 30 * time.Second

// fileOf outlines a title. It reports false for one that is not worth planning for.
func fileOf(view *fetch.Title) (demand.File, bool) {
	return demand.File{PartOf: view.PartOf, Outline: &wire.Outline{
		Title: view.Title, Name: view.Name, Size: view.Size, ChunkSize: view.ChunkSize, SeenUnixMs: view.SeenUnixMs,
		StartMs: view.GetPartOf().GetStartMs(), DurationMs: view.Duration().Milliseconds(), Header: view.GetTimeline().GetHeader(),
	}}, view.Size > 0 && !view.GetPartOf().GetLive()
}

// Met notes that a title has been asked for. That is how all parts of a
// rendition become known, though a viewing reports only some.
func (p *Planner) Met(t *titles.Title) {
	if file, ok := fileOf(t.Current()); ok && !t.Measuring() {
		p.demand.Meet(file, time.Now())
	}
}

// Observe counts a viewing.
func (p *Planner) Observe(id peer.ID, t *titles.Title, report *wire.Viewing) {
	view := t.Current()
	file, ok := fileOf(view)
	viewer := string(id)
	if id == p.Self {
		viewer = demand.Gateway
	}
	if !ok || t.Measuring() || !p.demand.Observe(demand.Sighting{Viewer: viewer, File: file, Viewing: report}, time.Now()) {
		return
	}
	length := max(view.Duration().Seconds(), float64(view.GetPartOf().GetRenditionDurationMs())/1000)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.news.viewings++
	p.news.videoBytes += max(view.Rate(), 0) * length
	daemon.Signal(p.unsaved)
	if p.news.many() {
		daemon.Signal(p.wake)
	}
}

// Prefetched has plans keep a title that the operator expects to be watched.
func (p *Planner) Prefetched(t *titles.Title) {
	if file, ok := fileOf(t.Current()); ok {
		p.demand.Expect(file, time.Now())
		p.Holding.Pool.Expect(t.Current())
		daemon.Signal(p.unsaved)
	}
}

// keepSaved saves the statistics after they change, and when the proxy stops.
func (p *Planner) keepSaved() {
	for running := true; running; p.Sleep(saveEvery, nil) {
		select {
		case <-p.unsaved:
		case <-p.Ctx.Done():
			running = false
		}
		if err := p.State.SaveMessage(statisticsKey, p.demand.Statistics(time.Now())); err != nil {
			p.Log.Warn("cannot save the statistics", "error", err)
		}
	}
}

// Forget drops the statistics of a title that is gone.
func (p *Planner) Forget(title wire.TitleID) { p.demand.Forget(title) }

// Popular yields this neighborhood's titles with their recent viewings, the most
// watched first. A rendition appears as its first part.
func (p *Planner) Popular(yield func(*titles.Title, float64) bool) {
	for _, d := range p.demand.Statistics(time.Now()).Demands {
		if len(d.Files) == 0 {
			continue
		}
		if t := p.Titles.Get(wire.TitleID(d.Files[0].Title)); t != nil && !yield(t, d.Viewings) {
			return
		}
	}
}
