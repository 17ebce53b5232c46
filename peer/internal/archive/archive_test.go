package archive

import (
	"testing"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/daemon/daemontest"
	"github.com/copacc/copacc/wire"
)

func open(core *daemon.Core) *Archive { return New(core.Dir, core.Node, core.Log, func() {}) }

func file(s daemontest.Swarm, a *Archive, m *wire.Manifest, indexes ...int) {
	s.Helper()
	s.Must(a.AddLocated(&wire.Located{Manifest: s.Sign(m), Pages: []*wire.Signed{s.Sign(daemontest.Page(m, indexes...))}}))
}

func TestOnlyAProxysWordIsFiled(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		core, m := s.Peer(), daemontest.Manifest(1, "films/a")
		a := open(core)
		manifest, _ := core.Node.Sign(m)
		page, _ := core.Node.Sign(daemontest.Page(m, 0))
		playlist, _ := core.Node.Sign(&wire.Document{Name: "films/a.m3u8", LastingUnixMs: 1})
		_, err := a.AddPlaylist(playlist)
		if err == nil || a.AddLocated(&wire.Located{Manifest: manifest}) == nil || a.AddLocated(&wire.Located{Pages: []*wire.Signed{page}}) == nil {
			s.Error("a peer's signature was accepted")
		}
		if a.ByName(m.Name) != nil || a.CID(chunk.Key{Title: m.ID()}).Known() {
			s.Error("what was refused is in the archive")
		}
	})
}

func TestANameLeadsToItsLatestVersionUntilItIsForgotten(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		core, older, newer := s.Peer(), daemontest.Manifest(1, "films/a"), daemontest.Manifest(2, "films/a")
		a := open(core)
		file(s, a, newer, 3)
		file(s, a, older, 3)
		a.Flush()

		a = open(core)
		if got := a.ByName("films/a"); got == nil || got.ID() != newer.ID() || len(a.List("films").Entries) != 1 {
			s.Fatalf("after a restart the name leads to %v", got)
		}
		if a.CID(chunk.Key{Title: newer.ID(), Index: 3}) != daemontest.Chunk(3).CID {
			s.Error("a CID was not saved")
		}
		a.Forget("films/a")
		if a.Flush(); a.ByName("films/a") != nil || a.ByID(newer.ID()) == nil {
			s.Error("forgetting is to drop the name and keep the title")
		}
	})
}

func TestAPageInManyPartsIsAskedForWhole(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		a, m := open(s.Peer()), daemontest.Manifest(1, "films/a")
		var all []int
		for index := range maxFragments {
			if lacks := a.Lacks(m.ID(), 0, daemontest.Bits(0, index)); lacks != daemontest.Bits(index) {
				s.Fatalf("with %d parts it lacks %x", index, lacks)
			}
			file(s, a, m, index)
			all = append(all, index)
		}
		if lacks := a.Lacks(m.ID(), 0, daemontest.Bits(0)); lacks != daemontest.Bits(all...) {
			s.Errorf("it lacks %x, not the whole page", lacks)
		}
		file(s, a, m, all...)
		if parts := a.SignedPages(m.ID(), 0, daemontest.Bits(0)); len(parts) != 1 {
			s.Errorf("the page has %d parts", len(parts))
		}
		if a.SignedPages(m.ID(), 0, daemontest.Bits(200)) != nil {
			s.Error("it offers a page without the wanted CID")
		}
	})
}

func TestPruningKeepsHeldTitlesWithTheirPlaylists(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		core, held, gone := s.Peer(), daemontest.Manifest(1, "films/1.ts"), daemontest.Manifest(2, "films/2.ts")
		held.PartOf = &wire.PartOf{Presentation: "films/all.m3u8", Rendition: "films/a b.m3u8"}
		gone.PartOf = &wire.PartOf{Presentation: "films/other.m3u8"}
		playlists := map[string]bool{"films/all.m3u8": true, "films/a%20b.m3u8?v=1": true, "films/other.m3u8": false}
		a := open(core)
		file(s, a, held, 0)
		file(s, a, gone, 0)
		for name := range playlists {
			_, err := a.AddPlaylist(s.Sign(&wire.Document{Name: name, Body: []byte("#EXTM3U"), LastingUnixMs: 1}))
			s.Must(err)
		}
		a.Flush()
		s.Must(Prune(core.Dir, []wire.TitleID{held.ID()}))

		a = open(core)
		for m, want := range map[*wire.Manifest]bool{held: true, gone: false} {
			if (a.ByName(m.Name) != nil) != want || (a.ByID(m.ID()) != nil) != want || a.CID(chunk.Key{Title: m.ID()}).Known() != want {
				s.Errorf("%s is to be kept: %v", m.Name, want)
			}
		}
		for name, want := range playlists {
			if document, _ := a.Playlist(name); (document != nil) != want {
				s.Errorf("%s is to be kept: %v", name, want)
			}
		}
	})
}
