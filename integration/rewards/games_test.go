// Package rewards_test plays the reward games, audits members and reads the
// dashboard, in whole swarms.
package rewards_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/testenv"
)

const mib = 1 << 20

// The five proxies of the thesis, and its revenue.
var costs = []string{"a=10,theta=0.06", "a=10,theta=0.06,b=15", "a=15,theta=0.08", "a=8,theta=0.12,b=10", "a=10,theta=0.04"}

const revenue = "a=15,theta=0.03"

type solution struct {
	Supply []int
	Price  float64
}

func solve(t *testing.T, game, pricing string) (s solution) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "market.toml")
	text := fmt.Sprintf("revenue = {%s}\nproxies = [{%s,capacity=50}]\n", revenue, strings.Join(costs, ",capacity=50},{"))
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	result := rig.Run(t, "coproxy", "rewards", "solve", file, "--game", game, "--pricing", pricing, "--json")
	if err := json.Unmarshal([]byte(result.Stdout), &s); err != nil {
		t.Fatal(err, result.Stderr)
	}
	return s
}

func startFive(t *testing.T, game, pricing string) (proxies []*rig.Proxy) {
	for i, cost := range costs {
		flags := []string{
			"--name", fmt.Sprint("proxy-", i+1), "--cache", fmt.Sprint(64-i, "MiB"), "--rewards", game, "--reward-pricing", pricing,
			"--reward-unit", "1MiB", "--reward-capacity", "50", "--reward-cost", cost, "--reward-revenue", revenue,
		}
		if i > 0 {
			flags = append(flags, "--join", proxies[0].Must("invite", "--proxy"))
		}
		proxies = append(proxies, rig.StartProxy(t, flags...))
	}
	return proxies
}

func market(t testing.TB, url string) api.Market {
	t.Helper()
	return *rig.GetJSON[api.Dashboard](t, url+"/api/dashboard").Market
}

func awaitSupply(t *testing.T, proxies []*rig.Proxy, want solution) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprintf("the proxies lend %v MiB at %v", want.Supply, want.Price), func() bool {
		for i, p := range proxies {
			if p.Status().Cache.Limit != int64(want.Supply[i])*mib {
				return false
			}
		}
		return math.Abs(market(t, proxies[0].URL).Price/want.Price-1) < 1e-4
	})
}

func TestFiveProxiesReachTheOfflineSupplyAndKeepItThroughACrash(t *testing.T) {
	t.Parallel()
	offline, proxies := solve(t, "utility", "total"), startFive(t, "utility", "total")
	if want := []int{0, 30, 0, 14, 33}; !slices.Equal(offline.Supply, want) {
		t.Fatalf("the solver's supply is %v, want %v", offline.Supply, want)
	}
	awaitSupply(t, proxies, offline)
	for _, p := range proxies {
		p.Kill()
	}

	// Without a revenue curve, and with nothing watched, no game replaces the outcome.
	p := proxies[1]
	at := slices.Index(p.Args, "--reward-revenue")
	p.Args = slices.Delete(p.Args, at, at+2)
	for _, c := range []struct {
		flags []string
		mib   int
	}{{nil, offline.Supply[1]}, {[]string{"--cache", "7MiB"}, 7}, {[]string{"--cache", "60MiB", "--rewards", "off"}, 60}} {
		p.Args = append(p.Args, c.flags...)
		p.Start()
		if limit := p.Status().Cache.Limit; limit != int64(c.mib)*mib {
			t.Errorf("with %q it lends %d bytes, want %d MiB", c.flags, limit, c.mib)
		}
		p.Kill()
	}
}

func TestWrongFlagsNameTheirCure(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]string{
		"--rewards auction":                                "must be off, fixed",
		"--reward-period 1h":                               "add --rewards",
		"--rewards profit --reward-period 0s":              "cannot be 0",
		"--rewards profit --reward-period -1h":             "whole seconds",
		"--rewards profit --reward-unit 1KiB":              "at least a chunk",
		"--rewards profit --reward-capacity -1":            "capacity is -1",
		"--rewards profit --reward-cost a=1":               "both a and theta",
		"--rewards profit --reward-cost a=1,theta=0,06":    `cannot read "06"`,
		"--rewards profit --reward-cost a=NaN,theta=1":     "a is NaN",
		"--rewards profit --reward-revenue a=1,theta=-0.1": "theta is -0.1",
	} {
		args := []string{"serve", "--data", t.TempDir(), "--http", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0", "--mdns=false"}
		if r := rig.Run(t, "coproxy", append(args, strings.Fields(flags)...)...); r.Status != 2 || !strings.Contains(r.Stderr, want) {
			t.Errorf("%s: status %d, %s", flags, r.Status, r.Stderr)
		}
	}
}
