package archive

import (
	"errors"
	"net/url"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/wire"
)

// List lists a folder from the names in the archive.
func (a *Archive) List(folder string) *wire.Listing { return name.Listing(folder, a.Names(folder)) }

// Names returns the files in and below a folder, or all if it is empty.
func (a *Archive) Names(folder string) []string {
	// A listing that is cut short by the disk is still of use.
	names, _ := a.dir.Keys(nameBucket, folder)
	playlists, _ := a.dir.Keys(playlistBucket, folder)
	return append(names, playlists...)
}

// Forget stops a file that its origin no longer has from being played without
// a proxy. Its chunks stay, in case it comes back.
func (a *Archive) Forget(name string) {
	a.flushing.Lock()
	defer a.flushing.Unlock()
	a.mu.Lock()
	delete(a.names, name)
	a.mu.Unlock()
	for _, bucket := range []string{nameBucket, playlistBucket} {
		if value, _ := a.dir.Get(bucket, name); value != nil {
			if err := a.dir.Delete(bucket, name); err != nil {
				a.log.Warn("cannot forget a file that is gone", "error", err)
			}
		}
	}
}

// Prune deletes all that a data directory has saved of titles other than these,
// and the playlists of which none of these is a part.
func Prune(dir *datadir.Dir, keep []wire.TitleID) error {
	kept := make(map[string]bool, len(keep))
	for _, id := range keep {
		kept[string(id[:])] = true
	}
	stale, used := datadir.Changes{}, map[string]bool{}
	sweep := func(bucket string, wanted func(key string, value []byte) bool) error {
		return dir.Each(bucket, func(key string, value []byte) error {
			if !wanted(key, value) {
				stale[datadir.At(bucket, key)] = nil
			}
			return nil
		})
	}
	err := errors.Join(
		sweep(nameBucket, func(_ string, id []byte) bool { return kept[string(id)] }),
		sweep(pageBucket, func(key string, _ []byte) bool { return kept[key[:min(len(key), len(wire.TitleID{}))]] }),
		sweep(manifestBucket, func(id string, value []byte) bool {
			var signed wire.Signed
			var m wire.Manifest
			if kept[id] && proto.Unmarshal(value, &signed) == nil && proto.Unmarshal(signed.Payload, &m) == nil && m.PartOf != nil {
				used[m.PartOf.Presentation], used[m.PartOf.Rendition] = true, true
			}
			return kept[id]
		}),
		sweep(playlistBucket, func(name string, _ []byte) bool {
			// An HLS rendition is named by its playlist's decoded path.
			encoded, _, _ := strings.Cut(name, "?")
			path, _ := url.PathUnescape(encoded)
			return used[name] || path != "" && used[path]
		}))
	if err != nil {
		return err
	}
	return stale.Save(dir.DB)
}
