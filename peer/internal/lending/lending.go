// Package lending is what a peer lends to its neighborhood: its disk and its
// upload, with their caps, and the chunks that are pinned.
package lending

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

// Keys of the saved state.
const (
	capsKey     = "caps"
	assignedKey = "assigned"
	preparedKey = "prepared"
)

// Caps are the limits of what a peer lends. One that was changed on the page
// holds until the configured value changes too.
type Caps struct {
	CacheBytes       int64 `json:"cache_bytes"`
	UploadRate       int64 `json:"upload_rate"`
	Paused           bool  `json:"paused"`
	ConfiguredCache  int64 `json:"configured_cache_bytes"`
	ConfiguredUpload int64 `json:"configured_upload_rate"`
}

func (c Caps) upload() int64 {
	if c.Paused {
		return 0
	}
	return c.UploadRate
}

// Config says what is lent, and who hears of changes.
type Config struct {
	// CacheBytes and UploadRate are the configured caps.
	CacheBytes, UploadRate int64
	// Private serves proxies only.
	Private bool
	// Withheld, if set, reports whether no chunk may be served yet.
	Withheld func() bool
	// Stored hears of each chunk that is gained or lost, under the store's lock.
	Stored func(key chunk.Key, held bool)
	// Offered hears that Offer has changed. It must not call the Lender.
	Offered func()
}

// Lender serves the peer's chunks, within its caps.
type Lender struct {
	core   *daemon.Core
	config Config
	server *exchange.Server
	gave   atomic.Int64
	// upload is that of caps, for callers that may not wait for the mutex.
	upload atomic.Int64

	mu   sync.Mutex
	caps Caps
	// assigned is pinned by the plan, and prepared by the user.
	assigned, prepared chunk.Sets
}

// Open opens the core's store with the saved caps and pins, and serves from it.
func Open(core *daemon.Core, config Config) (*Lender, error) {
	l := &Lender{core: core, config: config}
	if err := daemon.LoadJSON(core, capsKey, &l.caps); err != nil {
		return nil, err
	}
	if l.caps.ConfiguredCache != config.CacheBytes {
		l.caps.CacheBytes, l.caps.ConfiguredCache = config.CacheBytes, config.CacheBytes
	}
	if l.caps.ConfiguredUpload != config.UploadRate {
		l.caps.UploadRate, l.caps.ConfiguredUpload = config.UploadRate, config.UploadRate
	}
	var errs [2]error
	l.assigned, errs[0] = core.LoadSets(assignedKey)
	l.prepared, errs[1] = core.LoadSets(preparedKey)
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	if err := core.OpenStore(l.caps.CacheBytes, l.pins(), config.Stored); err != nil {
		return nil, err
	}
	l.upload.Store(l.caps.upload())
	l.server = exchange.Serve(core.Node, units.Rate(l.caps.upload()), exchange.Supplier{
		Local: func(to node.Member, want exchange.Want) (*chunk.Chunk, error) {
			if !l.TalksTo(to) || config.Withheld != nil && config.Withheld() {
				return nil, &wire.Failure{Cause: wire.Cause_CAUSE_MISS}
			}
			return core.Local(want.Key)
		},
		Sent: func(_ node.Member, bytes int) { l.gave.Add(int64(bytes)) },
	})
	return l, nil
}

// TalksTo reports whether a member may learn what this peer holds.
func (l *Lender) TalksTo(m node.Member) bool {
	return !l.config.Private || m.Role == wire.Role_ROLE_PROXY
}

// Gave returns the video bytes sent since start.
func (l *Lender) Gave() int64 { return l.gave.Load() }

// Upload returns the upload cap in force, which is 0 during a pause.
func (l *Lender) Upload() int64 { return l.upload.Load() }

func (l *Lender) pins() chunk.Sets {
	pins := chunk.Sets{}
	for _, sets := range []chunk.Sets{l.assigned, l.prepared} {
		for title, set := range sets {
			pins.Merge(title, set)
		}
	}
	return pins
}

// Caps returns the caps.
func (l *Lender) Caps() Caps {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.caps
}

