// Package prefetch has files ready by a deadline. It keeps the list of such jobs
// across restarts, runs them one at a time with the earliest deadline first (run.go),
// and says whether the caches and the uplink can make each (forecast.go).
package prefetch

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

const (
	maxJobs = 100
	// measureWithin bounds how long a new job waits to learn the uplink's rate.
	measureWithin = 3*sampleEvery + time.Second
)

// File is one that a job covers.
type File struct {
	Name name.Name
	// Size is 0 if it is not known.
	Size int64
	// Capped is set if it comes from a server, under this proxy's cap.
	Capped bool
}

// Caches is what a job needs of the proxy.
type Caches interface {
	// Survey lists the files that names stand for, without fetching them.
	Survey(ctx context.Context, names []string) ([]File, error)
	// Fill fetches them, as far as there is room.
	Fill(ctx context.Context, names []string) error
	// Held returns a file's size and how much of it is cached, if the proxy knows the file.
	Held(name.Name) (size, held int64, known bool)
	// Room is the space of all the neighborhood's caches.
	Room() int64
	// Fetched counts the bytes that have entered the neighborhood.
	Fetched() int64
	// Cap is that of the uplink at a time, or 0.
	Cap(time.Time) units.Rate
}

// Order is what is saved of a job.
type Order struct {
	ID    int       `json:"id"`
	Names []string  `json:"names"`
	By    time.Time `json:"by"`
}

// Config sets up Jobs.
type Config struct {
	process.Env
	Caches Caches
	Saved  []Order
	Save   func([]Order) error
}

// Jobs are the prefetches that have a deadline.
type Jobs struct {
	Config
	wake chan struct{}

	mu sync.Mutex
	// jobs has the earliest deadline first.
	jobs    []*job
	lastID  int
	running *job
	stop    context.CancelFunc
	// samples are the latest rates at which bytes came while a job ran.
	samples []units.Rate
}

type job struct {
	Order
	// files is nil after a restart, until the job has been surveyed again.
	files []File
	// next is when it runs again, and filled whether its last run reached the end.
	next    time.Time
	filled  bool
	failure error
}

// New returns the saved jobs, which go on with Run.
func New(config Config) *Jobs {
	j := &Jobs{Config: config, wake: make(chan struct{}, 1)}
	for _, order := range config.Saved {
		j.jobs, j.lastID = append(j.jobs, &job{Order: order}), max(j.lastID, order.ID)
	}
	return j
}

// replace saves a new list of jobs, and takes it if that succeeds. It needs the mutex.
func (j *Jobs) replace(jobs []*job) error {
	slices.SortStableFunc(jobs, func(a, b *job) int { return cmp.Or(a.By.Compare(b.By), a.ID-b.ID) })
	orders := make([]Order, len(jobs))
	for i, each := range jobs {
		orders[i] = each.Order
	}
	if err := j.Save(orders); err != nil {
		return wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the proxy cannot save its prefetch jobs: %v", err)
	}
	j.jobs = jobs
	// The running job gives way if it is gone, or if an earlier one is due.
	if j.running != nil && j.due(time.Now()) != j.running {
		j.stop()
	}
	daemon.Signal(j.wake)
	return nil
}

// Add takes a job, in place of any with the same names. It returns as soon as it can
// say whether the deadline will be met. A job that will miss it still does what it can.
func (j *Jobs) Add(ctx context.Context, request api.JobRequest) (api.Job, error) {
	switch {
	case len(request.Names) == 0:
		return api.Job{}, wire.Fail(wire.Cause_CAUSE_REFUSED, "name at least one file or folder, as LIBRARY/PATH")
	case !request.By.After(time.Now()):
		return api.Job{}, wire.Fail(wire.Cause_CAUSE_REFUSED, "the deadline has passed; give a later time")
	}
	files, err := j.Caches.Survey(ctx, request.Names)
	if err != nil {
		return api.Job{}, err
	}
	id, err := j.insert(&job{Order: Order{Names: request.Names, By: request.By}, files: files})
	for giveUp := time.Now().Add(measureWithin); err == nil; err = ctx.Err() {
		rate := j.rate()
		jobs := j.forecast(rate).Jobs
		at := slices.IndexFunc(jobs, func(each api.Job) bool { return each.ID == id })
		if at < 0 {
			return api.Job{}, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "the job has been cancelled")
		}
		if shown := jobs[at]; shown.Problem != "" || shown.State == api.JobReady || rate > 0 || time.Now().After(giveUp) || !j.Sleep(sampleEvery/10, ctx.Done()) {
			return shown, nil
		}
	}
	return api.Job{}, err
}

func (j *Jobs) insert(added *job) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(j.jobs), func(other *job) bool { return slices.Equal(other.Names, added.Names) })
	if len(others) >= maxJobs {
		return 0, wire.Fail(wire.Cause_CAUSE_REFUSED, "there are already %d prefetch jobs; cancel one first", maxJobs)
	}
	j.lastID++
	added.ID = j.lastID
	return added.ID, j.replace(append(others, added))
}

// Cancel ends a job. What it has fetched stays in the caches.
func (j *Jobs) Cancel(id int) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(j.jobs), func(other *job) bool { return other.ID == id })
	if len(others) == len(j.jobs) {
		return wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "there is no prefetch job %d; 'coproxy prefetch --list' shows them", id)
	}
	return j.replace(others)
}
