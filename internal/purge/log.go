package purge

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"maps"
	mathrand "math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/wire"
)

// Retention is how long purges are kept. A member that has been away for longer
// cannot know what it missed, and empties its cache.
const Retention = 400 * 24 * time.Hour

const (
	// bucket maps a position in the log to a mark, followed by a signed Purge.
	bucket   = "purges"
	stateKey = "purges"
	// maxTitles in one purge keep a message small.
	maxTitles = 4096
	// contactLife is how long the place in a silent member's log is remembered.
	// Without it, that member sends all of its log once more.
	contactLife = 90 * 24 * time.Hour
	tidyEvery   = time.Hour
)

// entry is a purge that has been carried out.
type entry struct {
	position, mark uint64
	signed         *wire.Signed
	purge          *wire.Purge
}

func (e entry) digest() [sha256.Size]byte { return sha256.Sum256(e.signed.Payload) }

func (e entry) cell() datadir.Cell {
	return datadir.At(bucket, string(binary.BigEndian.AppendUint64(nil, e.position)))
}

func (e entry) expired() bool { return time.Since(time.UnixMilli(e.purge.UnixMs)) > Retention }

// contact is how far this member and another have come in each other's logs.
type contact struct {
	Have uint64    `json:"have"`
	Told uint64    `json:"told"`
	Met  time.Time `json:"met"`
}

// state is saved now and then. To lose it costs only traffic.
type state struct {
	// Informed is when this member last was a proxy, or heard from one.
	Informed time.Time          `json:"informed"`
	Contacts map[string]contact `json:"contacts"`
}

// Log has the purges that a member has carried out.
type Log struct {
	core *daemon.Core
	drop func([]*wire.Purge) ([]wire.TitleID, error)
	// Spread, on a proxy, passes the purges on to its peers. Set it before Serve.
	Spread func() []*wire.Confirmation
	// Grown holds a token after the log has grown.
	Grown chan struct{}

	// adding orders the changes to the log.
	adding  sync.Mutex
	mu      sync.Mutex
	entries []entry
	known   map[[sha256.Size]byte]bool
	state   state
}

// Open reads a member's log. drop deletes what purges cover. On a proxy it returns
// the titles that it found and they did not list, which are then purged everywhere.
func Open(core *daemon.Core, drop func([]*wire.Purge) ([]wire.TitleID, error)) (*Log, error) {
	l := &Log{core: core, drop: drop, Grown: make(chan struct{}, 1), known: map[[sha256.Size]byte]bool{}, state: state{Contacts: map[string]contact{}}}
	if err := daemon.LoadJSON(core, stateKey, &l.state); err != nil {
		return nil, err
	}
	err := core.Dir.Each(bucket, func(key string, value []byte) error {
		e := entry{signed: &wire.Signed{}, purge: &wire.Purge{}}
		if len(key) != 8 || len(value) < 8 || proto.Unmarshal(value[8:], e.signed) != nil || proto.Unmarshal(e.signed.Payload, e.purge) != nil {
			return daemon.Damaged(core.Dir, "list of purges", errors.New("an entry is unreadable"))
		}
		e.position, e.mark = binary.BigEndian.Uint64([]byte(key)), binary.BigEndian.Uint64(value)
		l.entries, l.known[e.digest()] = append(l.entries, e), true
		return nil
	})
	if err == nil && !l.state.Informed.IsZero() && time.Since(l.state.Informed) > Retention {
		core.Log.Warn("this node has been away for too long to know what was purged, so it empties its cache")
		_, err = drop([]*wire.Purge{{Name: everything, UnixMs: time.Now().UnixMilli()}})
		l.state.Informed = time.Now()
	}
	return l, err
}