// Offer says what the peer lends. Prepared chunks are not on offer.
func (l *Lender) Offer() *wire.Offer {
	l.mu.Lock()
	defer l.mu.Unlock()
	return &wire.Offer{
		Name: l.core.Name, Addrs: l.core.Node.Addrs(), UploadRate: l.caps.upload(), Private: l.config.Private,
		CacheBytes: max(0, l.caps.CacheBytes-int64(l.prepared.Len())*wire.DefaultChunkSize),
	}
}

// Change applies settings from the page or a command, all or none.
func (l *Lender) Change(settings api.Settings) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	next := l.caps
	if settings.CacheLimit != nil {
		size, err := units.ParseSize(*settings.CacheLimit)
		if next.CacheBytes = int64(size); err != nil {
			return gateway.Refuse(err)
		}
	}
	if settings.Upload != nil {
		rate, err := units.ParseRate(*settings.Upload)
		if next.UploadRate = int64(rate); err != nil {
			return gateway.Refuse(err)
		}
	}
	if settings.Paused != nil {
		next.Paused = *settings.Paused
	}
	if err := daemon.SaveJSON(l.core, capsKey, next); err != nil {
		return err
	}
	l.caps = next
	l.upload.Store(next.upload())
	l.server.SetUpload(units.Rate(next.upload()))
	l.core.Store.SetLimit(next.CacheBytes)
	l.config.Offered()
	return nil
}

// Assign pins what the plan gives this peer.
func (l *Lender) Assign(assignment *wire.Assignment) error {
	assigned, err := chunk.DecodeHoldings(assignment.GetPinned())
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(assigned)+len(l.assigned) == 0 {
		return nil
	}
	l.assigned = assigned
	l.core.Store.SetPins(l.pins())
	return l.core.SaveSets(assignedKey, assigned)
}

// Prepare replaces the user's pins on a title, if the disk cap has room for them.
func (l *Lender) Prepare(title wire.TitleID, chunks *chunk.Set) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	others := units.Size(l.prepared.Len()-l.prepared[title].Len()) * wire.DefaultChunkSize
	if needed := units.Size(chunks.Len()) * wire.DefaultChunkSize; needed > 0 && needed+others > units.Size(l.caps.CacheBytes) {
		return wire.Fail(wire.Cause_CAUSE_REFUSED, "that takes %v, but the cache is %v and other prepared videos take %v; raise --cache, or prepare less",
			needed, units.Size(l.caps.CacheBytes), others)
	}
	delete(l.prepared, title)
	l.prepared.Merge(title, chunks)
	// The user's own wish comes before the plan, which is told of the smaller offer.
	if int64(l.prepared.Len()+l.assigned.Len())*wire.DefaultChunkSize > l.caps.CacheBytes {
		l.assigned = chunk.Sets{}
	}
	l.core.Store.SetPins(l.pins())
	l.config.Offered()
	return l.core.SaveSets(preparedKey, l.prepared)
}

// Purge deletes titles from the disk, with the user's pins on them.
func (l *Lender) Purge(titles []wire.TitleID) {
	l.core.Store.Purge(titles...)
	l.mu.Lock()
	defer l.mu.Unlock()
	before := len(l.prepared)
	for _, title := range titles {
		delete(l.prepared, title)
	}
	if len(l.prepared) == before {
		return
	}
	l.core.Store.SetPins(l.pins())
	l.config.Offered()
	if err := l.core.SaveSets(preparedKey, l.prepared); err != nil {
		l.core.Log.Warn("cannot save the list of prepared videos", "error", err)
	}
}

// Unpin drops all pins.
func (l *Lender) Unpin() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.assigned, l.prepared = chunk.Sets{}, chunk.Sets{}
	l.core.Store.SetPins(nil)
}

// Erase deletes a core's chunks and its saved pins.
func Erase(core *daemon.Core) error {
	for _, title := range core.Store.Titles() {
		core.Store.Drop(title)
	}
	return errors.Join(core.Forget(assignedKey), core.Forget(preparedKey))
}
