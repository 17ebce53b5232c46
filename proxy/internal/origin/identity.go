package origin

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/internal/name"
)

// deliveryParameters choose how a playlist is delivered (RFC 8216bis 6.2.5), and not which.
var deliveryParameters = []string{"_HLS_msn", "_HLS_part", "_HLS_skip"}

func (l *Library) configureCaching(config Config) error {
	switch strings.ToLower(strings.TrimSpace(config.CacheControl)) {
	case "", "obey":
	case "ignore":
		l.ignoreHeaders = true
	default:
		return blame.On("cache-control", fmt.Errorf("%q is no choice for cache-control; choose obey or ignore", config.CacheControl))
	}
	l.ignoreQuery = slices.Concat(config.IgnoreQuery, deliveryParameters)
	for _, text := range config.IgnorePath {
		pattern, err := regexp.Compile(text)
		if err == nil && !strings.Contains(config.Location, "://") {
			err = errors.New("it applies to a URL, not to a directory")
		}
		if err != nil {
			return blame.On("ignore-path", fmt.Errorf("ignore-path cannot use %q: %w", text, err))
		}
		l.ignorePath = append(l.ignorePath, pattern)
	}
	return nil
}

// Remote reports whether the origin is an HTTP server, and not a directory.
func (l *Library) Remote() bool { return l.server != nil }

// Rules returns how the library's responses are cached, given the lifetime of one that states none.
func (l *Library) Rules(heuristic time.Duration) httpcache.Rules {
	return httpcache.Rules{Ignore: l.ignoreHeaders, Heuristic: heuristic}
}

// Identity returns n without the parts of its path and query that do not tell files apart.
func (l *Library) Identity(n name.Name) name.Name {
	if l.guarded {
		return concealed(l.identity(n))
	}
	return l.identity(n)
}

func (l *Library) identity(n name.Name) name.Name {
	if l.server == nil {
		return name.Name{Library: n.Library, Path: n.Path}
	}
	// A gateway takes download=1 to mean that the file is to be saved.
	n.Query = strings.Join(slices.DeleteFunc(strings.Split(dropParameters(n.Query, l.ignoreQuery), "&"), func(p string) bool { return p == "download=1" }), "&")
	if path := l.withoutIgnored(n.Path); path != n.Path {
		// What is left has to be a file's name too.
		if short, err := name.Parse(name.Name{Library: n.Library, Path: path, Query: n.Query}.String()); err == nil && short.IsFolder() == n.IsFolder() {
			return short
		}
	}
	return n.Canonical()
}

// withoutIgnored matches with a slash in front of the path, as it has in a URL,
// and also without, so that a pattern may start with ^/ or with ^.
func (l *Library) withoutIgnored(path string) string {
	for _, pattern := range l.ignorePath {
		if pattern.MatchString("/" + path) {
			path = "/" + path
		}
		path = strings.TrimLeft(pattern.ReplaceAllLiteralString(path, ""), "/")
	}
	return path
}