// Issue signs purges as this proxy, and carries them out here.
func (l *Log) Issue(purges ...*wire.Purge) error {
	var entries []entry
	for _, p := range purges {
		for name, titles := p.Name, p.Titles; name != "" || len(titles) > 0; name = "" {
			part := &wire.Purge{
				Name: name, Titles: titles[:min(len(titles), maxTitles)], Deleted: p.Deleted,
				UnixMs: max(p.UnixMs, time.Now().UnixMilli()), Nonce: []byte(rand.Text()),
			}
			signed, err := l.core.Node.Sign(part)
			if err != nil {
				return err
			}
			entries, titles = append(entries, entry{signed: signed, purge: part}), titles[len(part.Titles):]
		}
	}
	return l.add(entries)
}

// add carries out the purges that are new, and only then records them.
func (l *Log) add(entries []entry) error {
	unlisted, err := l.carryOut(entries)
	if err != nil || len(unlisted) == 0 {
		return err
	}
	further := &wire.Purge{}
	for _, id := range unlisted {
		further.Titles = append(further.Titles, id[:])
	}
	return l.Issue(further)
}

func (l *Log) carryOut(entries []entry) (unlisted []wire.TitleID, err error) {
	l.adding.Lock()
	defer l.adding.Unlock()
	if entries = slices.DeleteFunc(entries, func(e entry) bool { return l.known[e.digest()] }); len(entries) == 0 {
		return nil, nil
	}
	purges := make([]*wire.Purge, len(entries))
	for i, e := range entries {
		purges[i] = e.purge
	}
	if unlisted, err = l.drop(purges); err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, entry.expired)
	changes, last := datadir.Changes{}, l.last()
	for i := range entries {
		e := &entries[i]
		e.position, e.mark = last.position+uint64(i)+1, mathrand.Uint64()|1
		if changes[e.cell()], err = (proto.MarshalOptions{}).MarshalAppend(binary.BigEndian.AppendUint64(nil, e.mark), e.signed); err != nil {
			return nil, err
		}
	}
	if err := changes.Save(l.core.Dir.DB); err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range entries {
		l.entries, l.known[e.digest()] = append(l.entries, e), true
	}
	daemon.Signal(l.Grown)
	return unlisted, nil
}

// last returns the latest entry, or the zero one.
func (l *Log) last() (e entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.entries) > 0 {
		e = l.entries[len(l.entries)-1]
	}
	return e
}

// Purged reports whether a purge has come after a version of a file was first seen.
func (l *Log) Purged(name string, seenUnixMs int64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.ContainsFunc(l.entries, func(e entry) bool { return seenUnixMs <= e.purge.UnixMs && Names(e.purge, name) })
}

// Run drops what has expired and saves the state, now and then and when the node
// stops. informed reports whether the member would hear of a purge now.
func (l *Log) Run(informed func() bool) {
	for running := true; running; {
		running = l.core.Sleep(tidyEvery, nil)
		if err := l.tidy(informed()); err != nil {
			l.core.Log.Warn("cannot tidy the list of purges", "error", err)
		}
	}
}

func (l *Log) tidy(informed bool) error {
	l.adding.Lock()
	defer l.adding.Unlock()
	l.mu.Lock()
	stale := datadir.Changes{}
	l.entries = slices.DeleteFunc(l.entries, func(e entry) bool {
		expired := e.expired()
		if expired {
			stale[e.cell()] = nil
			delete(l.known, e.digest())
		}
		return expired
	})
	maps.DeleteFunc(l.state.Contacts, func(_ string, c contact) bool { return time.Since(c.Met) > contactLife })
	if informed {
		l.state.Informed = time.Now()
	}
	saved := state{l.state.Informed, maps.Clone(l.state.Contacts)}
	l.mu.Unlock()
	if len(stale) > 0 {
		if err := stale.Save(l.core.Dir.DB); err != nil {
			return err
		}
	}
	return daemon.SaveJSON(l.core, stateKey, saved)
}

// Told reports whether a member has confirmed every purge in the log.
func (l *Log) Told(id peer.ID) bool {
	last := l.last().mark
	l.mu.Lock()
	defer l.mu.Unlock()
	return last == 0 || l.state.Contacts[id.String()].Told == last
}
