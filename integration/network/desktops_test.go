package network

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/testenv"
)

func TestTwoUsersOfOneDesktopEachRunAPeer(t *testing.T) {
	t.Parallel()
	lan := netns.NewBridge(t, "10.1.0.0/24")
	s, desktop := newSchool(t, lan.Add()), lan.Add()
	for _, url := range []string{"http://127.0.0.1:4660", "http://127.0.0.1:4670"} {
		user := &daemon{t: t, host: desktop, program: rig.Program(t, "copeer"), dir: filepath.Join(t.TempDir(), "data"), url: url}
		desktop.Start(user.program, "run", "--join", s.invite, "--data", user.dir)
		s.plays(user.attached())
		if said := user.must("status", "--json"); !strings.Contains(said, status[api.PeerStatus](user).ID) {
			t.Errorf("the command has found another peer: %s", said)
		}
	}
	if peers := status[api.ProxyStatus](s.daemon).Peers; len(peers) != 2 || peers[0].Name == peers[1].Name {
		t.Errorf("the proxy has %+v", peers)
	}
}

func TestALaptopComesBackAfterSleepAndOnAnotherAddress(t *testing.T) {
	t.Parallel()
	lan := netns.NewBridge(t, "10.1.0.0/24")
	s, laptop := newSchool(t, lan.Add()), lan.Add()
	member := s.peer(laptop, 4660, "--mdns=false").attached()
	id := status[api.PeerStatus](member).ID
	here := func() bool {
		return slices.ContainsFunc(status[api.ProxyStatus](s.daemon).Peers, func(p api.PeerInfo) bool { return p.ID == id })
	}
	// A sleeping computer runs nothing and answers nothing.
	var running struct{ PID int }
	if text, err := os.ReadFile(filepath.Join(member.dir, "copacc.daemon")); err != nil || json.Unmarshal(text, &running) != nil {
		t.Fatal("no process ID:", err)
	}
	laptop.IP("link set eth0 down")
	laptop.Must("sh", "-c", fmt.Sprint("kill -STOP ", running.PID))
	testenv.Eventually(t, "the proxy has given it up", func() bool { return !here() })
	laptop.IP("addr flush dev eth0", "addr add 10.1.0.77/24 dev eth0", "link set eth0 up")
	laptop.Must("sh", "-c", fmt.Sprint("kill -CONT ", running.PID))
	s.plays(member)
	testenv.Eventually(t, "it is back", here)

	// After a power cut, the proxy still has the last session. That makes no clone.
	laptop.IP("link set eth0 down")
	member.kill()
	laptop.IP("addr flush dev eth0", "addr add 10.1.0.78/24 dev eth0", "link set eth0 up")
	laptop.Start(member.program, member.args...)
	if s.plays(member.attached()); status[api.PeerStatus](member).ID != id {
		t.Error("it has lost its identity")
	}
}
