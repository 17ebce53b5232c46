package planning

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"strings"
	"testing"
	"text/tabwriter"

	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/peer"
	"github.com/copacc/copacc/proxy"
)

// school is a proxy with a tenth of a library's size and three peers with a
// tenth each, whose viewers come one after another, by Zipf's law.
type school struct {
	*campus
	viewers []*swarm.Peer

	random *rand.Rand
	// ranks lists the titles by popularity, and odds adds up the ranks' weights.
	ranks []int
	odds  []float64
	// small and large are ideal LRU caches of the proxy's size, and of all caches'.
	small, large lru
}

func newSchool(c *campus, lendersWatch bool) *school {
	titles := len(c.films)
	s := &school{campus: c, random: rand.New(rand.NewPCG(1, 2)), small: lru{room: titles / 10}, large: lru{room: 4 * titles / 10}}
	total := 0.0
	for i := range titles {
		total += math.Pow(float64(i+1), -0.729)
		s.odds, s.ranks = append(s.odds, total), append(s.ranks, i)
	}
	tenth := int64(titles * len(c.films[0]) / 10)
	home := c.proxy(proxy.Config{CacheBytes: tenth})
	if s.viewers = c.Lenders(home, 3, tenth); !lendersWatch {
		s.viewers = []*swarm.Peer{c.Peer(home, peer.Config{})}
	}
	s.shuffle()
	return s
}

func file(i int) string { return fmt.Sprintf("film-%d.bin", i) }

func (s *school) shuffle() {
	s.random.Shuffle(len(s.ranks), func(i, j int) { s.ranks[i], s.ranks[j] = s.ranks[j], s.ranks[i] })
}

// misses is what crossed the uplink, and what would have, as shares of what was watched.
// noise is twice the standard error of the difference between origin and largeLRU.
type misses struct{ origin, smallLRU, largeLRU, bestFixed, noise float64 }

func (s *school) watch(viewings int) (m misses) {
	each, squares := 1/float64(viewings), 0.0
	for range viewings {
		rank := sort.SearchFloat64s(s.odds, s.random.Float64()*s.odds[len(s.odds)-1])
		title, before := s.ranks[rank], s.uplink()
		s.read(s.viewers[s.random.IntN(len(s.viewers))], title)
		ours, large := float64(s.uplink()-before)/float64(len(s.films[0])), s.large.miss(title)
		m.origin, m.smallLRU, m.largeLRU = m.origin+each*ours, m.smallLRU+each*s.small.miss(title), m.largeLRU+each*large
		if squares += (ours - large) * (ours - large); rank >= s.large.room {
			m.bestFixed += each
		}
	}
	m.noise = 2 * each * math.Sqrt(squares)
	return m
}

type lru struct {
	room   int
	titles []int
}

func (l *lru) miss(title int) (missed float64) {
	if !slices.Contains(l.titles, title) {
		missed = 1
	}
	l.titles = append(slices.DeleteFunc(l.titles, func(each int) bool { return each == title }), title)
	l.titles = l.titles[max(0, len(l.titles)-l.room):]
	return missed
}

var full = flag.Bool("full", false, "run the Zipf story at the size of the table in docs/proxies.md")

// Nobody calls for a plan here. It is a test also at full size, since
// benchmarks cannot run in virtual time.
func TestTheCachesBeatLRUOnTheSameDiskAndFollowAChangeOfTaste(t *testing.T) {
	const settled = 500
	// Fewer than 100 viewings have too few misses for a standard error to mean much.
	titles, size, rows, audiences := 20, mib/2, []int{100, 100}, []string{"lenders"}
	if *full {
		titles, size, rows, audiences = 40, mib, []int{100, 100, settled}, []string{"lenders", "guest"}
	}
	for _, viewers := range audiences {
		t.Run(viewers, func(t *testing.T) {
			onCampus(t, titles, size, func(c *campus) {
				s := newSchool(c, viewers == "lenders")
				var text strings.Builder
				table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
				fmt.Fprintln(table, "\nViewings\tOrigin sent\tLRU, 10%\tLRU, 40%\tBest fixed\tNoise\tOrigin over LRU, 40%")
				if *full {
					c.between = forget
				}
				saved := 0.0
				for _, taste := range []string{"first", "shuffled"} {
					done := 0
					for _, viewings := range rows {
						m := s.watch(viewings)
						fmt.Fprintf(table, "%s: %d to %d\t%.1f%%\t%.1f%%\t%.1f%%\t%.1f%%\t%.1f%%\t%.2f\n",
							taste, done+1, done+viewings, 100*m.origin, 100*m.smallLRU, 100*m.largeLRU, 100*m.bestFixed, 100*m.noise, m.origin/m.largeLRU)
						saved += (m.largeLRU - m.origin) * float64(viewings)
						if done += viewings; m.origin > m.largeLRU+m.noise || viewings == settled && m.origin > m.largeLRU {
							c.t.Errorf("up to viewing %d of the %s taste, the origin sends more than to LRU on the same disk", done, taste)
						}
					}
					s.shuffle()
				}
				if saved <= 0 {
					c.t.Error("over all viewings, the origin sends no less than to LRU on the same disk")
				}
				must(c.t, table.Flush())
				c.t.Log(text.String(), "plans:", c.Proxies()[0].Now().Status().Plan.Version)
			})
		})
	}
}
