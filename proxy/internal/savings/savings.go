// Package savings owns the counts behind the dashboard: what was watched, which way it
// came, and how long viewers waited.
package savings

import (
	"iter"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/figures"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	figuresKey = "figures"
	// sampleEvery is how often traffic enters the history and is saved, and so
	// the most that a crash loses.
	sampleEvery = 5 * time.Second
)

// Config sets up the Savings.
type Config struct {
	process.Env
	State   process.State
	Metrics prometheus.Registerer
	Traffic *Traffic
	// Received returns the video bytes that the proxy has received since its start.
	Received func() api.Received
	// Proxies lists the swarm's proxies, live or not.
	Proxies func() []peer.ID
	// Popular yields the titles with their recent viewings, the most watched first.
	Popular iter.Seq2[*titles.Title, float64]
	Store   *store.Store
	Pins    *holding.Pins
	Titles  *titles.Table
	Members *members.Table
	Overlay *overlay.Overlay
}

// Savings counts what this neighborhood watched and what that cost the uplink.
type Savings struct {
	Config
	metrics viewingMetrics

	mu sync.Mutex
	// past has the counts from before this start, the viewings and the histories.
	past *wire.Figures
	// The histories have this much of the traffic since this start.
	delivered, uplink int64
	unsaved           bool

	// gathering lets one request at a time ask the other proxies, and guards the rest.
	gathering sync.Mutex
	surveys   map[string]survey
	// heard is each other proxy's last answer, which stands in while it is absent.
	heard map[peer.ID]*wire.Figures
	names map[peer.ID]string
}

type viewingMetrics struct {
	startup         prometheus.Histogram
	stalls, stalled prometheus.Counter
}

// New returns the Savings with the counts from before this start.
func New(config Config) (*Savings, error) {
	s := &Savings{
		Config: config, past: &wire.Figures{}, surveys: map[string]survey{}, heard: map[peer.ID]*wire.Figures{}, names: map[peer.ID]string{},
	}
	s.metrics = viewingMetrics{
		startup: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "copacc_startup_seconds", Help: "How long viewings waited for their first chunk.",
			Buckets: []float64{0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30},
		}),
		stalls:  prometheus.NewCounter(prometheus.CounterOpts{Name: "copacc_stalls_total", Help: "Stalls of this neighborhood's viewings."}),
		stalled: prometheus.NewCounter(prometheus.CounterOpts{Name: "copacc_stalled_seconds_total", Help: "Time spent in those stalls."}),
	}
	s.Metrics.MustRegister(s.metrics.startup, s.metrics.stalls, s.metrics.stalled)
	return s, s.State.LoadMessage(figuresKey, s.past)
}

// Run samples and saves the traffic until the proxy stops.
func (s *Savings) Run() {
	for running := true; running; {
		running = s.Sleep(sampleEvery, nil)
		s.mu.Lock()
		var saved *wire.Figures
		if s.sample(); s.unsaved {
			saved, s.unsaved = s.totals(), false
			for _, h := range s.past.Histories {
				saved.Histories = append(saved.Histories, proto.CloneOf(h))
			}
		}
		s.mu.Unlock()
		if saved == nil {
			continue
		}
		if err := s.State.SaveMessage(figuresKey, saved); err != nil {
			s.Log.Warn("cannot save the history of traffic", "error", err)
		}
	}
}

// sinceStart returns the traffic since the proxy started.
func (s *Savings) sinceStart() *wire.Figures {
	t := s.Traffic
	checkedPeers, checkedProxies := t.CheckedPeers.Load(), t.CheckedProxies.Load()
	received := s.Received()
	return &wire.Figures{
		OriginToProxy: received.Origin, ProxyToProxy: received.Proxies - checkedProxies, PeerToProxy: received.Peers - checkedPeers,
		ProxyToPeer: t.ToPeers.Load(), SpotChecks: checkedPeers + checkedProxies,
		PeerToPeer: t.PeerToPeer.Load(), Gateway: t.Gateway.Load(), Played: t.Played.Load(), OwnDisk: t.OwnDisk.Load(),
	}
}

// sample needs the mutex.
func (s *Savings) sample() {
	now := s.sinceStart()
	if delivered, uplink := figures.Delivered(now), now.OriginToProxy; delivered != s.delivered || uplink != s.uplink {
		figures.Record(s.past, time.Now(), delivered-s.delivered, uplink-s.uplink)
		s.delivered, s.uplink, s.unsaved = delivered, uplink, true
	}
}

// totals needs the mutex.
func (s *Savings) totals() *wire.Figures {
	sum := s.sinceStart()
	figures.Add(sum, s.past)
	return sum
}

// Figures returns this neighborhood's part of the dashboard.
func (s *Savings) Figures(stepMs int64) *wire.Figures {
	top, cache, peers := s.top(), s.Store.Usage(), s.Members.Count()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sample()
	f := s.totals()
	if h := figures.History(s.past, stepMs); h != nil {
		f.Histories = []*wire.TrafficHistory{proto.CloneOf(h)}
	}
	f.Top, f.CacheUsed, f.CacheLimit, f.Peers = top, cache.Used, cache.Limit, uint32(peers)
	return f
}

// Bounds on what one report of a viewing adds, since a peer can say anything.
const (
	maxNewStalls    = 100
	maxNewStalledMs = 10 * 60 * 1000
)

// Observe counts start-up times and stalls. Nobody waits in front of a download.
func (s *Savings) Observe(before, now *wire.Viewing) {
	if now.Download {
		return
	}
	if c := now.Counted; before == nil && c != nil {
		before = &wire.Viewing{StartupMs: c.StartupMs, Stalls: c.Stalls, StalledMs: c.StalledMs}
	}
	stalls := min(max(int64(now.Stalls)-int64(before.GetStalls()), 0), maxNewStalls)
	stalledMs := min(max(int64(now.StalledMs)-int64(before.GetStalledMs()), 0), maxNewStalledMs)
	started := before.GetStartupMs() == 0 && now.StartupMs > 0
	if !started && stalls == 0 && stalledMs == 0 {
		return
	}
	s.metrics.stalls.Add(float64(stalls))
	s.metrics.stalled.Add(float64(stalledMs) / 1000)
	s.mu.Lock()
	defer s.mu.Unlock()
	if started {
		figures.CountStartup(s.past, now.StartupMs)
		s.metrics.startup.Observe(float64(now.StartupMs) / 1000)
	}
	s.past.Stalls += stalls
	s.past.StalledMs += stalledMs
	s.unsaved = true
}
