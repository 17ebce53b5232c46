package prefetch_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/prefetch"
	"github.com/copacc/copacc/proxy/internal/proxytest"
)

const mb = 1_000_000

// site has 10 GB of caches behind a link of 1 MB a second. Its files are named by their size in MB.
type site struct {
	mu      sync.Mutex
	held    map[string]int64
	fetched int64
	down    bool
	lookup  time.Duration
	cap     func(time.Time) units.Rate
	saved   []prefetch.Order
}

func sizeOf(file string) int64 {
	size, _ := strconv.ParseInt(file, 10, 64)
	return size * mb
}

func (s *site) with(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *site) Survey(_ context.Context, names []string) ([]prefetch.File, error) {
	return []prefetch.File{{Name: name.Name{Path: names[0]}, Size: sizeOf(names[0]), Capped: true}}, nil
}

func (s *site) Fill(ctx context.Context, names []string) (err error) {
	time.Sleep(time.Millisecond) // bytes that came at the instant of a sample could count on either side of it
	for more := true; more && err == nil && ctx.Err() == nil; {
		time.Sleep(time.Second)
		s.with(func() {
			arrived := min(mb, sizeOf(names[0])-s.held[names[0]])
			if limit := int64(s.Cap(time.Now())); limit > 0 {
				arrived = min(arrived, limit)
			}
			if more = arrived > 0; s.down {
				arrived, err = 0, errors.New("the origin is down")
			}
			s.held[names[0]] += arrived
			s.fetched += arrived
		})
	}
	return err
}

func (s *site) Held(n name.Name) (size, held int64, known bool) {
	time.Sleep(s.lookup)
	s.with(func() { held, known = s.held[n.Path] })
	return sizeOf(n.Path), held, known
}

func (s *site) Room() int64 { return 10_000 * mb }

func (s *site) Fetched() (bytes int64) {
	s.with(func() { bytes = s.fetched })
	return bytes
}

func (s *site) Cap(at time.Time) units.Rate {
	if s.cap == nil {
		return 0
	}
	return s.cap(at)
}

func (s *site) start(hub *proxytest.Hub) *prefetch.Jobs {
	jobs := prefetch.New(prefetch.Config{Env: hub.Env, Caches: s, Saved: s.saved, Save: func(orders []prefetch.Order) error {
		s.with(func() { s.saved = orders })
		return nil
	}})
	hub.Go(jobs.Run)
	return jobs
}

func add(s *proxytest.Swarm, jobs *prefetch.Jobs, file string, within time.Duration, problem string) api.Job {
	s.Helper()
	began := time.Now()
	job, err := jobs.Add(s.Context(), api.JobRequest{Names: []string{file}, By: began.Add(within)})
	s.Must(err)
	if !strings.Contains(job.Problem, problem) || (problem == "") != (job.Problem == "") || time.Since(began) > 8*time.Second {
		s.Fatalf("after %v the job is %+v, want the problem %q", time.Since(began), job, problem)
	}
	return job
}

func TestAJobSaysAtOnceWhetherItCanBeDone(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		jobs := (&site{held: map[string]int64{}}).start(s.Hub(1))
		s.Must(jobs.Cancel(add(s, jobs, "11000", 99*time.Hour, "the caches have 9.3GiB").ID))
		s.Must(jobs.Cancel(add(s, jobs, "4000", time.Hour, "the uplink is too slow").ID))
		if job := add(s, jobs, "3000", time.Hour, ""); time.Until(job.Expected).Round(5*time.Minute) != 50*time.Minute {
			s.Errorf("3000 s of fetching are expected to take %v", time.Until(job.Expected))
		}
		// Each would fit alone.
		add(s, jobs, "3001", 70*time.Minute, "the uplink is too slow")
		add(s, jobs, "5000", 99*time.Hour, "with the jobs before it")
	})
}

func TestTheAnswerUsesARateThatIsMeasuredDuringAForecast(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		jobs := (&site{held: map[string]int64{}, lookup: 700 * time.Millisecond}).start(s.Hub(1))
		add(s, jobs, "4000", time.Hour, "the uplink is too slow")
	})
}

func TestTheForecastCountsOnTheHoursWithAHigherCap(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		night := time.Now().Add(time.Hour)
		jobs := (&site{held: map[string]int64{}, cap: func(at time.Time) units.Rate {
			return map[bool]units.Rate{true: mb / 100, false: mb}[at.Before(night)]
		}}).start(s.Hub(1))
		add(s, jobs, "1000", time.Hour, "the uplink is too slow")
		add(s, jobs, "1000", 2*time.Hour, "")
		s.After(2 * time.Hour)
		if list := jobs.List().Jobs; len(list) != 1 || list[0].State != api.JobReady {
			s.Errorf("at the deadline, the jobs are %+v", list)
		}
	})
}

func TestJobsOutlastARestartAnOutageAndALoss(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		at, hub := &site{held: map[string]int64{}}, s.Hub(1)
		jobs := at.start(hub)
		expect := func(after time.Duration, want string) {
			s.Helper()
			s.After(after)
			var states []string
			for _, job := range jobs.List().Jobs {
				states = append(states, job.Names[0]+" "+job.State)
			}
			if got := strings.Join(states, ", "); got != want {
				s.Fatalf("the jobs are %q, want %q", got, want)
			}
		}
		add(s, jobs, "900", 9*time.Hour, "")
		add(s, jobs, "300", 5*time.Hour, "")
		expect(time.Minute, "300 fetching, 900 waiting")
		hub.Stop()
		at.with(func() { at.down = true })
		jobs = at.start(s.Hub(1))
		expect(30*time.Second, "300 stopped, 900 stopped")
		at.with(func() { at.down = false })
		expect(30*time.Minute, "300 ready, 900 ready")
		at.with(func() { at.held["900"] = 0 })
		expect(0, "300 ready, 900 stopped")
		expect(2*time.Hour, "300 ready, 900 ready")
		expect(34*time.Hour, "")
	})
}
