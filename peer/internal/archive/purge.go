package archive

import (
	"errors"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/purge"
	"github.com/copacc/copacc/wire"
)

// Purge deletes the manifests, pages and playlists that purges cover. First it
// has drop delete their titles' chunks, so that a crash leaves none without a name.
func (a *Archive) Purge(purges []*wire.Purge, drop func([]wire.TitleID)) error {
	a.Flush()
	a.flushing.Lock()
	defer a.flushing.Unlock()
	covered := func(name string, seenUnixMs int64) bool {
		return slices.ContainsFunc(purges, func(p *wire.Purge) bool { return purge.Covers(p, name, seenUnixMs) })
	}
	titles, stale := purge.Titles(purges), datadir.Changes{}
	sweep := func(bucket string, gone func(key string, value []byte) bool) error {
		return a.dir.Each(bucket, func(key string, value []byte) error {
			if gone(key, value) {
				stale[datadir.At(bucket, key)] = nil
			}
			return nil
		})
	}
	listed := func(id []byte) bool { return len(id) >= len(wire.TitleID{}) && titles[wire.TitleID(id)] }
	err := errors.Join(
		sweep(manifestBucket, func(id string, value []byte) bool {
			if m := (&wire.Manifest{}); payload(value, m) && m.Check() == nil && covered(m.Name, m.SeenUnixMs) {
				titles[m.ID()] = true
			}
			return listed([]byte(id))
		}),
		sweep(nameBucket, func(_ string, id []byte) bool { return listed(id) }),
		sweep(pageBucket, func(key string, _ []byte) bool { return listed([]byte(key)) }),
		sweep(playlistBucket, func(name string, value []byte) bool {
			d := &wire.Document{}
			return payload(value, d) && covered(name, d.LastingUnixMs)
		}))
	if err != nil {
		return err
	}
	drop(slices.Collect(maps.Keys(titles)))
	err = stale.Save(a.dir.DB)
	a.mu.Lock()
	defer a.mu.Unlock()
	maps.DeleteFunc(a.titles, func(id wire.TitleID, _ *archivedTitle) bool { return titles[id] })
	maps.DeleteFunc(a.names, func(_ string, id wire.TitleID) bool { return titles[id] })
	maps.DeleteFunc(a.pages, func(key pageKey, _ *archivedPage) bool { return titles[key.title] })
	return err
}

// payload decodes a saved message, whose signature was checked when it came.
func payload(value []byte, m proto.Message) bool {
	var signed wire.Signed
	return proto.Unmarshal(value, &signed) == nil && proto.Unmarshal(signed.Payload, m) == nil
}
