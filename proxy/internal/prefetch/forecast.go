package prefetch

import (
	"fmt"
	"slices"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/units"
)

const (
	// payloadShare is the part of a cap that is left for video after packet headers.
	payloadShare = 0.93
	// A link that carries nearCap of its cap is held back by the cap, and not by itself.
	nearCap = 0.7
	// A forecast goes in steps, up to a horizon.
	step    = 5 * time.Minute
	horizon = 366 * 24 * time.Hour
)

// List describes the jobs.
func (j *Jobs) List() api.Jobs { return j.forecast(j.rate()) }

// forecast describes the jobs at a measured rate. Each has to share the caches and the uplink with those before it.
func (j *Jobs) forecast(rate units.Rate) api.Jobs {
	j.mu.Lock()
	jobs, running := make([]job, len(j.jobs)), slices.Index(j.jobs, j.running)
	for i, each := range j.jobs {
		jobs[i] = *each
	}
	j.mu.Unlock()

	now, room := time.Now(), j.Caches.Room()
	list, counted := api.Jobs{Jobs: []api.Job{}}, map[name.Name]bool{}
	var space, missing int64
	for i, each := range jobs {
		shown, ownSpace, ownMissing := j.progress(each, counted)
		if missing += ownMissing; each.By.After(now) {
			space += ownSpace
		}
		switch {
		case each.files != nil && shown.Held == shown.Size && !shown.Estimated && (each.filled || shown.Size > 0):
			shown.State = api.JobReady
		case i == running:
			shown.State = api.JobFetching
		case !each.next.IsZero():
			shown.State = api.JobStopped
		}
		capped := slices.ContainsFunc(each.files, func(f File) bool { return f.Capped })
		if shown.State == api.JobFetching || shown.State == api.JobWaiting {
			shown.Expected = j.finish(now, missing, rate, capped)
		}
		switch {
		case shown.State == api.JobReady:
		case shown.Size > room:
			shown.Problem = fmt.Sprintf("it needs %v, and the caches have %v in all; %s", units.Size(shown.Size), units.Size(room), moreRoom)
		case space > room:
			shown.Problem = fmt.Sprintf("with the jobs before it, it needs %v, and the caches have %v in all; %s", units.Size(space), units.Size(room), moreRoom)
		case each.failure != nil && shown.State == api.JobStopped:
			shown.Problem = fmt.Sprintf("%v; the proxy tries again each minute", each.failure)
		case shown.State == api.JobStopped:
			shown.Problem = fmt.Sprintf("%v is in no cache that is switched on: there was no room, a peer that holds it is away, or its origin forbids storing it",
				units.Size(shown.Size-shown.Held))
		case !each.By.After(now):
			shown.Problem = "the deadline has passed, and the proxy is still fetching"
		case shown.Expected.After(each.By):
			shown.Problem = fmt.Sprintf("the uplink is too slow: fetching %v in time takes %v; choose a later time or fewer files, or raise any cap on the uplink",
				units.Size(missing), units.Rate(float64(missing)/each.By.Sub(now).Seconds()))
		}
		list.Jobs = append(list.Jobs, shown)
	}
	return list
}

const moreRoom = "choose fewer files, raise --cache, or add peers"

// progress adds up a job's files. space and missing leave out those that an earlier job has counted.
func (j *Jobs) progress(b job, counted map[name.Name]bool) (shown api.Job, space, missing int64) {
	shown = api.Job{ID: b.ID, Names: b.Names, By: b.By, State: api.JobWaiting, Files: len(b.files)}
	var unknown int64
	for _, file := range b.files {
		size, held, known := j.Caches.Held(file.Name)
		if !known {
			size = file.Size
		}
		// After a run, what the proxy still does not know is no title: a playlist, for one.
		if !known && b.filled {
			continue
		} else if !known && size == 0 {
			unknown++
		}
		shown.Size, shown.Held = shown.Size+size, shown.Held+held
		if !counted[file.Name] {
			space, missing = space+size, missing+size-held
		}
		counted[file.Name] = b.By.After(time.Now())
	}
	guess := unknown * shown.Size / max(1, int64(len(b.files))-unknown)
	shown.Size, shown.Estimated = shown.Size+guess, unknown > 0
	return shown, space + guess, missing + guess
}

// finish returns when so many bytes will have come, at a measured rate and under
// the caps of the hours ahead. It returns zero if neither says anything.
func (j *Jobs) finish(now time.Time, bytes int64, measured units.Rate, capped bool) time.Time {
	capAt := func(at time.Time) float64 {
		if !capped {
			return 0
		}
		return payloadShare * float64(j.Caches.Cap(at))
	}
	link := float64(measured)
	if capAt(now) > 0 && link >= nearCap*capAt(now) {
		link = 0 // it may carry more when the cap is higher
	}
	left := float64(bytes)
	for at := now; at.Sub(now) < horizon; at = at.Add(step) {
		rate := capAt(at)
		if rate == 0 || link > 0 && link < rate {
			rate = link
		}
		switch {
		case rate == 0:
			return time.Time{}
		case left <= rate*step.Seconds():
			return at.Add(time.Duration(left / rate * float64(time.Second)))
		}
		left -= rate * step.Seconds()
	}
	return now.Add(horizon)
}
