package listings_test

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/listings"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/wire"
)

// site is an origin that takes a while over each listing.
type site struct {
	mu                     sync.Mutex
	files                  []string
	delay                  time.Duration
	failure                error
	foreground, background int
}

func (s *site) with(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *site) Browse(ctx context.Context, folder string, _ bool) (listing *wire.Listing, err error) {
	var delay time.Duration
	s.with(func() {
		if listing = name.Listing(folder, s.files); folder == "" {
			return
		}
		if delay, err = s.delay, s.failure; origin.InBackground(ctx) {
			s.background++
		} else {
			s.foreground++
		}
	})
	select {
	case <-time.After(delay):
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	return listing, nil
}

func (*site) Glance(context.Context, *wire.Entry) {}

func (*site) Peek(context.Context, name.Name, int) (*wire.Peeked, error) { return &wire.Peeked{}, nil }

func open(hub *proxytest.Hub, from *site, every time.Duration) *listings.Listings {
	l := listings.New(listings.Config{Env: hub.Env, Dir: hub.Dir, Source: from, Every: every})
	hub.Go(l.Run)
	return l
}

func expect(s *proxytest.Swarm, l *listings.Listings, incomplete bool, want ...string) {
	s.Helper()
	found, err := l.Search(s.Context(), &wire.Search{Words: "tides"})
	s.Must(err)
	var got []string
	for _, entry := range found.Entries {
		got = append(got, entry.Name)
	}
	if !slices.Equal(got, want) || found.Incomplete != incomplete {
		s.Fatalf("found %v (incomplete: %v), want %v (%v)", got, found.Incomplete, want, incomplete)
	}
}

const top, deep = "films/tides.mp4", "films/a/b/tides.mp4"

func TestSearchFollowsTheOriginAndOutlastsIt(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub, from := s.Hub(1), &site{files: []string{top, deep, "films/c/tides.mp4"}, delay: 700 * time.Millisecond}
		l := open(hub, from, time.Hour)
		expect(s, l, true, top) // a slow origin does not hold the answer up
		s.After(time.Minute)
		from.with(func() { from.files = []string{top, deep} })
		s.After(2 * time.Hour)
		expect(s, l, false, top, deep)
		from.with(func() {
			if from.failure = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "down"); from.foreground > 0 {
				s.Errorf("%d listings went ahead of viewers", from.foreground)
			}
		})
		s.After(2 * time.Hour)
		expect(s, l, false, top, deep)

		restarted := open(hub, from, 0)
		expect(s, restarted, true, top, deep)
		s.After(time.Minute)
		expect(s, restarted, false, top, deep)
		if listing, err := restarted.Browse(s.Context(), &wire.Browse{Name: "films/a"}, false); err != nil || !listing.Stale || len(listing.Entries) != 1 {
			s.Errorf("with the origin down, a folder is %v, %v", listing, err)
		}
	})
}

func TestWhatCannotBeListedCannotBeFound(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		hub, from := s.Hub(1), &site{files: []string{top, deep}}
		l := open(hub, from, 0)
		expect(s, l, false, top, deep)
		_, err := l.Peek(s.Context(), &wire.Peek{Name: deep})
		s.Must(err)
		s.After(time.Minute)
		from.with(func() { from.failure = wire.Fail(wire.Cause_CAUSE_REFUSED, "sign in first") })
		for _, l := range []*listings.Listings{open(hub, from, 0), l} {
			expect(s, l, false)
			if _, err := l.Peek(s.Context(), &wire.Peek{Name: deep}); err == nil {
				s.Error("a closed library can be looked into")
			}
			if _, err := l.Browse(s.Context(), &wire.Browse{Name: "films/a/"}, false); err == nil || !strings.Contains(err.Error(), "sign in") {
				s.Errorf("a closed library's folder gives %v", err)
			}
		}
	})
}

func TestAFolderOpensFromItsCopyWhileTheOriginHangs(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		from := &site{files: []string{top}}
		l := open(s.Hub(1), from, 0)
		expect(s, l, false, top)
		from.with(func() { from.delay = time.Minute })
		began := time.Now()
		if listing, err := l.Browse(s.Context(), &wire.Browse{Name: "films/"}, false); err != nil || len(listing.Entries) != 1 || time.Since(began) > time.Second {
			s.Errorf("after %v the folder is %v, %v", time.Since(began), listing, err)
		}
	})
}
