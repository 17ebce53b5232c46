// Package listings keeps a copy of each folder's listing, so that the libraries can
// be searched at once, and browsed while their origins are down. It reads all
// folders in the background (crawl.go), by the same call that a viewer's browsing
// makes: what cannot be listed cannot be found.
package listings

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

const (
	// patience is how long a viewer waits for an origin when there is a copy to show.
	patience = time.Second
	// listTimeout bounds a listing that goes on after its viewer got the copy.
	listTimeout = 2 * time.Minute
	// streamsWithin bounds the time that one answer spends on looking through streams.
	streamsWithin = 200 * time.Millisecond
)

// Source is where listings come from, and what the caches hold of their files.
type Source interface {
	// Browse lists a folder, or the libraries that members may see.
	Browse(ctx context.Context, folder string, forProxy bool) (*wire.Listing, error)
	Glance(ctx context.Context, entry *wire.Entry)
	Peek(ctx context.Context, n name.Name, index int) (*wire.Peeked, error)
}

// Config sets up Listings.
type Config struct {
	process.Env
	Dir    *datadir.Dir
	Source Source
	// Every is how often all folders are read while nobody searches, or 0 for never.
	Every time.Duration
}

// Listings answers those who browse and search.
type Listings struct {
	Config
	copies *copies

	mu     sync.Mutex
	crawls map[string]*crawl // by library, as "NAME/"
}

// New returns Listings that read nothing until they are asked, or Run.
func New(config Config) *Listings {
	kept := &copies{dir: config.Dir, log: config.Log, unsaved: map[string][]byte{}, changed: make(chan struct{}, 1)}
	return &Listings{Config: config, copies: kept, crawls: map[string]*crawl{}}
}

// Browse lists a folder, or the libraries.
func (l *Listings) Browse(ctx context.Context, q *wire.Browse, forProxy bool) (*wire.Listing, error) {
	if q.Background {
		ctx = origin.Background(ctx)
	}
	n, err := name.Parse(q.Name)
	if err != nil || n.Query != "" || q.Background {
		return l.Source.Browse(ctx, q.Name, forProxy)
	}
	if !n.IsFolder() {
		n.Path += "/"
	}
	listing, err := l.listOrRecall(ctx, n.Canonical().String(), forProxy)
	if err == nil && !forProxy {
		l.glance(ctx, listing)
	}
	return listing, err
}

// listOrRecall asks the origin, and answers with the copy if that fails or is slow.
func (l *Listings) listOrRecall(ctx context.Context, folder string, forProxy bool) (*wire.Listing, error) {
	if !l.copies.has(folder) {
		return l.list(ctx, folder, forProxy)
	}
	var listing *wire.Listing
	var err error
	done := make(chan struct{})
	l.Go(func() {
		defer close(done)
		ctx, cancel := context.WithTimeout(l.Ctx, listTimeout)
		defer cancel()
		listing, err = l.list(ctx, folder, forProxy)
	})
	select {
	case <-done:
		if !unanswered(listing, err) {
			return listing, err
		}
	case <-time.After(patience):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if kept := l.copies.get(folder); kept != nil {
		kept.Stale = true
		return kept, nil
	}
	return l.list(ctx, folder, forProxy)
}

// unanswered reports whether a listing's result says nothing of what the origin has now.
func unanswered(listing *wire.Listing, err error) bool {
	cause := wire.CauseOf(err)
	return listing.GetStale() || err != nil && cause != wire.Cause_CAUSE_NOT_FOUND && cause != wire.Cause_CAUSE_REFUSED
}

// list asks for a folder, and brings its copy up to date.
func (l *Listings) list(ctx context.Context, folder string, forProxy bool) (*wire.Listing, error) {
	listing, err := l.Source.Browse(ctx, folder, forProxy)
	switch {
	case err == nil && (!listing.GetStale() || !l.copies.has(folder)):
		l.copies.put(folder, listing)
	case !unanswered(listing, err):
		l.copies.remove(folder)
	}
	return listing, err
}

func (l *Listings) glance(ctx context.Context, listing *wire.Listing) {
	ctx, cancel := context.WithTimeout(ctx, streamsWithin)
	defer cancel()
	for _, item := range browse.NewFolder(listing.GetEntries(), false).Items {
		if item.Kind == browse.Video {
			l.Source.Glance(ctx, item.Entry)
		}
	}
}

// libraries returns those that members may see, each as "NAME/".
func (l *Listings) libraries(ctx context.Context) (names []string, err error) {
	listing, err := l.Source.Browse(ctx, "", false)
	for _, entry := range listing.GetEntries() {
		names = append(names, entry.Name)
	}
	return names, err
}

// Search finds files in all libraries. It has their folders read again if that is due.
func (l *Listings) Search(ctx context.Context, q *wire.Search) (*wire.Listing, error) {
	libraries, err := l.libraries(ctx)
	if err != nil {
		return nil, err
	}
	complete := l.refresh(ctx, libraries)
	found := l.copies.search(q, func(folder string) bool { return slices.Contains(libraries, folder[:strings.Index(folder, "/")+1]) })
	found.Incomplete = !complete
	l.glance(ctx, found)
	return found, nil
}

// Peek returns a chunk that the neighborhood holds, of a file that members can list.
func (l *Listings) Peek(ctx context.Context, q *wire.Peek) (*wire.Peeked, error) {
	n, err := name.Parse(q.Name)
	if err != nil {
		return nil, err
	}
	libraries, _ := l.libraries(ctx) // without them, nothing is listed
	if !slices.Contains(libraries, name.Name{Library: n.Library}.String()) || !l.copies.has(browse.Parent(n.String())) {
		return nil, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "%s is in no folder that has been listed", n.Display())
	}
	return l.Source.Peek(ctx, n, int(q.Index))
}
