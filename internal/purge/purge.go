// Package purge removes files from every cache of a swarm, also from those that
// are switched off.
//
// A proxy signs a purge. Every member keeps a log of the purges that it has
// carried out (log.go), and any two members can bring each other up to date
// (sync.go). So a member that comes back learns what it missed from whoever answers.
package purge

import (
	"strings"
	"time"

	"github.com/copacc/copacc/wire"
)

// clockSkew is how far the proxies' clocks may differ.
const clockSkew = time.Hour

// everything is the name in the purge of a member that has been away for too long.
const everything = "*"

// Names reports whether a purge is for a file's name. A file's purge takes the
// file with any query, and a folder's all that is under it.
func Names(p *wire.Purge, name string) bool {
	rest, under := strings.CutPrefix(name, p.Name)
	switch {
	case p.Name == everything:
		return true
	case !under || p.Name == "":
		return false
	case rest == "":
		return true
	}
	return !p.Deleted && !strings.Contains(p.Name, "?") && (rest[0] == '?' || strings.HasSuffix(p.Name, "/"))
}

// Prefix returns what the names that a purge is for start with.
func Prefix(p *wire.Purge) string {
	if p.Name == everything {
		return ""
	}
	return p.Name
}

// Covers reports whether a purge takes the version of a file that was first seen
// at some time. An operator's purge errs towards taking a later version too.
func Covers(p *wire.Purge, name string, seenUnixMs int64) bool {
	if !p.Deleted {
		seenUnixMs -= clockSkew.Milliseconds()
	}
	return Names(p, name) && seenUnixMs <= p.UnixMs
}

// Titles returns the titles that purges list.
func Titles(purges []*wire.Purge) map[wire.TitleID]bool {
	titles := map[wire.TitleID]bool{}
	for _, p := range purges {
		for _, title := range p.Titles {
			if id, err := wire.DecodeTitleID(title); err == nil {
				titles[id] = true
			}
		}
	}
	return titles
}
