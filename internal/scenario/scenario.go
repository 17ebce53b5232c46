// Package scenario reads the TOML files that describe a library, its viewers
// and its caches, for planning and simulating offline.
package scenario

import (
	"fmt"
	"math"
	"time"

	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/plan"
	"github.com/copacc/copacc/internal/textfile"
	"github.com/copacc/copacc/internal/units"
)

// Scenario is a checked scenario file.
type Scenario struct {
	// Input is ready for plan.Make, except that MMerge needs its table. Titles
	// are in order of popularity, and all have the same bitrate and grain.
	Input plan.Input
	// Grain is the playback time of one grain.
	Grain      time.Duration
	Simulation Simulation
}

// Limits that keep a slip of the finger from exhausting memory.
const (
	maxVideos  = 2_000_000
	maxProxies = 1000
	maxPeers   = 1_000_000
	maxRates   = 50_000_000 // videos times proxies
	maxGrains  = 1_000_000  // of one video
	maxNumber  = 1e12
)

// file is a scenario as written. A nil field was left out.
type file struct {
	Scheme     *value     `toml:"scheme"`
	Multicast  *value     `toml:"multicast"`
	Grain      *value     `toml:"grain"`
	Allocation *value     `toml:"allocation"`
	Placement  *value     `toml:"placement"`
	Copies     *value     `toml:"copies"`
	Library    library    `toml:"library"`
	Cost       paths      `toml:"cost"`
	Proxies    []group    `toml:"proxies"`
	Simulation Simulation `toml:"simulation"`
}

type library struct {
	Videos    *value  `toml:"videos"`
	MinLength *value  `toml:"min_length"`
	MaxLength *value  `toml:"max_length"`
	Bitrate   *value  `toml:"bitrate"`
	Zipf      *value  `toml:"zipf"`
	MinPrefix *value  `toml:"min_prefix"`
	Watched   []value `toml:"watched"`
}

type paths struct {
	Origin  *value    `toml:"origin"`
	Proxy   *value    `toml:"proxy"`
	Peer    *value    `toml:"peer"`
	Between [][]value `toml:"between"`
}

type group struct {
	Count             *value `toml:"count"`
	Cache             *value `toml:"cache"`
	RequestsPerMinute *value `toml:"requests_per_minute"`
	Bandwidth         *value `toml:"bandwidth"`
	Favorite          *value `toml:"favorite"`
	Peers             *value `toml:"peers"`
	PeerCache         *value `toml:"peer_cache"`
	PeerUpload        *value `toml:"peer_upload"`
	PeerAvailability  *value `toml:"peer_availability"`
}

// Load reads and checks a scenario. An error names the file, the key and the reason.
func Load(path string) (Scenario, error) {
	var f file
	if err := textfile.ReadTOML(path, &f); err != nil {
		return Scenario{}, err
	}
	var c checker
	s := f.scenario(&c)
	if c.err != nil {
		return Scenario{}, fmt.Errorf("%s: %w", path, c.err)
	}
	return s, nil
}

func (f *file) scenario(c *checker) Scenario {
	s := Scenario{Simulation: f.Simulation}
	in := &s.Input
	var err error
	in.Scheme, err = cost.ParseScheme(c.need("scheme", f.Scheme, `"sbatch"`))
	c.note("scheme", err)
	in.UnicastOnly = !c.flag("multicast", or(f.Multicast, "true"))
	c.note("allocation", in.Allocation.Set(or(f.Allocation, "")))
	c.note("placement", in.Placement.Set(or(f.Placement, "")))
	in.SingleCopy = !c.flag("copies", or(f.Copies, "true"))
	s.Grain = c.duration("grain", or(f.Grain, "1m"), time.Millisecond)

	usual := cost.DefaultPaths()
	in.Paths = cost.Paths{
		Origin: c.number("cost.origin", or(f.Cost.Origin, fmt.Sprint(usual.Origin)), maxNumber),
		Proxy:  c.number("cost.proxy", or(f.Cost.Proxy, fmt.Sprint(usual.Proxy)), maxNumber),
		Peer:   c.number("cost.peer", or(f.Cost.Peer, fmt.Sprint(usual.Peer)), maxNumber),
	}

	lib := f.Library.check(c, s.Grain)
	if c.err != nil {
		return s
	}
	in.Titles = lib.Titles()
	in.StreamRate = float64(in.Titles[0].Grain) / s.Grain.Seconds()
	var total units.Size
	for _, t := range in.Titles {
		total += t.Size
	}

	if len(f.Proxies) == 0 {
		c.fail("proxies", "missing; add a [[proxies]] table with cache and requests_per_minute")
	}
	var audiences []Audience
	peers := 0
	for i, g := range f.Proxies {
		key := func(name string) string { return fmt.Sprintf("proxies[%d].%s", i+1, name) }
		count := c.count(key("count"), or(g.Count, "1"), 1, maxProxies)
		proxy, audience := g.check(c, key, total, lib.Videos)
		peers += count * len(proxy.Peers)
		switch proxies := len(in.Proxies) + count; {
		case proxies > maxProxies || proxies*lib.Videos > maxRates:
			c.fail(key("count"), "%d proxies are too many; the most for %d videos is %d",
				proxies, lib.Videos, min(maxProxies, maxRates/lib.Videos))
		case peers > maxPeers:
			c.fail(key("peers"), "%d peers in all are too many; the most is %d", peers, maxPeers)
		}
		if c.err != nil {
			return s
		}
		for range count {
			in.Proxies, audiences = append(in.Proxies, proxy), append(audiences, audience)
		}
	}
	for _, row := range f.Cost.Between {
		if len(f.Cost.Between) != len(in.Proxies) || len(row) != len(in.Proxies) {
			c.fail("cost.between", "it needs %[1]d rows of %[1]d costs, one for each proxy", len(in.Proxies))
		}
		in.Between = append(in.Between, c.numbers("cost.between", row, maxNumber))
	}
	lib.Request(in.Titles, audiences)
	return s
}

