package formats

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

// facts is what the recorded directories are known to hold. The keys in them were
// made for this fixture, and guard nothing.
type facts struct {
	Proxy, Peer, Revoked string
	Invite               string
	PlanVersion          uint64
	Credits              float64
	Stopped              time.Time
}

const playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n/v/films/film.bin\n#EXT-X-ENDLIST\n"

var (
	film    = bytes.Repeat([]byte("format 1 "), 100_000)
	rewards = proxy.Rewards{Game: proxy.GameFixed, Period: 10 * time.Second, UnitBytes: int64(units.MiB)}
)

func read(t *testing.T, p *peer.Peer, name string) []byte {
	t.Helper()
	video, err := p.Open(t.Context(), name)
	must(t, err)
	defer video.Close()
	data, err := io.ReadAll(video)
	must(t, err)
	return data
}

// recordDirectories lives a short life in virtual time, so that the dates in the
// directories mean the same whenever they are opened.
func recordDirectories(t *testing.T, path string) {
	library := t.TempDir()
	must(t, os.WriteFile(filepath.Join(library, "film.bin"), film, 0o600))
	must(t, os.WriteFile(filepath.Join(library, "list.m3u8"), []byte(strings.Replace(playlist, "/v/films/", "", 1)), 0o600))
	testenv.VirtualTime(t, func(t *testing.T) {
		s, _ := rig.Simulate(t)
		hub := s.Proxy(proxy.Config{Libraries: []proxy.Library{{Name: "films", Location: library}}, CacheBytes: 1 << 19, Rewards: rewards})
		member, outcast := s.Lenders(hub, 1, 4<<20)[0].Now(), s.Peer(hub, peer.Config{}).Now()
		read(t, member, "films/film.bin")
		read(t, member, "films/list.m3u8")
		_, errPrepare := member.Prepare(t.Context(), "films/film.bin", peer.Goal{Space: 1 << 20})
		_, errPlan := hub.Now().Replan(t.Context())
		invite, errInvite := hub.Now().InvitePeer(24 * time.Hour)
		must(t, errors.Join(errPrepare, errPlan, errInvite, hub.Now().Revoke(outcast.ID())))
		time.Sleep(time.Minute)
		known, err := json.Marshal(facts{
			hub.Now().ID(), member.ID(), outcast.ID(), invite, hub.Now().Status().Plan.Version, member.Status().Credits, time.Now(),
		})
		must(t, errors.Join(err, s.Close(), os.WriteFile(filepath.Join(s.Dir, "facts.json"), known, 0o600)))
		var packed bytes.Buffer
		archive := zip.NewWriter(&packed)
		must(t, errors.Join(archive.AddFS(os.DirFS(s.Dir)), archive.Close(), os.WriteFile(path, packed.Bytes(), 0o644)))
	})
}

func TestDataDirectoriesOfFormat1OpenWhole(t *testing.T) {
	const path = "testdata/directories-1.zip"
	if recording(path) {
		recordDirectories(t, path)
	}
	archive, err := zip.OpenReader(path)
	must(t, err)
	defer archive.Close()
	dir := t.TempDir()
	must(t, os.CopyFS(dir, archive))
	text, err := os.ReadFile(filepath.Join(dir, "facts.json"))
	var known facts
	must(t, errors.Join(err, json.Unmarshal(text, &known)))

	testenv.VirtualTime(t, func(t *testing.T) {
		time.Sleep(time.Until(known.Stopped.Add(time.Hour)))
		network := nodetest.Simulate(t, time.Millisecond)
		hubListen, hubOptions := network.Link(1e9, 1e9)
		startPeer := func(name string, config peer.Config) *peer.Peer {
			config.DataDir = filepath.Join(dir, name)
			config.Listen, config.HostOptions = network.Link(1e9, 1e9)
			p, err := peer.Start(t.Context(), config)
			must(t, err)
			t.Cleanup(func() { must(t, p.Close()) })
			return p
		}

		// Alone, the peer has only its own chunks and manifests.
		member := startPeer("peer-2", peer.Config{CacheBytes: 4 << 20, UploadRate: peer.Unlimited})
		if status := member.Status(); status.ID != known.Peer || status.Cache.Pinned < int64(len(film)) || !bytes.Equal(read(t, member, "films/film.bin"), film) {
			t.Errorf("the peer is %+v, or has lost the film", status)
		}

		// The origin is gone: nothing can listen on port 0.
		var warnings bytes.Buffer
		hub, err := proxy.Start(t.Context(), proxy.Config{
			DataDir: filepath.Join(dir, "proxy-1"), CacheBytes: 1 << 19, Rewards: rewards, Listen: hubListen, HostOptions: hubOptions,
			Libraries: []proxy.Library{{Name: "films", Location: "http://127.0.0.1:0/"}},
			Log:       slog.New(slog.NewTextHandler(&warnings, &slog.HandlerOptions{Level: slog.LevelError})),
		})
		must(t, err)
		t.Cleanup(func() { must(t, hub.Close()) })
		outcast := startPeer("peer-3", peer.Config{})
		testenv.Eventually(t, "the member is back with its credits", func() bool { return member.Status().Credits >= known.Credits })
		testenv.Eventually(t, "the outcast is refused", func() bool { return strings.Contains(outcast.Status().Problem, "revoked") })
		newcomer := startPeer("new", peer.Config{Invite: known.Invite})
		if !bytes.Equal(read(t, newcomer, "films/film.bin"), film) || string(read(t, newcomer, "films/list.m3u8")) != playlist {
			t.Error("the film or the playlist is not as it was")
		}
		if status := hub.Status(); status.ID != known.Proxy || status.Plan.Version < known.PlanVersion || known.Credits == 0 || warnings.Len() > 0 {
			t.Errorf("the proxy is %+v, and was %+v; it logged %s", status, known, &warnings)
		}
	})
}
