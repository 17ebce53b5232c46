package hedge

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/testenv"
)

const size = 1000

var errCache, errOrigin = errors.New("the cache failed"), errors.New("the origin failed")

// source sends its name in ten even steps, or fails, or is frozen.
type source struct {
	name   string
	takes  time.Duration
	err    error
	frozen bool
	asked  bool
}

func (s *source) try(ctx context.Context, progress *exchange.Progress) (string, error) {
	s.asked = true
	for step := 0; step < 10 || s.frozen; step++ {
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-time.After(s.takes/10 + time.Microsecond):
		}
		if progress != nil && !s.frozen {
			progress.Received.Add(size / 10)
		}
	}
	return s.name, s.err
}

func TestRace(t *testing.T) {
	const s = time.Second
	quick, frozen := source{name: "quick", takes: s / 10}, source{takes: s, frozen: true}
	slow, failing := source{name: "slow", takes: 5 * s}, source{err: errCache}
	origin := source{name: "origin", takes: s / 10}
	for _, c := range []struct {
		name        string
		caches      []source
		origin      source
		due         time.Duration
		want        string
		err         error
		asked       int
		least, most time.Duration
	}{
		{"no cache", nil, origin, 9 * s, "origin", nil, 1, 0, s / 5},
		{"the first cache will do", []source{quick, quick}, origin, 0, "quick", nil, 1, 0, s / 5},
		{"one fails", []source{failing, quick}, origin, 9 * s, "quick", nil, 2, 0, s / 5},
		{"one is frozen", []source{frozen, quick}, origin, 9 * s, "quick", nil, 2, stall, stall + s/2},
		{"all fail", []source{failing, failing}, origin, 9 * s, "origin", nil, 3, 0, s / 5},
		{"slow but in time", []source{slow}, origin, 6 * s, "slow", nil, 1, 5 * s, 6 * s},
		{"too slow", []source{slow}, origin, 3 * s, "origin", nil, 2, 3*s - lead, 3 * s},
		{"overdue caches get their grace", []source{frozen}, origin, 0, "origin", nil, 2, grace, grace + s/2},
		{"a cache outlives the origin", []source{slow}, source{err: errOrigin}, 0, "slow", nil, 2, 5 * s, 6 * s},
		{"the origin explains", []source{{takes: 5 * s, err: errCache}}, source{err: errOrigin}, 0, "", errOrigin, 2, 5 * s, 6 * s},
	} {
		t.Run(c.name, func(t *testing.T) {
			testenv.VirtualTime(t, func(t *testing.T) {
				var tries []Try[string]
				for i := range c.caches {
					tries = append(tries, c.caches[i].try)
				}
				began := time.Now()
				got, err := Race(t.Context(), tries, c.origin.try, size, began.Add(c.due), func(string) {})
				asked := 0
				for _, each := range append(c.caches, c.origin) {
					if each.asked {
						asked++
					}
				}
				if took := time.Since(began); got != c.want || !errors.Is(err, c.err) || asked != c.asked || took < c.least || took > c.most {
					t.Errorf("got %q, %v after %v and %d tries", got, err, took, asked)
				}
			})
		})
	}
}

func TestALateResultIsDiscarded(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		stubborn := func(ctx context.Context, _ *exchange.Progress) (string, error) {
			<-ctx.Done()
			return "late", nil
		}
		quick, discarded := source{name: "quick"}, ""
		got, err := Race(t.Context(), []Try[string]{stubborn, quick.try}, nil, size, time.Now(), func(s string) { discarded += s })
		if got != "quick" || err != nil || discarded != "late" {
			t.Errorf("got %q, %v, and discarded %q", got, err, discarded)
		}
	})
}

func TestARaceEndsWithItsContext(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		frozen := source{takes: time.Second, frozen: true}
		if _, err := Race(ctx, []Try[string]{frozen.try}, nil, size, time.Now(), func(string) {}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}