func (l *library) check(c *checker, grain time.Duration) Library {
	lib := Library{
		Videos:    c.count("library.videos", c.need("library.videos", l.Videos, "100"), 1, maxVideos),
		MinLength: c.duration("library.min_length", c.need("library.min_length", l.MinLength, `"90m"`), time.Millisecond),
		MaxLength: c.duration("library.max_length", c.need("library.max_length", l.MaxLength, `"120m"`), time.Millisecond),
		Bitrate:   c.rate("library.bitrate", c.need("library.bitrate", l.Bitrate, `"2Mbit"`)),
		Zipf:      c.number("library.zipf", c.need("library.zipf", l.Zipf, "0.729"), 100),
		MinPrefix: c.duration("library.min_prefix", or(l.MinPrefix, "0s"), 0),
		Watched:   c.numbers("library.watched", l.Watched, 1),
		Grain:     grain,
	}
	for i, share := range lib.Watched {
		if i > 0 && share > lib.Watched[i-1] {
			c.fail("library.watched", "%v follows %v, but the share of viewers who are still watching cannot rise", share, lib.Watched[i-1])
		}
	}
	switch {
	case c.err != nil:
	case lib.Bitrate <= 0:
		c.fail("library.bitrate", `%q is not a video's bitrate; write it like "2Mbit"`, l.Bitrate.text)
	case lib.MaxLength < lib.MinLength:
		c.fail("library.max_length", "%q is less than min_length, %q", l.MaxLength.text, l.MinLength.text)
	case lib.MaxLength/grain > maxGrains:
		c.fail("grain", "%v cuts a video into more than %d grains; use a longer one", grain, maxGrains)
	case float64(lib.Bitrate)*min(grain, lib.MinLength).Seconds() < 1:
		c.fail("library.bitrate", "%q is less than one byte for each grain", l.Bitrate.text)
	case float64(lib.Bitrate)*max(grain, lib.MaxLength).Seconds()*float64(lib.Videos) > math.MaxInt64/8:
		c.fail("library.bitrate", "%q makes the library larger than 1 EiB", l.Bitrate.text)
	}
	return lib
}

func (g *group) check(c *checker, key func(string) string, library units.Size, videos int) (plan.Proxy, Audience) {
	proxy := plan.Proxy{
		Space:     c.space(key("cache"), c.need(key("cache"), g.Cache, `"10%"`), library),
		Bandwidth: c.rate(key("bandwidth"), or(g.Bandwidth, "unlimited")),
	}
	if proxy.Bandwidth == 0 {
		c.fail(key("bandwidth"), `a proxy with no bandwidth serves nothing; write a rate like "100Mbit", or leave the key out`)
	}
	requests := key("requests_per_minute")
	audience := Audience{
		PerMinute: c.number(requests, c.need(requests, g.RequestsPerMinute, "30"), maxNumber),
		Favorite:  c.count(key("favorite"), or(g.Favorite, "1"), 1, videos) - 1,
	}
	peers := c.count(key("peers"), or(g.Peers, "0"), 0, maxPeers)
	peer := plan.Peer{
		Space:        c.space(key("peer_cache"), or(g.PeerCache, "0"), library),
		Upload:       c.rate(key("peer_upload"), or(g.PeerUpload, "unlimited")),
		Availability: c.number(key("peer_availability"), or(g.PeerAvailability, "1"), 1),
	}
	if g.Peers == nil && peer.Space > 0 {
		c.fail(key("peers"), "missing; peer_cache needs a number of peers, such as peers = 10")
	}
	for range peers {
		proxy.Peers = append(proxy.Peers, peer)
	}
	return proxy, audience
}
