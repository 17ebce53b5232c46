package purge_test

import (
	"testing"
	"time"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/daemon/daemontest"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/purge"
	"github.com/copacc/copacc/wire"
)

func TestWhatANameCovers(t *testing.T) {
	for _, c := range []struct {
		purge, name   string
		deleted, want bool
	}{
		{"f/a.mp4", "f/a.mp4", false, true},
		{"f/a.mp4", "f/a.mp4?v=2", false, true},
		{"f/a.mp4", "f/a.mp4.srt", false, false},
		{"f/a", "f/a/b.mp4", false, false},
		{"f/a/", "f/a/b/c.mp4", false, true},
		{"f/a/", "f/ab/c.mp4", false, false},
		{"f/a?to=/", "f/a?to=/b", false, false},
		{"f/get", "f/get?id=1", true, false},
		{"f/a/", "f/a/b.mp4", true, false},
		{"", "f/a.mp4", false, false},
	} {
		if got := purge.Names(&wire.Purge{Name: c.purge, Deleted: c.deleted}, c.name); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

// member counts the titles and names in the purges that it carries out.
type member struct {
	*purge.Log
	core    *daemon.Core
	dropped int
}

func open(s daemontest.Swarm, core *daemon.Core) *member {
	m := &member{core: core}
	var err error
	m.Log, err = purge.Open(core, func(purges []*wire.Purge) ([]wire.TitleID, error) {
		for _, p := range purges {
			m.dropped += len(p.Titles) + min(1, len(p.Name))
		}
		return nil, nil
	})
	s.Must(err)
	m.Serve(func(node.Member) bool { return true })
	return m
}

func newProxy(s daemontest.Swarm) *member {
	config := daemon.Config{Role: wire.Role_ROLE_PROXY, DataDir: s.TempDir()}
	config.Listen, config.HostOptions = s.Network.Link(1e9, 1e9)
	core, err := daemon.Open(config)
	s.Must(err)
	s.Cleanup(func() { s.Must(core.Close(nil, nil)) })
	invite, _, err := s.Founder.Invite(wire.Role_ROLE_PROXY, time.Hour)
	s.Must(err)
	s.Must(core.Join(s.Context(), invite))
	return open(s, core)
}

func (m *member) sync(s daemontest.Swarm, other *member) {
	_, err := m.core.Node.Learn(other.core.Node.Contact())
	s.Must(err)
	s.Must(m.Sync(s.Context(), other.core.Node.ID()))
}

func TestPurgesTravelBothWaysAndAreCarriedOutOnce(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		hub := newProxy(s)
		first, second := open(s, s.Peer()), open(s, s.Peer())
		large := &wire.Purge{Name: "films/", Titles: make([][]byte, 40_000)}
		for i := range large.Titles {
			large.Titles[i] = make([]byte, len(wire.TitleID{}))
		}
		s.Must(hub.Issue(large))
		first.sync(s, hub)
		first.sync(s, second)
		if !hub.Told(first.core.Node.ID()) || hub.Told(second.core.Node.ID()) {
			s.Error("the proxy is wrong about who has confirmed")
		}
		hub.sync(s, second)
		for _, m := range []*member{hub, first, second, open(s, second.core)} {
			if m.dropped != 0 && m.dropped != 40_001 || !m.Purged("films/a.mp4", 0) || m.Purged("films/a.mp4", time.Now().UnixMilli()+1) {
				s.Errorf("a member has dropped %d, or is wrong about what was purged", m.dropped)
			}
		}
	})
}

func TestAPeersOwnPurgeCountsForNothing(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		hub, rogue := newProxy(s), open(s, s.Peer())
		s.Must(rogue.Issue(&wire.Purge{Name: "films/"}))
		if rogue.sync(s, hub); hub.dropped > 0 {
			s.Error("the proxy has obeyed a peer")
		}
	})
}

func TestAMemberThatWasAwayForTooLongEmptiesItsCache(t *testing.T) {
	daemontest.Run(t, func(s daemontest.Swarm) {
		core := s.Peer()
		for away, want := range map[time.Duration]int{purge.Retention - time.Hour: 0, purge.Retention + time.Hour: 1} {
			s.Must(daemon.SaveJSON(core, "purges", map[string]time.Time{"informed": time.Now().Add(-away)}))
			if m := open(s, core); m.dropped != want {
				s.Errorf("after %v it has carried out %d purges", away, m.dropped)
			}
		}
	})
}
