package prefetch

import (
	"context"
	"slices"
	"time"

	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/process"
)

const (
	// A job that has failed is tried again after retryAfter. One that is done is run
	// again after recheckAfter until its deadline, for files that are new or were lost.
	retryAfter   = time.Minute
	recheckAfter = time.Hour
	// keptFor is how long after its deadline a job that is not running stays in the list.
	keptFor = 24 * time.Hour
	// The uplink's rate is the best of the last keptSamples, each over sampleEvery.
	sampleEvery = 2 * time.Second
	keptSamples = 15
)

// wantsToRun reports whether a job has another run before it.
func (b *job) wantsToRun() bool { return !b.filled || b.next.Before(b.By) }

// due returns the job that should run now, or nil. It needs the mutex.
func (j *Jobs) due(now time.Time) *job {
	for _, each := range j.jobs {
		if each.wantsToRun() && !each.next.After(now) {
			return each
		}
	}
	return nil
}

// Run works on the jobs until the proxy stops.
func (j *Jobs) Run() {
	for j.Ctx.Err() == nil {
		ctx, stop := context.WithCancel(j.Ctx)
		if next, pause := j.choose(stop); next != nil {
			j.run(ctx, next)
		} else {
			j.Sleep(pause, j.wake)
		}
		stop()
	}
}

// choose drops old jobs and makes the next the running one, or says how long to wait.
func (j *Jobs) choose(stop context.CancelFunc) (*job, time.Duration) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.running = nil
	current := slices.DeleteFunc(slices.Clone(j.jobs), func(each *job) bool { return time.Since(each.By) > keptFor })
	if len(current) < len(j.jobs) {
		if err := j.replace(current); err != nil {
			j.Log.Warn("cannot drop an old prefetch job", "error", err)
		}
	}
	if j.running, j.stop = j.due(time.Now()), stop; len(j.jobs) == 0 {
		return nil, process.Never
	}
	return j.running, retryAfter / 4
}

func (j *Jobs) run(ctx context.Context, running *job) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	j.mu.Lock()
	jobs := slices.Clone(j.jobs)
	if !running.filled {
		j.samples = nil
		j.Go(func() { j.measure(ctx) })
	}
	j.mu.Unlock()
	for _, each := range jobs {
		j.survey(ctx, each, each == running)
	}
	err := j.Caches.Fill(ctx, running.Names)
	if ctx.Err() != nil {
		return // it has given way, and is still due
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	running.failure, running.filled, running.next = err, err == nil, time.Now().Add(recheckAfter)
	if err != nil {
		j.Log.Warn("a prefetch has stopped, and will be tried again", "job", running.ID, "error", err)
		running.next = time.Now().Add(retryAfter)
	}
}

// survey finds a job's files if they are not known, or may have changed since its last run.
func (j *Jobs) survey(ctx context.Context, b *job, running bool) {
	j.mu.Lock()
	needed := b.files == nil || running && !b.next.IsZero()
	j.mu.Unlock()
	if !needed {
		return
	}
	// Fill meets the same failure, and reports it.
	if files, err := j.Caches.Survey(ctx, b.Names); err == nil {
		j.mu.Lock()
		defer j.mu.Unlock()
		b.files = files
	}
}

// measure samples the uplink's rate until ctx ends.
func (j *Jobs) measure(ctx context.Context) {
	for before, since := j.Caches.Fetched(), time.Now(); j.Sleep(sampleEvery, ctx.Done()) && ctx.Err() == nil; since = time.Now() {
		after := j.Caches.Fetched()
		j.mu.Lock()
		j.samples = append(j.samples[max(0, len(j.samples)+1-keptSamples):], units.Rate(float64(after-before)/time.Since(since).Seconds()))
		// An earlier job that had failed may be due again.
		if due := j.due(time.Now()); ctx.Err() == nil && due != nil && due != j.running && !due.filled {
			j.stop()
		}
		j.mu.Unlock()
		before = after
	}
}

// rate returns what the uplink has lately carried, or 0 if that is not known. One
// sample alone may be of a connection that is still gaining speed.
func (j *Jobs) rate() units.Rate {
	j.mu.Lock()
	defer j.mu.Unlock()
	moving := slices.DeleteFunc(slices.Clone(j.samples), func(rate units.Rate) bool { return rate == 0 })
	if len(moving) < 2 {
		return 0
	}
	return slices.Max(moving)
}
