package proxy

import (
	"context"
	"errors"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/name"
)

// Purged says what was purged, which members have confirmed that, and which have not.
type Purged = api.PurgeReply

// Purge removes files, and folders whose names end in a slash, from every cache of
// the swarm. A name is LIBRARY/PATH or an origin's own URL. Members that are away
// do the same when they come back.
func (p *Proxy) Purge(ctx context.Context, names ...string) (Purged, error) {
	if len(names) == 0 {
		return Purged{}, gateway.Refuse(errors.New("name a file or a folder to purge"))
	}
	texts := make([]string, len(names))
	for i, typed := range names {
		var err error
		if texts[i], err = name.Argument(typed); err != nil {
			return Purged{}, err
		}
	}
	return p.takedown.Purge(ctx, texts)
}
