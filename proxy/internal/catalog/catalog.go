// Package catalog keeps a proxy's manifests: which version of each file is
// current, how to recognise it at the origin, and the CIDs seen so far.
package catalog

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/wire"
)

const (
	// titleBucket maps a title's ID to its wire.Record.
	titleBucket = "titles"
	// nameBucket maps a name to its latest version: the ID, and when it was first
	// seen. The entry outlives the version, so that the next gets another ID.
	nameBucket = "names"
	// retiredBucket maps each version that its origin no longer has to when that is forgotten.
	retiredBucket = "retired"
	// liveBucket has the ID of each segment of a live stream.
	liveBucket = "live"
	// unheldBucket maps a title that no cache was found to hold to when it is forgotten.
	unheldBucket = "unheld"
)

// ErrUnsaved means that a change is in force, but that the disk has not taken it.
var ErrUnsaved = errors.New("the manifest is kept in memory only, since the disk fails")

// Catalog is safe for concurrent use.
type Catalog struct {
	tables  tables
	dir     string
	writing sync.Mutex
}

// Version is the latest that is known under a name.
type Version struct {
	ID         wire.TitleID
	SeenUnixMs int64
}

func decodeVersion(value []byte) (v Version, ok bool) {
	if len(value) != len(v.ID)+8 {
		return v, false
	}
	return Version{wire.TitleID(value), int64(binary.BigEndian.Uint64(value[len(v.ID):]))}, true
}

// Open opens the catalog whose records are in db and whose CIDs are in dir.
func Open(db *bbolt.DB, dir string) (*Catalog, error) {
	return &Catalog{tables: tables{db: db}, dir: dir}, os.MkdirAll(dir, 0o700)
}

// Latest returns the last version that a name had, even if it has been retired.
func (c *Catalog) Latest(name string) (Version, bool) {
	return decodeVersion(c.tables.get(nameBucket, name))
}

// Record returns a title's record, or nil.
func (c *Catalog) Record(id wire.TitleID) (*wire.Record, error) {
	value := c.tables.get(titleBucket, string(id[:]))
	if value == nil {
		return nil, nil
	}
	r := &wire.Record{}
	err := proto.Unmarshal(value, r)
	if err == nil {
		err = r.Manifest.Check()
	}
	if err != nil {
		return nil, fmt.Errorf("the saved manifest of title %s is damaged: %w", id, err)
	}
	return r, nil
}

// Put saves records durably. It passes over those that are older than what it
// has, and returns those that it took and the versions that they replace.
func (c *Catalog) Put(records ...*wire.Record) (taken []*wire.Record, replaced []wire.TitleID, err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	news := datadir.Changes{}
	for _, r := range records {
		m := r.GetManifest()
		if err := m.Check(); err != nil {
			return nil, nil, err
		}
		id := m.ID()
		old, _ := c.Record(id) // a damaged one is replaced
		current, named := decodeVersion(news[datadir.At(nameBucket, m.Name)])
		if !named {
			current, named = c.Latest(m.Name)
		}
		replaces := named && current.ID != id
		if old.GetManifest().GetRevision() > m.Revision || proto.Equal(old, r) || c.Retired(id) || replaces && current.SeenUnixMs >= m.SeenUnixMs {
			continue
		}
		if news[datadir.At(titleBucket, string(id[:]))], err = proto.Marshal(r); err != nil {
			return nil, nil, err
		}
		news[datadir.At(nameBucket, m.Name)] = binary.BigEndian.AppendUint64(id[:], uint64(m.SeenUnixMs))
		if r.Live {
			news[datadir.At(liveBucket, string(id[:]))] = []byte{1}
		}
		if taken = append(taken, r); replaces {
			replaced, news[datadir.At(titleBucket, string(current.ID[:]))] = append(replaced, current.ID), nil
		}
	}
	if len(taken) == 0 {
		return nil, nil, nil
	}
	return taken, replaced, c.tables.write(news)
}

// Retire deletes versions with their CIDs.
func (c *Catalog) Retire(ids ...wire.TitleID) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	changes := datadir.Changes{}
	for _, id := range ids {
		memory := Memory
		if c.tables.get(liveBucket, string(id[:])) != nil {
			memory = liveMemory
		}
		changes[datadir.At(retiredBucket, string(id[:]))] = encodeTime(time.Now().Add(memory))
	}
	return c.remove(ids, changes)
}

// remove deletes records with their CIDs, and makes further changes. It needs the mutex.
func (c *Catalog) remove(ids []wire.TitleID, changes datadir.Changes) error {
	for _, id := range ids {
		for _, bucket := range []string{titleBucket, liveBucket, unheldBucket} {
			changes[datadir.At(bucket, string(id[:]))] = nil
		}
	}
	if len(changes) == 0 {
		return nil
	}
	err := c.tables.write(changes)
	for _, id := range ids {
		if removal := os.Remove(c.path(id)); !errors.Is(removal, fs.ErrNotExist) {
			err = errors.Join(err, removal)
		}
	}
	return err
}

// Versions returns the latest version under each name with a prefix, even if it has been retired.
func (c *Catalog) Versions(prefix string) (map[string]Version, error) {
	values, err := c.tables.scan(nameBucket, prefix)
	versions := make(map[string]Version, len(values))
	for name, value := range values {
		if v, ok := decodeVersion(value); ok {
			versions[name] = v
		}
	}
	return versions, err
}

// Retired reports whether a version is known to be gone.
func (c *Catalog) Retired(id wire.TitleID) bool {
	return c.tables.get(retiredBucket, string(id[:])) != nil
}

// Revive lets Put take a retired version again. It is as durable as that Put.
func (c *Catalog) Revive(id wire.TitleID) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.Retired(id) {
		_ = c.tables.write(datadir.Changes{datadir.At(retiredBucket, string(id[:])): nil}) // Put reports the same failure
	}
}

// Current returns, in order, the names with a prefix that have a version.
func (c *Catalog) Current(prefix string) ([]string, error) {
	versions, err := c.tables.scan(nameBucket, prefix)
	maps.DeleteFunc(versions, func(_ string, value []byte) bool {
		v, ok := decodeVersion(value)
		return !ok || c.Retired(v.ID)
	})
	return slices.Sorted(maps.Keys(versions)), err
}

// Names returns the name of each title.
func (c *Catalog) Names() (map[wire.TitleID]string, error) {
	versions, err := c.tables.scan(nameBucket, "")
	names := make(map[wire.TitleID]string, len(versions))
	for name, value := range versions {
		if v, ok := decodeVersion(value); ok {
			names[v.ID] = name
		}
	}
	return names, err
}

func (c *Catalog) path(id wire.TitleID) string { return filepath.Join(c.dir, id.String()) }
