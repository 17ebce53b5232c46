package api

import "time"

// JobRequest is the body of POST /api/jobs on a proxy, which answers with the Job
// as soon as it can tell whether the deadline will be met.
type JobRequest struct {
	// Names are as the operator typed them, not percent-encoded.
	Names []string  `json:"names"`
	By    time.Time `json:"by"`
}

// CancelRequest is the body of POST /api/jobs/cancel.
type CancelRequest struct {
	ID int `json:"id"`
}

// Jobs answers GET /api/jobs, with the earliest deadline first.
type Jobs struct {
	Jobs []Job `json:"jobs"`
}

// The states of a Job.
const (
	JobWaiting  = "waiting"
	JobFetching = "fetching"
	JobReady    = "ready"
	// JobStopped is waiting for another try.
	JobStopped = "stopped"
)

// Job is a prefetch with a deadline.
type Job struct {
	ID    int       `json:"id"`
	Names []string  `json:"names"`
	By    time.Time `json:"by"`
	State string    `json:"state"`
	Files int       `json:"files"`
	Size  int64     `json:"size"`
	Held  int64     `json:"held"`
	// Estimated means that some files' sizes are not known yet, and count as the mean of the others.
	Estimated bool `json:"estimated"`
	// Expected is when it should be ready, if that can be told.
	Expected time.Time `json:"expected,omitzero"`
	// Problem says why it will not be ready in time, and what to do.
	Problem string `json:"problem,omitempty"`
}
