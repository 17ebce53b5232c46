package planning

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
)

// agreeOn reports whether some proxies see just each other, under one coordinator.
func agreeOn(coordinator *rig.Proxy, proxies ...*rig.Proxy) bool {
	id := coordinator.Status().ID
	return !slices.ContainsFunc(proxies, func(p *rig.Proxy) bool {
		status := p.Status()
		return status.Coordinator != id || len(status.Proxies) != len(proxies)
	})
}

// thin sends 2 MB/s, so that viewers cannot read a whole film ahead.
type thin struct{ http.ResponseWriter }

func (w thin) Write(p []byte) (int, error) {
	time.Sleep(time.Duration(len(p)) * time.Second / 2e6)
	return w.ResponseWriter.Write(p)
}

// failOver ends the coordinator of three real proxies while a viewer in each
// neighborhood plays a cold film. It returns how long the election took, and
// the longest that a viewer stalled.
func failOver(t testing.TB, end, revive func(*rig.Proxy)) (election, stalled time.Duration) {
	library := rig.NewLibrary(t, func(files http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { files.ServeHTTP(thin{w}, r) })
	})
	film := rig.Film(t, clip.Options{Duration: 6 * time.Second, Bitrate: 8 * units.Mbit})
	first := rig.StartProxy(t, "--origin", library.Flag(), "--cache", "96MiB")
	proxies := []*rig.Proxy{first}
	for _, cache := range []string{"64MiB", "32MiB"} {
		proxies = append(proxies, rig.StartProxy(t, "--origin", library.Flag(), "--cache", cache, "--join", first.Must("invite", "--proxy")))
	}
	testenv.Eventually(t, "the strongest coordinates", func() bool { return agreeOn(first, proxies...) })

	type outcome struct {
		rig.Playback
		err error
	}
	outcomes := make(chan outcome, len(proxies))
	var viewers []*rig.Peer
	for i, home := range proxies {
		library.Put(file(i)+".mp4", film)
		viewers = append(viewers, rig.StartPeer(t, home, "--cache", "0"))
	}
	for i, viewer := range viewers {
		go func() {
			seen, err := rig.PlayURL(film, rig.Video(viewer.URL, file(i)+".mp4"))
			outcomes <- outcome{seen, err}
		}()
	}
	testenv.Eventually(t, "all are playing", func() bool {
		return !slices.ContainsFunc(viewers, func(v *rig.Peer) bool { return v.Status().Received.Proxies == 0 })
	})
	end(first)
	began := time.Now()
	testenv.Eventually(t, "the next strongest coordinates", func() bool { return agreeOn(proxies[1], proxies[1:]...) })
	election = time.Since(began)
	for range viewers {
		seen := <-outcomes
		if stalled = max(stalled, seen.Stalled); seen.err != nil {
			t.Errorf("a viewer got: %v", seen.err)
		}
	}
	var plan api.PlanInfo
	must(t, json.Unmarshal([]byte(proxies[2].Must("replan", "--json")), &plan))
	if plan.Version == 0 || plan != proxies[1].Status().Plan {
		t.Errorf("replan gave %+v, and the coordinator has %+v", plan, proxies[1].Status().Plan)
	}

	revive(first)
	testenv.Eventually(t, "the strongest is back, with a later plan", func() bool {
		return agreeOn(first, proxies...) && first.Status().Plan.Term > plan.Term && first.Status().Plan == proxies[2].Status().Plan
	})
	return election, stalled
}

var endings = map[string][2]func(*rig.Proxy){
	"killed": {(*rig.Proxy).Kill, (*rig.Proxy).Start},
	"frozen": {(*rig.Proxy).Freeze, (*rig.Proxy).Thaw},
}

func TestViewersPlayOnWhenTheCoordinatorIs(t *testing.T) {
	t.Parallel()
	for name, ending := range endings {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			election, stalled := failOver(t, ending[0], ending[1])
			t.Logf("the election took %v, and the longest stall %v", election, stalled)
		})
	}
}

func BenchmarkFailover(b *testing.B) {
	for name, ending := range endings {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				election, stalled := failOver(b, ending[0], ending[1])
				b.ReportMetric(election.Seconds(), "s-to-elect")
				b.ReportMetric(stalled.Seconds(), "s-stalled")
			}
		})
	}
}

func TestAWrongPlanningOrSharingFlagIsRefusedByName(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{
		"--costs=10:3", "--costs=0:0:0", "--costs=10:x:1", "--costs=10:-3:1", "--costs=NaN:3:1", "--costs=1:Inf:1", "--off-peak=night", "--cut=diagonal", "--share=all", "--multicast=x",
		"--bandwidth=0", "--bandwidth=fast", "--placement=best",
	} {
		result := rig.Run(t, "coproxy", "serve", "--data", t.TempDir(), "--http", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0", "--mdns=false", flag)
		if name, _, _ := strings.Cut(flag, "="); result.Status != 2 || !strings.Contains(result.Stderr, name) {
			t.Errorf("%s: status %d, %s", flag, result.Status, result.Stderr)
		}
	}
}
