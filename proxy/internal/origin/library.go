// Package origin reads libraries: HTTP servers and directories. It reads each
// chunk once however many wait for it, and never mixes two versions of a file.
//
// Its errors carry a wire.Cause and are fit to show to viewers: they hold no
// credential, no signed URL and no path of this computer.
package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

const (
	chunkSize = wire.DefaultChunkSize
	// maxLookups bounds a library's running requests that open, check or list.
	maxLookups = 32
	// lookupTurn is how long one counts toward that.
	lookupTurn = 250 * time.Millisecond
)

// Config describes a library.
type Config struct {
	Name string
	// Location is a URL or a directory. A URL's user, password and query are
	// credentials: they are sent to the origin and never shown.
	Location string
	// MayBeAway accepts a directory that does not exist now.
	MayBeAway bool
	// Headers go with every request to the origin's own host.
	Headers map[string]string
	// CAFile holds PEM certificates to trust besides the system's.
	CAFile string
	// CertFile and KeyFile hold a TLS client certificate and its key.
	CertFile, KeyFile string
	// LegacyTLS accepts what old appliances speak and show.
	LegacyTLS bool
	// CredentialHosts are further hosts to which credentials follow a redirect.
	CredentialHosts []string
	// S3Region has requests signed for an object store.
	S3Region string
	// Validators is auto (or empty), strict, etag, modified or size.
	Validators string
	// IgnoreQuery names the query parameters that are no part of a file's identity.
	IgnoreQuery []string
	// IgnorePath has regular expressions for the parts of a path that are none either.
	IgnorePath []string
	// CacheControl is obey (or empty) or ignore.
	CacheControl string
	// Front has the host names under which the proxy answers as the origin itself.
	Front []string
	// Access is members (or empty) or origin.
	Access string
	// Uplink is shared by all libraries on servers. If nil, the library has its own.
	Uplink *uplink.Link
	// OnRead, if set, is told of the bytes of files that are read from the origin.
	OnRead func(bytes int)
	Log    *slog.Logger
}

// source is where a library's bytes come from.
type source interface {
	// get answers a request. ctx bounds the call, and not the reply's body.
	get(ctx context.Context, q request) (*reply, error)
	list(ctx context.Context, n name.Name) (*wire.Listing, error)
	String() string
}

// Library is one origin. It is safe for concurrent use.
type Library struct {
	name          string
	source        source
	server        *server // nil for a directory
	policy        policy
	ignoreQuery   []string
	ignorePath    []*regexp.Regexp
	ignoreHeaders bool
	guarded       bool
	// stride is how many of a file's bytes a chunk holds.
	stride    int64
	headTrial headTrial
	opened    atomic.Pointer[Opened]
	log       *slog.Logger

	path     *uplink.Path // nil for a directory
	lookups  chan struct{}
	partials atomic.Int32
	// readers counts the runs, and the bodies that are passing through.
	readers atomic.Int32
	// served bridges the moment between a chunk's arrival and a late waiter's;
	// unclaimed holds what was read ahead until its viewer gets there.
	served, unclaimed chunkBuffer

	ctx    context.Context
	cancel context.CancelFunc
	runs   sync.WaitGroup

	mu     sync.Mutex
	parked []parked // oldest first
}

// New checks a configuration. It does not contact the origin.
func New(config Config) (*Library, error) {
	if err := name.CheckLibrary(config.Name); err != nil {
		return nil, err
	}
	l := &Library{
		name:      config.Name,
		log:       cmp.Or(config.Log, slog.New(slog.DiscardHandler)).With("library", config.Name),
		lookups:   make(chan struct{}, maxLookups),
		served:    chunkBuffer{room: servedRoom, life: servedLife},
		unclaimed: chunkBuffer{room: unclaimedRoom, life: unclaimedLife},
	}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	if err := l.configure(config); err != nil {
		l.cancel()
		return nil, fmt.Errorf("library %s: %w", config.Name, err)
	}
	return l, nil
}

