package sim

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/copacc/copacc/internal/accesslog"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/units"
)

// logOf has viewings a day apart, of titles of one size.
func logOf(titles int, size units.Size, viewings int, next func() accesslog.Viewing) *accesslog.Log {
	log := &accesslog.Log{Titles: slices.Repeat([]accesslog.Title{{Size: size, Rate: 4 * units.Mbit}}, titles)}
	for i := range viewings {
		v := next()
		v.Start = float64(i) * day
		log.Viewings = append(log.Viewings, v)
	}
	return log
}

func replayed(t *testing.T, log *accesslog.Log, scheme cost.Scheme, disk units.Size) Sizing {
	t.Helper()
	in, trace, err := fromLog(log, scheme)
	if err != nil {
		t.Fatal(err)
	}
	s := Sizing{Disk: disk, ProxyDisk: disk / 4}
	if err := newReplay(Question{Log: log, Scheme: scheme, WorkAhead: units.GiB}, in, trace).run(t.Context(), &s); err != nil {
		t.Fatal(err)
	}
	return s
}

// byteByByte counts the misses of a cache that evicts the bytes of the least worth.
func byteByByte(log *accesslog.Log, disk int, worth func(viewing, title int, at units.Size) int) (missed units.Size) {
	type held struct {
		title int
		at    units.Size
		worth int
	}
	var cache []held
	for i, v := range log.Viewings {
		before := len(cache)
		cache = slices.DeleteFunc(cache, func(h held) bool { return h.title == v.Title && h.at >= v.From && h.at < v.To })
		missed += v.To - v.From - units.Size(before-len(cache))
		for at := v.From; at < v.To; at++ {
			cache = append(cache, held{v.Title, at, worth(i, v.Title, at)})
		}
		slices.SortStableFunc(cache, func(a, b held) int { return a.worth - b.worth })
		cache = cache[max(0, len(cache)-disk):]
	}
	return missed
}

func TestTheRivalsAreExactAndForesightIsABound(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 30 {
		log := logOf(4, 20, 60, func() accesslog.Viewing {
			from := random.IntN(20) * random.IntN(2)
			return accesslog.Viewing{Title: random.IntN(4), From: units.Size(from), To: units.Size(from + 1 + random.IntN(20-from))}
		})
		disk := random.IntN(90)
		recency := func(viewing, _ int, _ units.Size) int { return viewing }
		nextUse := func(viewing, title int, at units.Size) int {
			next := slices.IndexFunc(log.Viewings[viewing+1:], func(v accesslog.Viewing) bool { return v.Title == title && v.From <= at && at < v.To })
			if next < 0 {
				return math.MinInt32
			}
			return -viewing - next
		}
		s := replayed(t, log, cost.Unicast, units.Size(disk))
		if lru, small, best := byteByByte(log, disk, recency), byteByByte(log, disk/4, recency), byteByByte(log, disk, nextUse); s.LRU != lru || s.ProxyLRU != small || s.Foresight != best || s.Origin < best {
			t.Fatalf("got %+v, want %d, %d and %d", s, lru, small, best)
		}
	}
}

func TestThePolicyAdaptsToItsDemand(t *testing.T) {
	const size, titles = 8 * units.MiB, 4000
	random := rand.New(rand.NewPCG(2, 2))
	var stack []int
	for name, c := range map[string]struct {
		next func() accesslog.Viewing
		// gain is the least share of the way from LRU to foresight.
		gain float64
	}{
		"steady favorites": {func() accesslog.Viewing {
			return accesslog.Viewing{Title: int(math.Pow(titles, random.Float64())) - 1, To: size}
		}, 0.3},
		// Only the time since a title's last viewing matters here, so LRU cannot be beaten.
		"recency alone": {func() accesslog.Viewing {
			title := random.IntN(titles)
			if depth := int(random.ExpFloat64() * 40); depth < len(stack) && random.IntN(3) > 0 {
				title = stack[depth]
			}
			stack = slices.Insert(slices.DeleteFunc(stack, func(each int) bool { return each == title }), 0, title)
			return accesslog.Viewing{Title: title, To: size}
		}, -0.05},
		"most leave early": {func() accesslog.Viewing {
			v := accesslog.Viewing{Title: random.IntN(400), To: size / 4}
			if random.IntN(5) == 0 {
				v.To = size
			}
			return v
		}, 0.2},
	} {
		s := replayed(t, logOf(titles, size, 20_000, c.next), cost.Unicast, 100*size)
		gain := float64(s.LRU-s.Origin) / float64(s.LRU-s.Foresight)
		if t.Logf("%s: %.3f of the way, %.4f of LRU", name, gain, float64(s.Origin)/float64(s.LRU)); gain < c.gain {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

func TestACrowdSharesStreamsWithNoDisk(t *testing.T) {
	const mb units.Size = 1_000_000
	log := logOf(1, 300*mb, 20, func() accesslog.Viewing { return accesslog.Viewing{To: 300 * mb} })
	for i := range log.Viewings {
		log.Viewings[i].Start = float64(i / 2)
	}
	alone, shared, cached := replayed(t, log, cost.Unicast, 0), replayed(t, log, cost.UPatch, 0), replayed(t, log, cost.UPatch, 1000*mb)
	if patches := 90 * mb / 2; alone.Origin != 20*300*mb || shared.Origin != 300*mb+patches || cached.Origin != 300*mb {
		t.Errorf("the origin sends %v, %v with sharing, and %v with a disk", alone.Origin, shared.Origin, cached.Origin)
	}
}
