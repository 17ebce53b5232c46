package fleet

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

var days = flag.Int("days", 365, "how many days the year has")

// school is a library that changes every day, and has a live channel.
type school struct {
	*testing.T
	dir     string
	segment int
}

func (s *school) put(file string, data []byte) []byte {
	path := filepath.Join(s.dir, file)
	must(s.T, os.WriteFile(path, data, 0o600))
	must(s.T, os.Chtimes(path, time.Now(), time.Now()))
	return data
}

func (s *school) read(viewer *peer.Peer, file string) ([]byte, error) {
	video, err := viewer.Open(s.Context(), "films/"+file)
	if err != nil {
		return nil, err
	}
	defer video.Close()
	return io.ReadAll(video)
}

func (s *school) watch(viewer *peer.Peer, file string, want []byte) {
	if got, err := s.read(viewer, file); err != nil || want != nil && !bytes.Equal(got, want) {
		s.Fatalf("%s: %d bytes and %v", file, len(got), err)
	}
}

// broadcast has a viewer follow the live channel for some segments.
func (s *school) broadcast(viewer *peer.Peer, segments int) {
	for range segments {
		s.segment++
		file := fmt.Sprintf("s%d.ts", s.segment)
		data := s.put(file, fmt.Appendf(testenv.Bytes(1, 20_000), "%d", s.segment))
		_ = os.Remove(filepath.Join(s.dir, fmt.Sprintf("s%d.ts", s.segment-3))) // the first ones have none before them
		s.put("live.m3u8", fmt.Appendf(nil, "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:%d\n#EXTINF:2,\n%s\n", s.segment, file))
		time.Sleep(2 * time.Second)
		s.watch(viewer, "live.m3u8", nil)
		s.watch(viewer, file, data)
	}
}

// sampleBytes is how often the heap is sampled.
const sampleBytes = 4096

// footprint is what a proxy that has never stopped takes up.
type footprint struct{ files, backupBytes, heapBytes, goroutines int }

func measure(t *testing.T, hub *swarm.Proxy) (f footprint) {
	must(t, filepath.WalkDir(hub.Config.DataDir, func(_ string, _ fs.DirEntry, err error) error { f.files++; return err }))
	var backup bytes.Buffer
	must(t, hub.Now().Backup(&backup))
	f.backupBytes, backup = backup.Len(), bytes.Buffer{}
	runtime.GC()
	runtime.GC() // the second empties the pools
	heap := make([]runtime.MemProfileRecord, 1<<16)
	count, _ := runtime.MemProfile(heap, false)
	for _, r := range heap[:count] {
		if size := float64(r.InUseBytes()) / float64(r.InUseObjects()); size > 0 && !ofTheTest(r.Stack()) {
			f.heapBytes += int(float64(r.InUseBytes()) / -math.Expm1(-size/sampleBytes)) // over the chance of being sampled
		}
	}
	stacks := make([]runtime.StackRecord, runtime.NumGoroutine()+100)
	count, _ = runtime.GoroutineProfile(stacks)
	f.goroutines = len(slices.DeleteFunc(stacks[:count], func(r runtime.StackRecord) bool { return ofTheTest(r.Stack()) }))
	return f
}

// ofTheTest reports whether a stack is the measuring's own, or that of the simulated
// network, which keeps a link for every start of a desktop.
func ofTheTest(stack []uintptr) bool {
	for frames := runtime.CallersFrames(stack); ; {
		frame, more := frames.Next()
		if own := strings.Contains(frame.Function, "/simnet.") || strings.HasSuffix(frame.Function, "fleet.measure"); own || !more {
			return own
		}
	}
}

// Each day brings a new film and the deletion of an old one, and one of three desktops
// is on for a while. Every week one of those is replaced.
func TestAYearLevelsOff(t *testing.T) {
	testenv.Long(t)
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	runtime.MemProfileRate = sampleBytes
	testenv.VirtualTime(t, func(t *testing.T) {
		nodes, _ := rig.Simulate(t)
		s := &school{T: t, dir: t.TempDir()}
		hub := nodes.Proxy(proxy.Config{
			Libraries: []proxy.Library{{Name: "films", Location: s.dir}}, CacheBytes: 2 << 20, Revalidate: time.Minute,
			Rewards: proxy.Rewards{Game: proxy.GameFixed, UnitBytes: 256 << 10},
		})
		var desktops [3]peer.Config
		var half footprint
		for day := 1; day <= *days; day++ {
			tomorrow := time.Now().Add(24 * time.Hour)
			at := day % len(desktops)
			if desktops[at].DataDir == "" || day%7 == 0 {
				invite, err := hub.Now().InvitePeer(time.Hour)
				must(t, err)
				desktops[at] = peer.Config{DataDir: t.TempDir(), Invite: invite, CacheBytes: 2 << 20, UploadRate: peer.Unlimited}
			}
			config := desktops[at]
			config.Listen, config.HostOptions = nodes.Network()
			viewer, err := peer.Start(t.Context(), config)
			must(t, err)
			film := fmt.Sprint(day, ".mp4")
			s.watch(viewer, film, s.put(film, testenv.Bytes(byte(day), 300_000)))
			if old := fmt.Sprint(day-30, ".mp4"); os.Remove(filepath.Join(s.dir, old)) == nil && day%2 == 0 {
				_, _ = s.read(viewer, old) // so that the proxy sees the deletion
			}
			s.broadcast(viewer, 30)
			must(t, viewer.Close())
			time.Sleep(time.Until(tomorrow))
			if day%30 == 0 || day == *days/2 || day == *days {
				now := measure(t, hub)
				if t.Logf("day %d: %+v", day, now); day == *days/2 {
					half = now
				}
			}
		}
		if end := measure(t, hub); end.files > half.files*11/10 || end.backupBytes > half.backupBytes*11/10 || end.heapBytes > half.heapBytes*12/10 || end.goroutines > half.goroutines+5 {
			t.Errorf("the second half of the year has taken it from %+v to %+v", half, end)
		}
	})
}
