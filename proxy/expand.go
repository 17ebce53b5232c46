package proxy

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/proxy/internal/uplink"
	"github.com/copacc/copacc/wire"
)

// maxPlaylistDepth is how far playlists that list playlists are followed.
const maxPlaylistDepth = 2

// expansion finds the titles that files, folders and playlists stand for.
type expansion struct {
	ownNetwork
	seen map[string]bool
	// skip, if set, may deal with a file of a folder or a playlist before its origin is asked.
	skip  func(gateway.Listed) bool
	visit func(context.Context, supply.Resolution) error
}

// resolveBehind finds a file, behind all viewers.
func (n ownNetwork) resolveBehind(ctx context.Context, encoded string) (supply.Resolution, error) {
	return n.supply.ResolveFor(ctx, encoded, origin.Want{Due: time.Now().Add(supply.BackgroundDue), Purpose: uplink.Prefetch})
}

// expand takes names as the operator typed them.
func (e *expansion) expand(ctx context.Context, names []string) error {
	for _, typed := range names {
		encoded, err := name.Argument(typed)
		if err == nil && !e.seen[encoded] {
			e.seen[encoded] = true
			err = e.take(ctx, encoded, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// absent reports a failure that is about one name, and not about its origin.
func absent(err error) bool {
	return wire.CauseOf(err) == wire.Cause_CAUSE_NOT_FOUND || wire.CauseOf(err) == wire.Cause_CAUSE_REFUSED
}

func (e *expansion) take(ctx context.Context, encoded string, depth int) error {
	r, err := e.resolveBehind(ctx, encoded)
	// A folder is no file. While its origin is down, the last listing says what it has.
	if depth == 0 && err != nil {
		files, partial, _ := gateway.Walk(ctx, e.ownNetwork, encoded)
		if partial && e.skip != nil {
			return wire.Fail(wire.Cause_CAUSE_REFUSED, "some of that folder cannot be listed, or it has too many subfolders; name them one by one")
		} else if len(files) > 0 {
			return e.takeAll(ctx, files, 1)
		}
	}
	switch {
	case err != nil:
		return err
	case r.Title != nil:
		return e.visit(ctx, r)
	case playlist.Sniff(r.Document.Body) == playlist.None || depth > maxPlaylistDepth:
		return nil
	}
	parsed, err := titles.ParseRewritten(r.Document)
	if err != nil {
		return err
	}
	links := parsed.Playlists
	for _, rendition := range parsed.Renditions {
		for _, part := range rendition.Parts {
			links = append(links, part.URL)
		}
	}
	var files []gateway.Listed
	for _, link := range links {
		if n, ok := titles.Linked(link); ok {
			files = append(files, gateway.Listed{Name: n})
		}
	}
	return e.takeAll(ctx, files, depth+1)
}

// takeAll goes on past a file that is absent, and reports the first such at the end.
func (e *expansion) takeAll(ctx context.Context, files []gateway.Listed, depth int) (missed error) {
	for _, file := range files {
		if e.seen[file.Address()] {
			continue
		}
		if e.seen[file.Address()] = true; e.skip != nil && e.skip(file) {
			continue
		}
		if err := e.take(ctx, file.Address(), depth); absent(err) {
			missed = cmp.Or(missed, fmt.Errorf("%s: %w", file.Display(), err))
		} else if err != nil {
			return fmt.Errorf("%s: %w", file.Display(), err)
		}
	}
	return missed
}
