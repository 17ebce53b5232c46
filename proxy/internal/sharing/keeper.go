package sharing

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/proxy/internal/crowd"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// relayGap is the least time between reports to keepers.
const relayGap = 20 * time.Millisecond

// tellKeeper passes news of a viewing to the title's keeper, which alone reads
// the origin, so that a crowd is one audience however many proxies it is behind.
// The parts of a rendition have no one keeper. It needs the mutex.
func (s *Sharing) tellKeeper(v *viewing, t *titles.Title, r *wire.Viewing) {
	if s.remote(v.ID.Node) || t.Current().PartOf != nil {
		return
	}
	ranked := slices.DeleteFunc(overlay.Keepers(s.Overlay.View(), t.Name), s.Overlay.Suspected)
	if len(ranked) == 0 || ranked[0] == s.Self {
		return
	}
	if s.news[ranked[0]] == nil {
		s.news[ranked[0]] = map[uint32]*wire.Viewing{}
	}
	s.news[ranked[0]][v.alias] = &wire.Viewing{
		Id: v.alias, Title: r.Title, PositionMs: r.PositionMs, NextChunk: r.NextChunk, BufferBytes: r.BufferBytes,
		Seeks: r.Seeks, Ended: r.Ended, Download: r.Download || v.audience.keptWhole(),
	}
	daemon.Signal(s.relaying)
}

// Alias returns the number by which the keeper knows a viewing, or 0.
func (s *Sharing) Alias(viewer peer.ID, number uint32) uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v := s.viewings[crowd.ID{Node: viewer, Viewing: number}]; v != nil {
		return v.alias
	}
	return 0
}

// relay sends the news, to each keeper at its own pace. What is lost is made good
// by the next report.
func (s *Sharing) relay() {
	for s.Sleep(time.Hour, s.relaying) {
		s.mu.Lock()
		for keeper, viewings := range s.news {
			if !s.telling[keeper] {
				s.telling[keeper] = true
				delete(s.news, keeper)
				s.Go(func() { s.report(keeper, slices.Collect(maps.Values(viewings))) })
			}
		}
		s.mu.Unlock()
		s.Sleep(relayGap, nil)
	}
}

func (s *Sharing) report(keeper peer.ID, viewings []*wire.Viewing) {
	ctx, cancel := context.WithTimeout(s.Ctx, wire.Heartbeat)
	defer cancel()
	if _, err := s.Network.Ask(ctx, keeper, &wire.Question{Kind: &wire.Question_Audience{Audience: &wire.Audience{Viewings: viewings}}}); err != nil {
		s.Log.Debug("cannot tell a keeper of viewings", "proxy", keeper, "cause", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if delete(s.telling, keeper); s.news[keeper] != nil {
		daemon.Signal(s.relaying)
	}
}

// Relayed takes in the viewings that another proxy reports to this one as their keeper.
func (s *Sharing) Relayed(from peer.ID, report *wire.Audience) {
	for _, v := range report.Viewings {
		if id, err := wire.DecodeTitleID(v.Title); err == nil {
			if t := s.Titles.Get(id); t != nil {
				s.Observe(from, t, v)
			}
		}
	}
}
