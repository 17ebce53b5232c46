package fanout

import (
	"bytes"
	"io"
	"sync"
)

const (
	// probeSize is how many bytes in a row show two responses to be one broadcast.
	probeSize = 2 << 10
	// A follower gives up looking after maxProbes, which lie probeGap bytes apart.
	maxProbes = 32
	probeGap  = 16 << 10
)

// Follow returns a viewer's own response to a request that the entry is answering
// too. A live channel starts each response at the present, so the two cannot be
// shared from their starts. But once the viewer's bytes are found in the entry,
// its own response is dropped and it reads along from that place.
func (e *Entry[H]) Follow(own io.ReadCloser) io.ReadCloser {
	return &follower[H]{entry: e, source: own}
}

type follower[H any] struct {
	entry *Entry[H]
	// probe is sought in the entry, and since counts the bytes that came after it.
	probe  []byte
	since  int64
	probes int

	mu     sync.Mutex
	source io.ReadCloser
	closed bool
}

func (f *follower[H]) Read(p []byte) (int, error) {
	f.mu.Lock()
	source := f.source
	f.mu.Unlock()
	n, err := source.Read(p)
	switch {
	case err != nil || f.probes == maxProbes:
	case len(f.probe) < probeSize:
		taken := min(n, probeSize-len(f.probe))
		f.probe, f.since = append(f.probe, p[:taken]...), int64(n-taken)
	default:
		// The entry has had the time since the last read to get as far.
		if f.since += int64(n); f.since >= probeGap {
			f.try()
		}
	}
	return n, err
}

func (f *follower[H]) try() {
	joined := f.entry.joinAfter(f.probe, f.since)
	if f.probe, f.probes = f.probe[:0], f.probes+1; joined == nil {
		return
	}
	f.mu.Lock()
	spare := f.source
	if f.probes = maxProbes; f.closed {
		spare = joined
	} else {
		f.source = joined
	}
	f.mu.Unlock()
	_ = spare.Close()
}

func (f *follower[H]) Close() error {
	f.mu.Lock()
	source := f.source
	f.closed = true
	f.mu.Unlock()
	return source.Close()
}

// joinAfter returns a reader from so many bytes after the one place that has the probe, or nil.
func (e *Entry[H]) joinAfter(probe []byte, skip int64) io.ReadCloser {
	e.mu.Lock()
	defer e.mu.Unlock()
	at := bytes.Index(e.data, probe)
	if e.err != nil || at < 0 || bytes.Contains(e.data[at+1:], probe) {
		return nil
	}
	r := e.newReader()
	r.at = e.start + int64(at+len(probe)) + skip
	e.readers++
	return r
}
