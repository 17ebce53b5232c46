package titles_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

func TestALaterVersionRetiresTheEarlierForGood(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		var retired []wire.TitleID
		hub.Titles.OnRetire = func(id wire.TitleID) { retired = append(retired, id) }
		old, later := hub.Film(1, 4), proxytest.Record(2, 5)
		later.Manifest.Name, later.Manifest.SeenUnixMs = old.Name.String(), 2
		s.Must(hub.Titles.Save(later))
		if !slices.Equal(retired, []wire.TitleID{old.ID}) {
			s.Errorf("the retired versions are %v", retired)
		}
		hub = hub.Restart()
		s.Must(hub.Titles.Save(old.Record()))
		if now := hub.Titles.Named(old.Name); now == nil || now.ID != later.Manifest.ID() || hub.Titles.Get(old.ID) != nil {
			s.Error("a proxy that was behind has brought the earlier version back")
		}
	})
}

func TestAnAmendedRecordIsSignedAnewAndSaved(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub, bare, amended := s.Hub(0), proxytest.Record(1, 4), 0
		hub.Titles.OnAmend = func(wire.TitleID) { amended++ }
		bare.Manifest.Revision, bare.Manifest.Timeline = titles.RevisionBare, nil
		s.Must(hub.Titles.Save(bare))
		told := func() *wire.Manifest {
			signed, err := hub.Titles.Get(bare.Manifest.ID()).Manifest()
			s.Must(err)
			m := &wire.Manifest{}
			s.Must(hub.Network.Vouched(signed, m))
			return m
		}
		before := told()
		hub.Titles.Amend(hub.Titles.Get(before.ID()), func(r *wire.Record) {
			r.Manifest.Revision, r.Manifest.Timeline = titles.RevisionIndexed, &wire.Timeline{DurationMs: 9000}
		})
		for _, when := range []string{"at once", "after a restart"} {
			if m := told(); m.Revision <= before.Revision || m.GetTimeline().GetDurationMs() != 9000 || amended != 1 {
				s.Errorf("%s, peers are told %v, and the keepers %d times", when, m, amended)
			}
			hub = hub.Restart()
		}
	})
}

func TestAnIdleTitleLeavesMemoryAndKeepsItsCIDs(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		idle, busy := hub.Film(1, 4), hub.Film(2, 4)
		var cids chunk.CIDs
		cids[3] = proxytest.Chunk(idle.Key(3)).CID
		s.Must(hub.Titles.AddPage(cids.Page(idle.ID, 0, cids.Known())))
		s.After(titles.Idle)
		hub.Titles.Get(busy.ID)
		s.After(time.Second)
		hub.Titles.Sweep()
		if again := hub.Titles.Get(idle.ID); again == idle || again.CIDs.Get(3) != cids[3] || again.Wanted() {
			s.Error("the idle title has not been read anew from the catalog, with its CID")
		}
		if hub.Titles.Get(busy.ID) != busy {
			s.Error("the title in use was put away")
		}
	})
}

func TestPlaylistsGiveSegmentsTheirPlace(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub := s.Hub(0)
		parts, second := hub.Titles.Parts, hub.Film(2, 1)
		list := func(end string, files ...int) {
			body := "#EXTM3U\n#EXT-X-TARGETDURATION:4\n"
			for _, file := range files {
				body += fmt.Sprintf("#EXTINF:4,\n/v/films/%d\n", file)
			}
			parts.Learn(&wire.Document{Name: "films/low.m3u8", Body: []byte(body + end)}, nil, false)
		}
		parts.Learn(&wire.Document{Name: "films/show.m3u8", Body: []byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n/v/films/low.m3u8\n")}, nil, false)
		list("#EXT-X-ENDLIST\n", 1, 2, 3)
		alone := second.Current()
		second.Want(parts.Find(second.Name))
		if m := second.Current(); m.Revision <= alone.Revision || m.Due(0) != 4*time.Second || m.Duration() != 4*time.Second || m.PartOf.GetRenditionDurationMs() != 12000 {
			s.Errorf("the second of three segments is described as %v", m.Manifest)
		}
		if presentation, lengths := parts.Siblings(second.Name); presentation != "films/show.m3u8" || len(lengths) != 3 {
			s.Errorf("it belongs to %q, with %v", presentation, lengths)
		}

		list("", 3, 4)
		if parts.Find(second.Name) != nil || parts.Find(name.Name{Library: "films", Path: "4"}) == nil {
			s.Error("the places do not follow a playlist that has moved on")
		}
	})
}
