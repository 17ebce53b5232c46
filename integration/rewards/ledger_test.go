package rewards_test

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

// check fails the test on an error.
func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func decodeCredits(t testing.TB, text []byte) []api.Credit {
	t.Helper()
	var export struct{ Credits []api.Credit }
	check(t, json.Unmarshal(text, &export))
	return export.Credits
}

func credits(t *testing.T, p *swarm.Proxy) []api.Credit {
	t.Helper()
	var text bytes.Buffer
	check(t, p.Now().WriteCredits(&text))
	return decodeCredits(t, text.Bytes())
}

// byName returns one period's credits, and fails if a member has two.
func byName(t testing.TB, all []api.Credit, end time.Time) map[string]api.Credit {
	t.Helper()
	found := map[string]api.Credit{}
	for _, c := range all {
		if c.End.Equal(end) {
			if _, twice := found[c.Name]; twice {
				t.Errorf("%s is paid twice", c.Name)
			}
			found[c.Name] = c
		}
	}
	return found
}

// spoil zeroes a node's chunks behind its back, so that it claims what it does not have.
func spoil(t *testing.T, dataDir string) {
	t.Helper()
	check(t, filepath.WalkDir(filepath.Join(dataDir, "copacc.chunks"), func(path string, d fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if info, err := d.Info(); err == nil && !d.IsDir() && info.Size() == 256<<10 {
			return os.WriteFile(path, make([]byte, info.Size()), 0o600)
		}
		return nil
	}))
}

// period is that of the swarms in virtual time.
const period = 32 * time.Second

// rewarding configures a proxy that pays a credit for each MiB.
func rewarding(name string, cache int64, library string) proxy.Config {
	return proxy.Config{
		Name: name, CacheBytes: cache, Libraries: []proxy.Library{{Name: "films", Location: library}}, Revalidate: time.Hour,
		Rewards: proxy.Rewards{Game: proxy.GameFixed, Period: period, UnitBytes: mib},
	}
}

// lendUntilMidPeriod fills the caches, and waits for the middle of the first period
// that all are here for. It returns that period's end.
func lendUntilMidPeriod(t *testing.T, s rig.Swarm) time.Time {
	t.Helper()
	for _, p := range s.Proxies() {
		_, err := p.Now().Prefetch(t.Context(), "films/film")
		check(t, err)
	}
	time.Sleep(2 * time.Second)
	end := time.Now().Truncate(period).Add(2 * period)
	time.Sleep(time.Until(end.Add(-period / 2)))
	return end
}

func TestCreditsOfASwarmThroughACoordinatorsDeath(t *testing.T) {
	t.Parallel()
	library := t.TempDir()
	check(t, os.WriteFile(filepath.Join(library, "film"), testenv.Bytes(1, 4*mib), 0o600))
	testenv.VirtualTime(t, func(t *testing.T) {
		s, _ := rig.Simulate(t)
		addProxy := func(name string, cache int64) *swarm.Proxy { return s.Proxy(rewarding(name, cache, library)) }
		coordinator, second, hollow := addProxy("coordinator", 64*mib), addProxy("second", 32*mib), addProxy("hollow", 16*mib)
		peers := map[string]*swarm.Peer{}
		for _, name := range []string{"steady", "liar", "leaver"} {
			peers[name] = s.Peer(coordinator, peer.Config{Name: name, CacheBytes: 16 * mib, UploadRate: peer.Unlimited})
		}

		end := lendUntilMidPeriod(t, s)
		held := float64(peers["steady"].Now().Status().Cache.Used) / mib
		spoil(t, peers["liar"].Config.DataDir)
		spoil(t, hollow.Config.DataDir)
		check(t, peers["leaver"].Close())
		time.Sleep(time.Until(end))
		check(t, coordinator.Close())

		time.Sleep(10 * time.Second)
		paid := byName(t, credits(t, second), end)
		for name, want := range map[string]api.Credit{
			"steady": {Verdict: "held", Credits: held}, "coordinator": {Verdict: "held", Credits: 4}, "second": {Verdict: "held", Credits: 4},
			"liar": {Verdict: "failed"}, "hollow": {Verdict: "failed"}, "leaver": {Verdict: "left"},
		} {
			if got := paid[name]; got.Verdict != want.Verdict || got.Credits != want.Credits || got.Auditor == got.ID || got.Bytes == 0 && want.Credits > 0 {
				t.Errorf("%s: got %+v, want %s and %v credits", name, got, want.Verdict, want.Credits)
			}
		}
		if status := peers["steady"].Now().Status(); !status.Rewards || status.Credits != held || held == 0 {
			t.Errorf("at its new home the peer is told of %v credits, want %v", status.Credits, held)
		}

		before := credits(t, second)
		check(t, coordinator.Start(t.Context()))
		addProxy("newcomer", mib)
		time.Sleep(2 * time.Second)
		for _, p := range s.Proxies() {
			if got := credits(t, p); !slices.Equal(got, before) {
				t.Errorf("%s has\n%v, want\n%v", p.Config.Name, got, before)
			}
		}
	})
}

