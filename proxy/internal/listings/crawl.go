package listings

import (
	"context"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

const (
	// firstCrawlAfter leaves the uplink to the viewers who return after a restart.
	firstCrawlAfter = time.Minute
	// While people search, a library is read again after restFactor times as long as
	// that took, and at least after leastRest.
	restFactor = 20
	leastRest  = 5 * time.Second
	// A search waits for a library's first crawl for at most patience, and for a
	// later one only if the last took less than quick.
	quick = 20 * time.Millisecond
	// Limits on one library. The depth also ends a circle of links.
	maxDepth   = 16
	maxFolders = 100_000
	maxFiles   = 1_000_000
	// maxFailures is how many folders in a row may go unanswered before the origin counts as down.
	maxFailures = 8
	// saveEvery is the least time between two writes to the disk.
	saveEvery = time.Second
)

// crawl is the reading of one library's folders.
type crawl struct {
	// running is closed when the reading ends, and nil between readings.
	running      chan struct{}
	began, ended time.Time
	took         time.Duration
	// complete is set if the last reading left no folder without a copy.
	complete bool
}

// Run saves the copies, and reads the libraries from time to time, until the proxy stops.
func (l *Listings) Run() {
	if l.Every > 0 {
		l.Go(func() {
			for pause := firstCrawlAfter; l.Sleep(pause, nil); pause = l.Every {
				libraries, _ := l.libraries(l.Ctx) // the next turn tries again
				for _, library := range libraries {
					l.start(library)
				}
			}
		})
	}
	for running := true; running; l.Sleep(saveEvery, nil) {
		running = l.Sleep(process.Never, l.copies.changed)
		l.copies.flush()
	}
}

// start has a library read unless it is resting, and returns the state of that.
func (l *Listings) start(library string) crawl {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.crawls[library]
	if c == nil {
		c = &crawl{}
		l.crawls[library] = c
	}
	if c.running == nil && time.Since(c.ended) >= max(leastRest, restFactor*c.took) {
		done := make(chan struct{})
		c.running, c.began = done, time.Now()
		l.Go(func() {
			defer close(done)
			complete := l.read(library)
			l.mu.Lock()
			defer l.mu.Unlock()
			c.running, c.ended, c.took, c.complete = nil, time.Now(), time.Since(c.began), complete
		})
	}
	return *c
}

// refresh starts the crawls that are due, waits for those that will soon end, and
// reports whether every folder has a copy.
func (l *Listings) refresh(ctx context.Context, libraries []string) (complete bool) {
	var started []crawl
	for _, library := range libraries {
		started = append(started, l.start(library))
	}
	for _, c := range started {
		if c.running != nil && c.took < quick {
			select {
			case <-c.running:
			case <-time.After(time.Until(c.began.Add(patience))):
			case <-ctx.Done():
			}
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, library := range libraries {
		if !l.crawls[library].complete {
			return false
		}
	}
	return true
}

// read lists a library's folders one at a time, those nearest its top first. If
// the origin is down, the copies stay.
func (l *Listings) read(library string) (complete bool) {
	ctx, queue, files, failures := origin.Background(l.Ctx), []string{library}, 0, 0
	complete = true
	for i := 0; i < len(queue) && ctx.Err() == nil; i++ {
		var listing *wire.Listing
		if failures < maxFailures {
			var err error
			if listing, err = l.list(ctx, queue[i], false); unanswered(listing, err) {
				failures++
			} else if failures = 0; err != nil {
				continue
			}
		}
		if listing == nil || listing.Stale {
			listing = l.copies.get(queue[i])
		}
		complete = complete && listing != nil && !listing.Stale && !listing.Truncated
		files += len(listing.GetEntries())
		for _, entry := range listing.GetEntries() {
			switch {
			case !entry.Folder || browse.Parent(entry.Name) != queue[i]:
			case strings.Count(entry.Name, "/") > maxDepth || len(queue) == maxFolders || files > maxFiles:
				complete = false
			default:
				queue = append(queue, entry.Name)
			}
		}
	}
	return complete
}
