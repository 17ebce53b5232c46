package takedown

import (
	"slices"
	"testing"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon/daemontest"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/catalog"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

type playlists []string

func (p *playlists) Playlists(string) []string { return slices.Clone(*p) }

func (p *playlists) ForgetPlaylists(names []string) error {
	*p = slices.DeleteFunc(*p, func(name string) bool { return slices.Contains(names, name) })
	return nil
}

// holding returns a proxy with one chunk of each file. Their IDs count from 1.
func holding(s daemontest.Swarm, kept *playlists, files ...string) *Takedown {
	core := s.Peer()
	s.Must(core.OpenStore(1<<20, nil, nil))
	records, err := catalog.Open(core.Dir.DB, s.TempDir())
	s.Must(err)
	table := titles.New(titles.Config{Catalog: records, OnRetire: func(wire.TitleID) {}})
	for i, file := range files {
		m := daemontest.Manifest(byte(i+1), file)
		s.Must(table.Save(&wire.Record{Manifest: m}))
		s.Must(core.Store.Put(chunk.Key{Title: m.ID()}, daemontest.Chunk(0)))
	}
	t, err := Open(Config{Core: core, Titles: table, Supply: kept})
	s.Must(err)
	return t
}

func TestAProxyNamesTheVersionsThatAnothersPurgeDidNotList(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		kept := &playlists{"films/old/a.m3u8", "films/older/a.m3u8"}
		hub, listed := holding(s, kept, "films/old/a", "films/old/b", "films/older/a"), wire.TitleID{1}
		unlisted, err := hub.drop([]*wire.Purge{{Name: "films/old/", Titles: [][]byte{listed[:]}}})
		s.Must(err)
		if held := hub.Core.Store.Titles(); !slices.Equal(unlisted, []wire.TitleID{{2}}) || !slices.Equal(held, []wire.TitleID{{3}}) || len(*kept) != 1 {
			s.Errorf("it names %v, and keeps %v and %v", unlisted, held, *kept)
		}
	})
}

func TestADeletedFilesQueryIsToldToNobody(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		const file = "films/a?token=secret"
		hub := holding(s, &playlists{}, file)
		n, err := name.Parse(file)
		s.Must(err)
		if hub.Deleted(n); hub.Core.Store.Usage().Used > 0 || hub.log.Purged(file, 0) {
			s.Error("the file is still held, or the log has its name")
		}
	})
}
