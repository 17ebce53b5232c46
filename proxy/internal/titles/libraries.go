package titles

import (
	"maps"
	"net/url"
	"slices"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/wire"
)

// Libraries are this proxy's own, by name.
type Libraries map[string]*origin.Library

// Close closes them all.
func (l Libraries) Close() {
	for _, library := range l {
		library.Close()
	}
}

// Names lists them in order.
func (l Libraries) Names() []string { return slices.Sorted(maps.Keys(l)) }

// Fronting returns the library that answers under a Host field, or nil.
func (l Libraries) Fronting(host string) *origin.Library {
	for _, library := range l {
		if library.Fronts(host) {
			return library
		}
	}
	return nil
}

// Identity drops the parts of a name that do not tell files apart.
func (l Libraries) Identity(n name.Name) name.Name {
	if library := l[n.Library]; library != nil {
		return library.Identity(n)
	}
	return n.Canonical()
}

// NameOf finds an origin's own URL in the library that has it most closely.
func (l Libraries) NameOf(u *url.URL) (best name.Name, found bool) {
	for _, library := range l.Names() {
		if n, ok := l[library].NameOf(u); ok && (!found || len(n.Path) < len(best.Path)) {
			best, found = n, true
		}
	}
	return best, found
}

// Parse reads a name in wire form, or an origin's own URL.
func (l Libraries) Parse(text string) (name.Name, error) {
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
