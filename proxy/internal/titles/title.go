package titles

import (
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/proxy/internal/catalog"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/wire"
)

// A record's revision says whether its timeline has been looked for. Peers are
// told twice that, and one more once the file's place in a rendition is known.
const (
	RevisionBare    = 1
	RevisionIndexed = 2
)

// wantedFor is how long after a request a title counts as this neighborhood's.
const wantedFor = 10 * time.Minute

// Title is one version of a file that the proxy has in hand.
type Title struct {
	ID   wire.TitleID
	Name name.Name
	CIDs *catalog.CIDs

	libraries *Libraries
	sign      func(proto.Message) (*wire.Signed, error)

	mu     sync.Mutex
	record *wire.Record
	// measuring is set while the size is unknown, and the record a stand-in.
	measuring bool
	retired   bool
	part      *Part
	view      *fetch.Title
	signed    *wire.Signed
	file      *origin.File
	stored    *wire.Stored
	// viewers has each member's latest, with their credentials. They stay in memory.
	viewers map[peer.ID][]*origin.Viewer
	// Until freshUntil nobody is asked about the file: its keeper has vouched for
	// it or, if unanswered is set, its origin has just failed.
	freshUntil, used, wanted time.Time
	unanswered               bool
}

// Current returns the title as this neighborhood's viewers see it.
func (t *Title) Current() *fetch.Title {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.viewLocked()
}

func (t *Title) viewLocked() *fetch.Title {
	if t.view == nil {
		m := proto.CloneOf(t.record.Manifest)
		m.Revision *= 2
		m.UsableUntilUnixMs, m.NoStore = t.stored.GetUsableUntilUnixMs(), t.stored.GetNoStore()
		if t.part != nil {
			t.part.describe(m)
			m.Revision++
		}
		t.view, t.signed = fetch.NewTitle(m), nil
	}
	return t.view
}

// Manifest returns the signed manifest for this neighborhood's peers.
func (t *Title) Manifest() (*wire.Signed, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var err error
	if view := t.viewLocked(); t.signed == nil {
		t.signed, err = t.sign(t.forPeers(view.Manifest))
	}
	return t.signed, err
}

// Record returns what the proxies tell each other of the title. It must not be changed.
func (t *Title) Record() *wire.Record {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.record
}

func (t *Title) setRecord(record *wire.Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.measuring || record.Manifest.Revision != t.record.Manifest.Revision {
		t.view = nil
	}
	if record.Stored.GetReceivedUnixMs() > t.stored.GetReceivedUnixMs() {
		t.setStored(record.Stored)
	}
	t.record, t.measuring = record, false
}

// Want notes that somebody in this neighborhood has asked for the title.
func (t *Title) Want(p *Part) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.wanted = time.Now(); p != nil && t.part == nil {
		t.part, t.view = p, nil
	}
}

// Wanted reports whether this neighborhood has lately asked for the title.
func (t *Title) Wanted() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Since(t.wanted) < wantedFor
}

// Measuring reports whether the size is still unknown.
func (t *Title) Measuring() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.measuring
}

// FreshFor returns how much longer the file counts as unchanged.
func (t *Title) FreshFor() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Until(t.freshUntil)
}

// Trust has the file count as unchanged for a time.
func (t *Title) Trust(d time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.freshUntil, t.unanswered = time.Now().Add(d), false
}

// NoteUnanswered spares an origin that has just failed further questions for a time.
func (t *Title) NoteUnanswered(d time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.freshUntil, t.unanswered = time.Now().Add(d), true
}

// Unanswered reports whether that time is still running.
func (t *Title) Unanswered() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.unanswered && time.Now().Before(t.freshUntil)
}

// Key names one of the title's chunks.
func (t *Title) Key(index int) chunk.Key { return chunk.Key{Title: t.ID, Index: index} }

// Source returns the title at its origin.
func (t *Title) Source(keeper origin.Keeper) (*origin.File, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch library := t.libraries.Get(t.Name.Library); {
	case t.retired:
		return nil, ErrReplaced
	case library == nil:
		return nil, wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "no cache has it, and no proxy with the library %q answers", t.Name.Library)
	case library.Guarded() != t.record.Manifest.Sealed:
		return nil, ErrReplaced // the library's access has changed
	case t.file == nil || t.file.Library() != library:
		// After a reload, the earlier file finishes what it was asked for.
		if err := t.attachLocked(library.Resume(t.Name, versionOf(t.record), keeper)); err != nil {
			return nil, err
		}
	}
	return t.file, nil
}

// Attach gives a new title the file that has just been opened for it.
func (t *Title) Attach(file *origin.File) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.attachLocked(file)
}

func (t *Title) attachLocked(file *origin.File) error {
	if t.record.Manifest.Sealed {
		key, err := seal.NewKey(t.record.Secret)
		if err != nil {
			return ErrReplaced
		}
		file.Seal(key)
	}
	t.file = file
	return nil
}

// ErrReplaced is the failure for a version that the origin no longer has.
var ErrReplaced = wire.Fail(wire.Cause_CAUSE_CHANGED, "the origin has replaced this file; open it again")

func versionOf(record *wire.Record) origin.Version {
	v := record.GetValidators()
	version := origin.Version{
		Size: record.Manifest.Size, ContentType: v.GetContentType(), Validators: v.GetAccepted(), NoRanges: v.GetNoRanges(),
		Seen: time.Unix(0, v.GetSeenUnixNs()),
	}
	if record.Manifest.Sealed {
		version.Size = seal.PlainSize(version.Size)
	}
	if v.GetModifiedUnixNs() != 0 {
		version.Modified = time.Unix(0, v.ModifiedUnixNs)
	}
	return version
}

// ValidatorsOf returns the stored form of a version.
func ValidatorsOf(v origin.Version) *wire.Validators {
	validators := &wire.Validators{Accepted: v.Validators, NoRanges: v.NoRanges, ContentType: v.ContentType, SeenUnixNs: v.Seen.UnixNano()}
	if !v.Modified.IsZero() {
		validators.ModifiedUnixNs = v.Modified.UnixNano()
	}
	return validators
}
