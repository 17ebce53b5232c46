package savings

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/proxy/internal/figures"
	"github.com/copacc/copacc/wire"
)

const (
	// surveyLife is how long the other proxies' answers are used, and
	// surveyTimeout how long each of the two rounds waits for them.
	surveyLife    = time.Second
	surveyTimeout = 2 * time.Second
)

// survey is the part of the dashboard that takes asking the whole swarm.
type survey struct {
	api.Dashboard
	at time.Time
	// plan is the one that was in force.
	plan *wire.Layout
}

// Dashboard returns the swarm's figures for a span, which may be "", around the proxy's status.
func (s *Savings) Dashboard(spanName string, status func() api.ProxyStatus) (d api.Dashboard, err error) {
	span, err := s.span(spanName)
	if err != nil {
		return d, err
	}
	s.gathering.Lock()
	defer s.gathering.Unlock()
	last := s.surveys[span.Name]
	if plan := s.Pins.Layout(); time.Since(last.at) >= surveyLife || plan != last.plan {
		last = survey{s.gather(span), time.Now(), plan}
		s.surveys[span.Name] = last
	}
	d = last.Dashboard
	d.Status = status()
	// The status has other proxies' figures only as they are passed on, now and then.
	for id, f := range s.heard {
		at := slices.IndexFunc(d.Status.Proxies, func(info api.ProxyInfo) bool { return info.ID == id.String() })
		if at >= 0 && id != s.Self {
			d.Status.Proxies[at].Cache, d.Status.Proxies[at].Peers = api.Cache{Used: f.CacheUsed, Limit: f.CacheLimit}, int(f.Peers)
		}
	}
	return d, nil
}

func (s *Savings) span(name string) (figures.Span, error) {
	if name == "" {
		s.mu.Lock()
		defer s.mu.Unlock()
		return figures.Covering(s.past, time.Now()), nil
	}
	for _, span := range figures.Spans {
		if span.Name == name {
			return span, nil
		}
	}
	return figures.Span{}, wire.Fail(wire.Cause_CAUSE_REFUSED, "span is %.40q, but must be hour, day, month or year", name)
}

// gather asks each live proxy for its figures, and then where it has the swarm's top titles.
func (s *Savings) gather(span figures.Span) api.Dashboard {
	view := s.Overlay.View()
	for _, m := range view.Members {
		s.names[peer.ID(m.Id)] = m.Name
	}
	query := &wire.FiguresQuery{StepMs: span.Step.Milliseconds()}
	replies := s.askAll(view.IDs(), &wire.RewardCall{Kind: &wire.RewardCall_Figures{Figures: query}})
	for id, reply := range replies {
		if f := reply.GetReward().GetFigures(); f != nil {
			s.heard[id] = f
		}
	}
	all, sum := slices.Collect(maps.Values(s.heard)), &wire.Figures{}
	for _, f := range all {
		figures.Add(sum, f)
	}
	d := api.Dashboard{
		Delivered: figures.Delivered(sum), Uplink: sum.OriginToProxy,
		Paths: api.Paths{
			OriginToProxy: sum.OriginToProxy, ProxyToProxy: sum.ProxyToProxy, ProxyToPeer: sum.ProxyToPeer, PeerToProxy: sum.PeerToProxy,
			PeerToPeer: sum.PeerToPeer, Gateway: sum.Gateway, OwnDisk: sum.OwnDisk, SpotChecks: sum.SpotChecks,
		},
		Span: span.Name, History: figures.Samples(span, time.Now(), all),
		Startup: figures.Startup(sum), Stalls: int(sum.Stalls), StalledMs: sum.StalledMs,
	}
	for _, id := range s.Proxies() {
		if replies[id] == nil {
			d.Absent = append(d.Absent, api.Member{ID: id.String(), Name: s.names[id]})
		}
	}

	top, files := figures.Top(all, topTitles), &wire.PlacesQuery{}
	for _, t := range top {
		for _, file := range t.Files {
			files.Titles = append(files.Titles, file.GetChunks().GetTitle())
		}
	}
	var places []*wire.Places
	if len(top) > 0 {
		call := &wire.RewardCall{Kind: &wire.RewardCall_Places{Places: files}}
		for _, reply := range s.askAll(slices.Collect(maps.Keys(replies)), call) {
			places = append(places, reply.GetReward().GetPlaces()...)
		}
	}
	d.Titles = figures.Layouts(top, places)
	return d
}

func (s *Savings) askAll(ids []peer.ID, call *wire.RewardCall) map[peer.ID]*wire.Answer {
	return s.Overlay.AskAll(ids, surveyTimeout, &wire.Question{Kind: &wire.Question_Reward{Reward: call}})
}