func (l *Library) configure(config Config) (err error) {
	if l.policy, err = parsePolicy(config.Validators); err != nil {
		return blame.On("validators", err)
	}
	if err := l.configureCaching(config); err != nil {
		return err
	}
	if config.OnRead == nil {
		config.OnRead = func(int) {}
	}
	switch {
	case config.Location == "":
		return errors.New("its location is missing; give an http:// or https:// URL, or a directory")
	case strings.Contains(config.Location, "://"):
		l.path = cmp.Or(config.Uplink, uplink.New(uplink.Schedule{})).Path()
		l.server, err = newServer(l, config)
		l.source = l.server
	default:
		l.source, err = newDirectory(config)
		if l.policy == policyAuto {
			l.policy = policyDisk
		}
	}
	if err != nil {
		return err
	}
	return cmp.Or(blame.On("front", l.configureFront(config.Front)), blame.On("access", l.configureAccess(config.Access)))
}

// Close stops all reading, and waits until no Keeper is being called.
func (l *Library) Close() {
	l.mu.Lock()
	l.cancel()
	l.mu.Unlock()
	l.runs.Wait()
	l.served.clear()
	l.unclaimed.clear()
	if l.server != nil {
		l.server.transport.CloseIdleConnections()
		if tidying := l.server.tidying.Load(); tidying != nil {
			tidying.CloseIdleConnections()
		}
	}
}

// Busy reports whether Close would cut a response off.
func (l *Library) Busy() bool { return l.readers.Load() > 0 }

// String returns the location, without credentials, for the operator.
func (l *Library) String() string { return l.source.String() }

// Local reports whether the origin is a directory, or a server on the site's own network.
func (l *Library) Local() bool { return l.path.Local() }

// TimeFor estimates how long the origin needs to answer a request for so many bytes.
func (l *Library) TimeFor(bytes int64) time.Duration { return l.path.Delay() + l.path.TimeFor(bytes) }

// NameOf returns the name of the origin's own URL u, if it lies in this library.
func (l *Library) NameOf(u *url.URL) (name.Name, bool) {
	if l.server == nil || !sameOrigin(l.server.base, u) {
		return name.Name{}, false
	}
	segments := strings.Split(u.EscapedPath(), "/")
	for _, want := range strings.Split(strings.TrimSuffix(l.server.base.Path, "/"), "/") {
		if len(segments) == 0 {
			return name.Name{}, false
		}
		if got, err := url.PathUnescape(segments[0]); err != nil || got != want {
			return name.Name{}, false
		}
		segments = segments[1:]
	}
	query := dropParameters(u.RawQuery, parameterNames(l.server.secretQuery))
	n, err := name.Parse(url.PathEscape(l.name) + "/" + strings.Join(segments, "/") + "?" + query)
	return n, err == nil
}

// URL returns where the origin has n, without credentials; nil for a directory.
func (l *Library) URL(n name.Name) *url.URL {
	if l.server == nil {
		return nil
	}
	return l.server.url(n)
}

// List returns the entries of a folder: its folders, then its files, by name.
func (l *Library) List(ctx context.Context, n name.Name) (*wire.Listing, error) {
	if !n.IsFolder() {
		n.Path += "/"
	}
	leave, err := l.beginLookup(ctx, n)
	if err != nil {
		return nil, err
	}
	defer leave()
	return l.source.list(ctx, n)
}

// beginLookup checks a name, which need not have come from the parser, and
// waits for a turn to ask about it.
func (l *Library) beginLookup(ctx context.Context, n name.Name) (leave func(), err error) {
	if err := l.checkName(n); err != nil {
		return nil, err
	}
	if l.ctx.Err() != nil {
		return nil, errClosed()
	}
	select {
	case l.lookups <- struct{}{}:
		// An origin may hold a request back on purpose, as for a live segment.
		leave := sync.OnceFunc(func() { <-l.lookups })
		timer := time.AfterFunc(lookupTurn, leave)
		return func() {
			timer.Stop()
			leave()
		}, nil
	case <-ctx.Done():
		return nil, interrupted(ctx)
	}
}

func (l *Library) checkName(n name.Name) error {
	if n.Library != l.name {
		return notFound(n)
	}
	_, err := name.Parse(n.String())
	return err
}

// spawn runs work until it returns, unless the library is closed.
func (l *Library) spawn(work func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return false
	}
	l.readers.Add(1)
	l.runs.Go(func() {
		defer l.readers.Add(-1)
		work()
	})
	return true
}