func TestTheHalvesOfAPartitionPayOnceAndAgree(t *testing.T) {
	t.Parallel()
	library := t.TempDir()
	check(t, os.WriteFile(filepath.Join(library, "film"), testenv.Bytes(1, mib), 0o600))
	testenv.VirtualTime(t, func(t *testing.T) {
		// On a slow network, more checks are under way as it parts and heals.
		s, network := rig.SimulateDelay(t, 60*time.Millisecond)
		inWest := map[string]bool{}
		for i, name := range []string{"west", "far west", "east", "far east"} {
			inWest[s.Proxy(rewarding(name, 8*mib, library)).Now().ID()] = i < 2
		}
		for _, home := range s.Proxies()[1:3] {
			s.Peer(home, peer.Config{Name: home.Config.Name + " peer", CacheBytes: 8 * mib, UploadRate: peer.Unlimited})
		}

		// The network parts in the middle of one period, and heals in the middle of the next but one.
		end := lendUntilMidPeriod(t, s)
		west := func(computer int) bool { return computer < 2 || computer == 4 }
		network.Lose(func(from, to int) bool { return west(from) != west(to) })
		time.Sleep(2 * period)
		if a, b := credits(t, s.Proxies()[0]), credits(t, s.Proxies()[3]); slices.Equal(a, b) {
			t.Fatalf("the halves have one ledger, so they were never apart: %v", a)
		}
		network.Lose(func(int, int) bool { return false })
		time.Sleep(period/2 + 2*time.Second)

		merged := credits(t, s.Proxies()[0])
		for _, p := range s.Proxies() {
			if got := credits(t, p); !slices.Equal(got, merged) {
				t.Errorf("%s has\n%v, want\n%v", p.Config.Name, got, merged)
			}
		}
		for i := range 3 {
			paid := byName(t, merged, end.Add(time.Duration(i)*period))
			for _, name := range []string{"west", "far west", "east", "far east", "far west peer", "east peer"} {
				// To checkers that are all on the other side, a proxy has left.
				got := paid[name]
				cutOff := i == 0 && got.Role == "proxy" && got.Verdict == "left" && got.Credits == 0 && inWest[got.Auditor] != inWest[got.ID]
				if !cutOff && (got.Verdict != "held" || got.Credits != 1) {
					t.Errorf("in period %d, %s has %+v, want 1 credit", i, name, got)
				}
			}
		}
	})
}

// BenchmarkKillAtClose is kill -9 on a real coordinator, at moments around the
// close of a period. It needs a machine that keeps time to a second.
func BenchmarkKillAtClose(b *testing.B) {
	const period = 8 * time.Second
	library := rig.NewLibrary(b)
	film := library.Put("film", testenv.Bytes(1, 4*mib))
	flags := []string{"--origin", library.Flag(), "--rewards", "fixed", "--reward-period", period.String(), "--reward-unit", "1MiB"}
	var lost, doubled, run int
	for b.Loop() {
		coordinator := rig.StartProxy(b, append(flags, "--name", "coordinator", "--cache", "64MiB")...)
		second := rig.StartProxy(b, append(flags, "--name", "second", "--cache", "32MiB", "--join", coordinator.Must("invite", "--proxy"))...)
		lender := rig.StartPeer(b, coordinator, "--name", "lender", "--cache", "16MiB", "--upload", "unlimited")
		rig.Expect(b, rig.Video(lender.URL, "film"), film)
		rig.Expect(b, rig.Video(second.URL, "film"), film)
		end := time.Now().Add(3 * time.Second).Truncate(period).Add(2 * period)
		time.Sleep(time.Until(end.Add(time.Duration(run%5-2) * 40 * time.Millisecond)))
		coordinator.Kill()
		coordinator.Start()
		time.Sleep(2 * time.Second)
		for _, p := range []*rig.Proxy{coordinator, second} {
			earned := map[string]float64{}
			for _, c := range decodeCredits(b, []byte(p.Must("rewards", "export", "--json"))) {
				if c.End.Equal(end) {
					earned[c.Name] += c.Credits
				}
			}
			for name := range strings.FieldsSeq("coordinator second lender") {
				if earned[name] < 4 {
					lost++
				} else if earned[name] > 4 {
					doubled++
				}
			}
		}
		lender.Kill()
		second.Kill()
		coordinator.Kill()
		run++
	}
	b.ReportMetric(float64(lost), "lost")
	b.ReportMetric(float64(doubled), "doubled")
}
