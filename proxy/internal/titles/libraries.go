package titles

import (
	"maps"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/wire"
)

// lingerFor is how long a replaced library stays open at least, for the requests that have it in hand.
const lingerFor = 5 * time.Minute

// Libraries are this proxy's own, by name. The zero value has none.
type Libraries struct {
	mu      sync.RWMutex
	current map[string]*origin.Library
	// replaced has those that are still open, and when each was replaced.
	replaced map[*origin.Library]time.Time
}

// Set replaces them all. Those that are left out go on with what they are reading.
func (l *Libraries) Set(all map[string]*origin.Library) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.replaced == nil {
		l.replaced = map[*origin.Library]time.Time{}
	}
	for name, old := range l.current {
		if all[name] != old {
			l.replaced[old] = time.Now()
		}
	}
	l.current = all
}

func (l *Libraries) all() map[string]*origin.Library {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.current
}

// Get returns a library, or nil.
func (l *Libraries) Get(name string) *origin.Library { return l.all()[name] }

// sweep closes the replaced libraries that nobody reads from any more.
func (l *Libraries) sweep() {
	var idle []*origin.Library
	l.mu.Lock()
	for old, since := range l.replaced {
		if time.Since(since) > lingerFor && !old.Busy() {
			idle = append(idle, old)
			delete(l.replaced, old)
		}
	}
	l.mu.Unlock()
	for _, old := range idle {
		old.Close()
	}
}

// Close closes them all.
func (l *Libraries) Close() {
	l.mu.RLock()
	open := slices.AppendSeq(slices.Collect(maps.Values(l.current)), maps.Keys(l.replaced))
	l.mu.RUnlock()
	for _, library := range open {
		library.Close()
	}
}

// Names lists them in order.
func (l *Libraries) Names() []string { return slices.Sorted(maps.Keys(l.all())) }

// Fronting returns the library that answers under a Host field, or nil.
func (l *Libraries) Fronting(host string) *origin.Library {
	for _, library := range l.all() {
		if library.Fronts(host) {
			return library
		}
	}
	return nil
}

// Identity drops the parts of a name that do not tell files apart.
func (l *Libraries) Identity(n name.Name) name.Name {
	if library := l.Get(n.Library); library != nil {
		return library.Identity(n)
	}
	return n.Canonical()
}

// NameOf finds an origin's own URL in the library that has it most closely.
func (l *Libraries) NameOf(u *url.URL) (best name.Name, found bool) {
	all := l.all()
	for _, library := range slices.Sorted(maps.Keys(all)) {
		if n, ok := all[library].NameOf(u); ok && (!found || len(n.Path) < len(best.Path)) {
			best, found = n, true
		}
	}
	return best, found
}

// Parse reads a name in wire form, or an origin's own URL.
func (l *Libraries) Parse(text string) (name.Name, error) {
	if !name.IsURL(text) {
		return name.Parse(text)
	}
	u, err := url.Parse(text)
	if err != nil {
		return name.Name{}, wire.Fail(wire.Cause_CAUSE_REFUSED, "that is not a well-formed URL")
	}
	n, found := l.NameOf(u)
	if !found {
		return n, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "that URL is in none of the proxy's libraries; its operator can add one with --origin")
	}
	return n, nil
}
