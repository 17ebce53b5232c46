package planning

import (
	"flag"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/copacc/copacc/internal/accesslog"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/sim"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy"
)

var (
	// It must not be called "trace": go test takes that flag for itself, and overwrites the file.
	traceFile = flag.String("requests", "", "a file with a title's name for each request, to play in place of made-up demand")
	oneIn     = flag.Uint("one-in", 40, "with -requests, play the requests for one title in so many")
)

// requests returns the titles that are asked for, in order, numbered from 0.
func requests(t *testing.T) (all []int, titles int) {
	var names []string
	if *traceFile != "" {
		text, err := os.ReadFile(*traceFile)
		must(t, err)
		names = slices.DeleteFunc(strings.Fields(string(text)), func(name string) bool { return uint(crc32.ChecksumIEEE([]byte(name)))%*oneIn != 0 })
	} else {
		// A third are first requests, a third repeat a late one, and a third any earlier one.
		random := rand.New(rand.NewPCG(1, 2))
		for i := range 200 {
			switch kind := random.IntN(3); {
			case kind == 0 || i < 8:
				names = append(names, file(i))
			case kind == 1:
				names = append(names, names[i-1-random.IntN(8)])
			default:
				names = append(names, names[random.IntN(i)])
			}
		}
	}
	numbers := map[string]int{}
	for _, name := range names {
		if _, known := numbers[name]; !known {
			numbers[name] = len(numbers)
		}
		all = append(all, numbers[name])
	}
	return all, len(numbers)
}

// A proxy and three peers, who do the watching, have disk for a fifth of the titles.
func TestLiveNodesAgreeWithTheReplayOfALog(t *testing.T) {
	const size = mib / 2
	all, titles := requests(t)
	each := int64(titles / 20 * size)
	log := &accesslog.Log{Titles: slices.Repeat([]accesslog.Title{{Size: size, Rate: 4 * units.Mbit}}, titles)}
	for i, title := range all {
		log.Viewings = append(log.Viewings, accesslog.Viewing{Title: title, Start: float64(i) * settle.Seconds(), To: size})
	}
	answer, err := sim.WhatIf(t.Context(), sim.Question{Log: log, Scheme: cost.UPatch, Replay: true, Disk: units.Size(4 * each), ProxyShare: 0.25})
	must(t, err)
	want := answer.Sizes[slices.IndexFunc(answer.Sizes, func(s sim.Sizing) bool { return s.Disk == units.Size(4*each) })]

	onCampus(t, titles, size, func(c *campus) {
		viewers, random := c.Lenders(c.proxy(proxy.Config{CacheBytes: each}), 3, each), rand.New(rand.NewPCG(3, 4))
		for _, title := range all {
			c.read(viewers[random.IntN(len(viewers))], title)
		}
		live := float64(c.uplink())
		c.t.Logf("of %d requests for %d titles, the origin sent %.1f; in the replay %.1f, to LRU %.1f, and with foresight %.1f; plans: %d", len(all), titles,
			live/size, float64(want.Origin)/size, float64(want.LRU)/size, float64(want.Foresight)/size, planOf(c.Proxies()[0]).Version)
		if math.Abs(live/float64(want.Origin)-1) > 0.05 {
			c.t.Error("live nodes and the replay are more than 5% apart")
		}
	})
}
