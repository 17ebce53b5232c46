// Package httpcache decides, as RFC 9111 says for a shared cache, whether a
// response may be stored, reused or served stale. It touches neither the
// network nor the clock.
package httpcache

import (
	"net/http"
	"slices"
	"time"
)

// recheckFloor is the least time between two checks of a response that its
// origin says is fresh.
const recheckFloor = time.Minute

// Response is the head of a response, and when it was asked for and received.
type Response struct {
	Status              int
	Header              http.Header
	Requested, Received time.Time
}

// Rules are a cache's own choices.
type Rules struct {
	// Ignore disregards all that headers say about storing and reuse.
	Ignore bool
	// Heuristic is the lifetime of a response that states none.
	Heuristic time.Duration
}

// Use says what must happen before a stored response is served.
type Use int

const (
	// Fresh needs nothing.
	Fresh Use = iota
	// Refresh may be served at once, while it is revalidated.
	Refresh
	// Due has outlived the heuristic, which is the cache's own. The cache may
	// choose how long to wait for the revalidation.
	Due
	// Stale must wait for the origin's answer.
	Stale
)

// heuristicStatuses may be stored without a stated lifetime (RFC 9110 15.1).
var heuristicStatuses = []int{200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501}

func (c Rules) directives(h http.Header) directives {
	if c.Ignore {
		return nil
	}
	return parseDirectives(h)
}

// Storable reports whether the response to a request may be kept for others (RFC 9111 3).
func (c Rules) Storable(request http.Header, r Response) bool {
	d := c.directives(r.Header)
	_, stated := c.Lifetime(r)
	forbidden := d.has("no-store")
	if d.has("must-understand") {
		forbidden = http.StatusText(r.Status) == ""
	}
	switch {
	case r.Status < http.StatusOK || r.Status == http.StatusNotModified:
		return false
	case forbidden || d.whole("private") || c.directives(request).has("no-store"):
		return false
	case !c.Ignore && !varyIsUsable(r.Header):
		return false
	case !c.Ignore && request.Get("Authorization") != "" && !d.has("public") && !d.has("s-maxage") && !d.has("must-revalidate"):
		return false
	}
	return stated || d.has("public") || slices.Contains(heuristicStatuses, r.Status)
}

// Sealable reports whether a response may be kept for those to whom its origin gives
// it too. That they are each asked about is all that private demands.
func (c Rules) Sealable(r Response) bool {
	return c.Ignore || !parseDirectives(r.Header).has("no-store") && varyIsUsable(r.Header)
}

// Lifetime returns how long a response is fresh, and whether its origin says so
// (RFC 9111 4.2.1). A lifetime that cannot be read is 0.
func (c Rules) Lifetime(r Response) (lifetime time.Duration, stated bool) {
	d := c.directives(r.Header)
	expires := r.Header.Values("Expires")
	switch {
	case d.whole("no-cache"):
		return 0, true
	case d.has("s-maxage"):
		return d.seconds("s-maxage"), true
	case d.has("max-age"):
		return d.seconds("max-age"), true
	case c.Ignore || len(expires) == 0:
		return c.Heuristic, false
	}
	if end, ok := parseDate(expires[0]); ok && len(expires) == 1 {
		lifetime = min(max(end.Sub(r.date()), 0), maxDelta)
	}
	return lifetime, true
}

func (r Response) date() time.Time {
	if date, ok := parseDate(r.Header.Get("Date")); ok {
		return date
	}
	return r.Received
}

// Age returns how long ago the origin made or last confirmed the response (RFC 9111 4.2.3).
func (r Response) Age(now time.Time) time.Duration {
	apparent := min(r.Received.Sub(r.date()), maxDelta).Truncate(time.Second)
	corrected := statedAge(r.Header) + min(r.Received.Sub(r.Requested), maxDelta)
	return max(apparent, corrected, 0) + r.resident(now)
}

// resident is the time in this cache. After the clock was set back it is
// unknown, and counts as long.
func (r Response) resident(now time.Time) time.Duration {
	if resident := now.Sub(r.Received); resident >= -time.Minute {
		return min(max(resident, 0), maxDelta)
	}
	return maxDelta
}

// FreshFor returns how much longer a response is fresh. It is negative for a
// stale one. The heuristic counts from the response's arrival.
func (c Rules) FreshFor(r Response, now time.Time) time.Duration {
	lifetime, stated := c.Lifetime(r)
	if !stated {
		return lifetime - r.resident(now)
	}
	return lifetime - r.Age(now)
}

// Use says how a stored response may answer a request (RFC 9111 4, RFC 5861 3).
// One with a long stated lifetime is still checked now and then, unless it is
// immutable, so that a file that was withdrawn does not play for a year.
func (c Rules) Use(request http.Header, r Response, now time.Time) Use {
	d, asked := c.directives(r.Header), c.directives(request)
	left := c.FreshFor(r, now)
	_, stated := c.Lifetime(r)
	switch {
	case asked.has("no-cache"), asked.has("max-age") && r.Age(now) >= asked.seconds("max-age"),
		asked.has("min-fresh") && left < asked.seconds("min-fresh"):
		return Stale
	case left > 0 && stated && !d.has("immutable") && r.resident(now) > max(c.Heuristic, recheckFloor):
		return Refresh
	case left > 0:
		return Fresh
	case d.forbidsStale():
		return Stale
	case -left < d.seconds("stale-while-revalidate"), asked.whole("max-stale"), -left < asked.seconds("max-stale"):
		return Refresh
	case !stated:
		return Due
	}
	return Stale
}

// UsableUntil returns until when a response may be served while its origin cannot
// be asked, or fails (RFC 9111 4.2.4, RFC 5861 4). It reports false if there is no limit.
func (c Rules) UsableUntil(r Response) (until time.Time, limited bool) {
	d := c.directives(r.Header)
	until = r.Received.Add(c.FreshFor(r, r.Received))
	if d.forbidsStale() {
		return until, true
	}
	return until.Add(d.seconds("stale-if-error")), d.has("stale-if-error")
}
