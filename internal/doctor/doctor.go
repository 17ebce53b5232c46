// Package doctor holds the checks that both programs make, and says of each
// fault what to do.
package doctor

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/copacc/copacc/internal/api"
)

// Topic makes findings about one thing.
type Topic string

// The topics, in the order of a report.
const (
	Configuration Topic = "configuration"
	Data          Topic = "data"
	Daemon        Topic = "daemon"
	Network       Topic = "network"
	Proxy         Topic = "proxy"
	Clock         Topic = "clock"
	Neighbours    Topic = "neighbours"
	Origin        Topic = "origin"
	Site          Topic = "site"
)

// Fine is a finding that needs nothing done.
func (t Topic) Fine(format string, args ...any) api.Finding {
	return api.Finding{Topic: string(t), Level: api.Fine, What: fmt.Sprintf(format, args...)}
}

// Warning is a fault that the swarm works with.
func (t Topic) Warning(what, advice string) api.Finding {
	return api.Finding{Topic: string(t), Level: api.Warning, What: what, Advice: advice}
}

// Problem is a fault that stops something from working.
func (t Topic) Problem(what, advice string) api.Finding {
	return api.Finding{Topic: string(t), Level: api.Problem, What: what, Advice: advice}
}

var causeAndCure = regexp.MustCompile(`(?s)^(.*?); (.*)$`)

// Failure is a Problem made from an error. advice serves if that names no cure.
func (t Topic) Failure(err error, advice string) api.Finding {
	if found := causeAndCure.FindStringSubmatch(err.Error()); found != nil {
		return t.Problem(found[1], found[2])
	}
	return t.Problem(err.Error(), advice)
}

// Conclude sums findings up.
func Conclude(findings []api.Finding) api.Diagnosis {
	return api.Diagnosis{Findings: findings, OK: !slices.ContainsFunc(findings, func(f api.Finding) bool { return f.Level == api.Problem })}
}
