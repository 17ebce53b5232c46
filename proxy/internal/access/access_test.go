package access

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

var film = wire.TitleID{1}

// site answers renewals with a verdict, a second later.
type site struct {
	verdict atomic.Pointer[error]
	asked   atomic.Int32
}

func (s *site) renew(context.Context) (http.Header, error) {
	s.asked.Add(1)
	verdict := s.verdict.Load()
	if time.Sleep(time.Second); verdict != nil {
		return nil, *verdict
	}
	return http.Header{}, nil
}

// admitted runs a story in virtual time, from the moment of a viewer's yes.
func admitted(t *testing.T, seeks bool, story func(t *testing.T, table *Table, s *site)) {
	testenv.VirtualTime(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		var work sync.WaitGroup
		defer work.Wait()
		defer stop()
		table, s := New(process.Env{Ctx: ctx, Go: func(f func()) bool { work.Go(f); return true }, Sleep: func(d time.Duration, _ <-chan struct{}) bool {
			select {
			case <-time.After(d):
			case <-ctx.Done():
			}
			return ctx.Err() == nil
		}}), &site{}
		table.Add(film, "ann", seeks, time.Now(), http.Header{}, s.renew)
		story(t, table, s)
	})
}

func has(table *Table) bool {
	_, ok := table.Use(film, "ann", true)
	return ok
}

func TestAYesIsForOneViewerAndOneTitle(t *testing.T) {
	admitted(t, true, func(t *testing.T, table *Table, _ *site) {
		_, other := table.Use(film, "bob", true)
		_, elsewhere := table.Use(wire.TitleID{2}, "ann", true)
		if !has(table) || other || elsewhere {
			t.Errorf("another viewer: %v; another title: %v", other, elsewhere)
		}
		if table.Withdraw(film, "ann"); has(table) || table.Watched(film) {
			t.Error("it outlasts its withdrawal")
		}
	})
}

func TestASeekNeverWaitsWhileTheViewingLasts(t *testing.T) {
	admitted(t, true, func(t *testing.T, table *Table, s *site) {
		for pause := time.Second; pause < Linger; pause += 7 * time.Second {
			if time.Sleep(pause); !has(table) {
				t.Fatalf("after a pause of %v the origin has to be asked", pause)
			}
		}
		time.Sleep(Linger + Life + time.Second)
		before := s.asked.Load()
		if time.Sleep(time.Hour); table.Watched(film) || s.asked.Load() != before || table.count != 0 {
			t.Error("the origin is still asked about a viewer who has left")
		}
	})
}

func TestASegmentIsNotRenewed(t *testing.T) {
	admitted(t, false, func(t *testing.T, table *Table, s *site) {
		if time.Sleep(Life + time.Second); table.Watched(film) || s.asked.Load() != 0 {
			t.Errorf("it was renewed %d times", s.asked.Load())
		}
	})
}

func TestNoYesOutlastsASignOutOrAnOutageByMoreThanItsLife(t *testing.T) {
	for _, verdict := range []error{ErrWithdrawn, errors.New("the origin is down")} {
		for after := time.Duration(0); after < 2*Life; after += 3 * time.Second {
			admitted(t, true, func(t *testing.T, table *Table, s *site) {
				time.Sleep(after)
				s.verdict.Store(&verdict)
				if time.Sleep(renewBefore / 2); !errors.Is(verdict, ErrWithdrawn) && !has(table) {
					t.Errorf("an outage after %v ends the yes at once", after)
				}
				if time.Sleep(Life - renewBefore/2); has(table) {
					t.Errorf("%v after %v: the yes lasts", verdict, after)
				}
			})
		}
	}
}
