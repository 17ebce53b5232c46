package home

import (
	"sync"

	"github.com/copacc/copacc/internal/chunk"
)

// changes gathers the chunks that are gained and lost between reports.
type changes struct {
	mu sync.Mutex
	// gained and lost are nil while no proxy is listening.
	gained, lost chunk.Sets
}

// add reports whether a proxy is listening.
func (c *changes) add(key chunk.Key, held bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gained == nil {
		return false
	}
	if held {
		c.lost.Remove(key)
		c.gained.Add(key)
	} else {
		c.gained.Remove(key)
		c.lost.Add(key)
	}
	return true
}

// take returns the changes so far, and goes on gathering only if told to.
func (c *changes) take(goOn bool) (gained, lost chunk.Sets) {
	c.mu.Lock()
	defer c.mu.Unlock()
	gained, lost = c.gained, c.lost
	if c.gained, c.lost = nil, nil; goOn {
		c.gained, c.lost = chunk.Sets{}, chunk.Sets{}
	}
	return gained, lost
}
