package catalog

import (
	"encoding/binary"
	"time"

	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/wire"
)

const (
	// Memory is how long a title is remembered that no cache holds, or that its origin
	// no longer has. A desktop that is switched off for a holiday may still hold it.
	Memory = 90 * 24 * time.Hour
	// liveMemory is how long the end of a live segment is remembered.
	liveMemory = time.Hour
)

func encodeTime(t time.Time) []byte { return binary.BigEndian.AppendUint64(nil, uint64(t.Unix())) }

// due reports whether a saved time has passed. Release 1 saved none.
func due(value []byte) bool {
	return len(value) == 8 && time.Now().Unix() > int64(binary.BigEndian.Uint64(value))
}

// Live lists the segments of live streams.
func (c *Catalog) Live() (ids []wire.TitleID, err error) {
	live, err := c.tables.scan(liveBucket, "")
	for key := range live {
		if id, err := wire.DecodeTitleID([]byte(key)); err == nil {
			ids = append(ids, id)
		}
	}
	return ids, err
}

// Forget deletes versions as if they had never been seen.
func (c *Catalog) Forget(ids []wire.TitleID) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	changes := datadir.Changes{}
	for _, id := range ids {
		record, _ := c.Record(id) // Age finds the name of a damaged one
		if latest, ok := c.Latest(record.GetManifest().GetName()); ok && latest.ID == id {
			changes[datadir.At(nameBucket, record.Manifest.Name)] = nil
		}
	}
	return c.remove(ids, changes)
}

// Age notes which titles are in use, and returns those that have not been for Memory.
// It drops what is left of the versions that have been gone for as long, and returns
// those too, since a peer may have spoken of them after they went.
func (c *Catalog) Age(used func(wire.TitleID) bool) (expired []wire.TitleID, err error) {
	names, err := c.Versions("")
	if err != nil {
		return nil, err
	}
	inUse := map[wire.TitleID]bool{}
	for _, v := range names {
		inUse[v.ID] = used(v.ID)
	}

	c.writing.Lock()
	defer c.writing.Unlock()
	retired, err := c.tables.scan(retiredBucket, "")
	changes, later := datadir.Changes{}, encodeTime(time.Now().Add(Memory))
	for key, value := range retired {
		if due(value) {
			changes[datadir.At(retiredBucket, key)], retired[key] = nil, nil
			if id, err := wire.DecodeTitleID([]byte(key)); err == nil {
				expired = append(expired, id)
			}
		} else if len(value) != len(later) {
			changes[datadir.At(retiredBucket, key)] = later
		}
	}
	for name, v := range names {
		key := string(v.ID[:])
		switch mark := c.tables.get(unheldBucket, key); {
		case retired[key] != nil:
		case c.tables.get(titleBucket, key) == nil:
			if latest, _ := c.Latest(name); latest.ID == v.ID {
				changes[datadir.At(nameBucket, name)] = nil
			}
		case inUse[v.ID] && mark != nil:
			changes[datadir.At(unheldBucket, key)] = nil
		case !inUse[v.ID] && mark == nil:
			changes[datadir.At(unheldBucket, key)] = later
		case due(mark):
			expired = append(expired, v.ID)
		}
	}
	if err != nil {
		return nil, err
	}
	return expired, c.remove(nil, changes)
}
