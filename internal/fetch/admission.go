package fetch

import (
	"slices"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/model/smooth"
	"github.com/copacc/copacc/wire"
)

const (
	// maxStartDelay is the longest that a viewer is kept waiting so that the
	// caches can carry a title without the uplink.
	maxStartDelay = 1500 * time.Millisecond
	// minStartDelay is the shortest wait worth imposing: any player buffers as long.
	minStartDelay = 300 * time.Millisecond
	admissionStep = 20 * time.Millisecond
)

// admitsLater reports whether a seek's first chunk should go before the admission,
// which takes as long to work out. With holders that are all quick, it imposes no wait.
func (c *cursor) admitsLater(now time.Time) bool {
	if !c.viewing.admission.Known || !c.firstAlone(now) {
		return false
	}
	p := c.fetcher.pages[pageKey{c.title.ID(), c.at / wire.PageChunks}]
	return p != nil && !slices.ContainsFunc(p.connections, func(conn *connection) bool {
		return !conn.Proxy && !conn.quick(int64(c.title.ChunkSize))
	})
}

// admit works out, once the holders are known, the least delay and buffer with
// which the caches alone carry the next stretch. If the delay is tolerable the
// first byte waits for it. Otherwise playback starts at once, and divide sends
// the rest upstream: nobody is turned away.
func (c *cursor) admit(now time.Time) {
	needs, complete := c.needs(c.at, c.at+wire.PageChunks, now)
	if !complete && (len(needs) == 0 || c.page(needs[0].index, now) == nil) {
		return
	}
	c.admitted = true
	result := api.Admission{Known: true, Carried: true}
	// What comes from a proxy flows, and waiting for it would spare nothing.
	var delay, forPeers time.Duration
	tasks := c.divide(needs, now, false)
	start := c.zero.Add(c.title.Due(c.at))
	for conn, group := range byConnection(tasks) {
		if conn.uplink() {
			result.Carried = false
			continue
		}
		c.window = min(c.window+1, maxWindow)
		due, raf := frames(group, start, admissionStep, 2*horizon), constantRAF(conn.rate(), admissionStep)
		least, feasible := smooth.LazyRAF(due, raf, int(10*horizon/admissionStep))
		if !feasible {
			least.Delay = int(10 * horizon / admissionStep)
		}
		delay = max(delay, time.Duration(least.Delay)*admissionStep)
		if !conn.Proxy {
			forPeers = max(forPeers, time.Duration(least.Delay)*admissionStep)
		}
		result.BufferBytes += least.Buffer
	}
	result.DelayMs = delay.Milliseconds()
	result.Carried = result.Carried && len(tasks) >= len(needs) && delay <= maxStartDelay
	if !c.started && !c.viewing.download && c.title.Timed() && forPeers >= minStartDelay && delay <= maxStartDelay {
		c.notBefore = now.Add(forPeers)
	}
	if !c.viewing.admission.Known || c.limit == c.title.Chunks() && !c.title.IsHeader(c.at) {
		c.viewing.admission = result
	}
}
