package daemon

import (
	"encoding/json"
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/wire"
)

// Damaged is the error for a saved value that cannot be read.
func Damaged(dir *datadir.Dir, what string, err error) error {
	return fmt.Errorf("the saved %s in %s is damaged (%w); restore the directory from a backup, or move it away to start afresh",
		what, dir.Path, err)
}

// Each single value of hard state has a bucket to itself. bbolt rewrites a value
// along with its neighbours, and a plan or its statistics can take megabytes.
const statePrefix, stateKey = "state/", "value"

// Load returns a saved value, or nil if there is none.
func (c *Core) Load(key string) ([]byte, error) { return c.Dir.Get(statePrefix+key, stateKey) }

// Save saves a value durably.
func (c *Core) Save(key string, value []byte) error {
	return c.Dir.Put(statePrefix+key, stateKey, value)
}

// Forget removes a saved value durably.
func (c *Core) Forget(key string) error { return c.Dir.Delete(statePrefix+key, stateKey) }

// LoadMessage reads a saved message. If there is none it leaves m empty.
func (c *Core) LoadMessage(key string, m proto.Message) error {
	value, err := c.Load(key)
	if err != nil {
		return err
	}
	if err := proto.Unmarshal(value, m); err != nil {
		return Damaged(c.Dir, key, err)
	}
	return nil
}

// SaveMessage saves a message durably.
func (c *Core) SaveMessage(key string, m proto.Message) error {
	value, err := proto.Marshal(m)
	if err != nil {
		return err
	}
	return c.Save(key, value)
}

// LoadJSON reads a saved value. If there is none it leaves into as it is.
func LoadJSON[T any](c *Core, key string, into *T) error {
	value, err := c.Load(key)
	if err != nil || value == nil {
		return err
	}
	if err := json.Unmarshal(value, into); err != nil {
		return Damaged(c.Dir, key, err)
	}
	return nil
}

// SaveJSON saves a value durably.
func SaveJSON[T any](c *Core, key string, value T) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return c.Save(key, text)
}

// LoadSets reads saved sets of chunks.
func (c *Core) LoadSets(key string) (chunk.Sets, error) {
	var saved wire.Assignment
	if err := c.LoadMessage(key, &saved); err != nil {
		return nil, err
	}
	sets, err := chunk.DecodeHoldings(saved.Pinned)
	if err != nil {
		return nil, Damaged(c.Dir, key, err)
	}
	return sets, nil
}

// SaveSets saves sets of chunks durably.
func (c *Core) SaveSets(key string, sets chunk.Sets) error {
	return c.SaveMessage(key, &wire.Assignment{Pinned: sets.Holdings()})
}

// Become gives the data directory another identity. Call it in the last step of Close.
func (c *Core) Become(key crypto.PrivKey, membership []byte) error {
	return c.Dir.Rekey(key, datadir.Changes{datadir.At(statePrefix+nodeKey, stateKey): membership})
}
