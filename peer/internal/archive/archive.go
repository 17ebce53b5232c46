// Package archive keeps the signed manifests, pages and playlists of what a peer
// holds, so that it and its neighbours can play them without a proxy.
package archive

import (
	"encoding/binary"
	"errors"
	"log/slog"
	"maps"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/wire"
)

// The archive's buckets: a title's ID to its signed manifest, a name to the ID
// of its latest version, and an ID with a page number to that page's signed parts.
const (
	manifestBucket = "manifests"
	nameBucket     = "names"
	pageBucket     = "pages"
)

const (
	// maxCached bounds the manifests, and the pages, that stay in memory once saved.
	maxCached = 64
	// maxFragments is how many signed parts a page has before a proxy is asked
	// for one that replaces them.
	maxFragments = 16
)

// Verifier knows the proxies of the swarm.
type Verifier interface {
	// Vouched decodes a message if a proxy signed it.
	Vouched(signed *wire.Signed, into proto.Message) error
}

// Archive holds only what a proxy has signed. Manifests and pages reach the disk
// at the next Flush.
type Archive struct {
	dir        *datadir.Dir
	verifier   Verifier
	log        *slog.Logger
	needsFlush func()

	// flushing keeps a flush from saving a name that has just been forgotten.
	flushing sync.Mutex

	mu     sync.Mutex
	titles map[wire.TitleID]*archivedTitle
	names  map[string]wire.TitleID
	pages  map[pageKey]*archivedPage
}

type archivedTitle struct {
	*fetch.Title
	signed *wire.Signed
	dirty  bool
}

type pageKey struct {
	title  wire.TitleID
	number int
}

func (k pageKey) String() string {
	return string(binary.BigEndian.AppendUint32(k.title[:], uint32(k.number)))
}

type archivedPage struct {
	fragments []*wire.Signed
	cids      chunk.CIDs
	dirty     bool
}

// New returns the archive in a data directory. It calls needsFlush, which must
// be quick, whenever it has more in memory than before.
func New(dir *datadir.Dir, verifier Verifier, log *slog.Logger, needsFlush func()) *Archive {
	return &Archive{
		dir: dir, verifier: verifier, log: log, needsFlush: needsFlush,
		titles: map[wire.TitleID]*archivedTitle{}, names: map[string]wire.TitleID{}, pages: map[pageKey]*archivedPage{},
	}
}

// load reads a saved message. The archive is a copy of what proxies hold, so
// what cannot be read is only missing.
func (a *Archive) load(bucket, key string, m proto.Message) bool {
	value, err := a.dir.Get(bucket, key)
	return err == nil && value != nil && proto.Unmarshal(value, m) == nil
}

func (a *Archive) title(id wire.TitleID) *archivedTitle {
	if a.titles[id] == nil {
		signed, m := &wire.Signed{}, &wire.Manifest{}
		if !a.load(manifestBucket, string(id[:]), signed) || proto.Unmarshal(signed.Payload, m) != nil || m.Check() != nil {
			return nil
		}
		a.titles[id] = &archivedTitle{Title: fetch.NewTitle(m), signed: signed}
		a.needsFlush()
	}
	return a.titles[id]
}

func (a *Archive) named(name string) *archivedTitle {
	id, ok := a.names[name]
	if !ok {
		value, _ := a.dir.Get(nameBucket, name) // as in load
		if len(value) != len(id) {
			return nil
		}
		id = wire.TitleID(value)
	}
	return a.title(id)
}

func (a *Archive) page(key pageKey) *archivedPage {
	if a.pages[key] == nil {
		p := &archivedPage{}
		var saved wire.Located
		a.load(pageBucket, key.String(), &saved)
		for _, signed := range saved.Pages {
			var page wire.Page
			if proto.Unmarshal(signed.Payload, &page) == nil && p.cids.Add(&page) == nil {
				p.fragments = append(p.fragments, signed)
			}
		}
		a.pages[key] = p
		a.needsFlush()
	}
	return a.pages[key]
}

// ByID returns a title, or nil.
func (a *Archive) ByID(id wire.TitleID) *fetch.Title {
	a.mu.Lock()
	defer a.mu.Unlock()
	if t := a.title(id); t != nil {
		return t.Title
	}
	return nil
}

// ByName returns the latest version of a file, or nil.
func (a *Archive) ByName(name string) *fetch.Title {
	a.mu.Lock()
	defer a.mu.Unlock()
	if t := a.named(name); t != nil {
		return t.Title
	}
	return nil
}

// Signed returns a title's manifest as its proxy signed it, or nil.
func (a *Archive) Signed(id wire.TitleID) *wire.Signed {
	a.mu.Lock()
	defer a.mu.Unlock()
	if t := a.title(id); t != nil {
		return t.signed
	}
	return nil
}

// CIDs returns a copy of the known CIDs of a page.
func (a *Archive) CIDs(id wire.TitleID, number int) *chunk.CIDs {
	a.mu.Lock()
	defer a.mu.Unlock()
	return new(a.page(pageKey{id, number}).cids)
}

// CID returns a chunk's CID, which may be unknown.
func (a *Archive) CID(key chunk.Key) wire.CID {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.page(pageKey{key.Title, key.Index / wire.PageChunks}).cids[key.Index%wire.PageChunks]
}

// SignedPages returns the signed parts of a page, unless they have none of the wanted CIDs.
func (a *Archive) SignedPages(id wire.TitleID, number int, wanted chunk.Bits) []*wire.Signed {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p := a.page(pageKey{id, number}); wanted.Without(p.cids.Known()) != wanted {
		return p.fragments
	}
	return nil
}

// Lacks returns the CIDs to ask a proxy for, so that a page covers the held
// chunks in few signed parts.
func (a *Archive) Lacks(id wire.TitleID, number int, held chunk.Bits) chunk.Bits {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.page(pageKey{id, number})
	if len(p.fragments) >= maxFragments {
		held.Or(p.cids.Known())
		return held
	}
	return held.Without(p.cids.Known())
}

// AddManifest checks that a proxy signed a manifest, and files it.
func (a *Archive) AddManifest(signed *wire.Signed) (*fetch.Title, error) {
	m := &wire.Manifest{}
	if signed == nil {
		return nil, errors.New("the answer has no manifest")
	}
	if err := a.verifier.Vouched(signed, m); err != nil {
		return nil, err
	}
	if err := m.Check(); err != nil {
		return nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	t := a.title(m.ID())
	if t == nil || t.Revision < m.Revision || t.Revision == m.Revision && t.UsableUntilUnixMs != m.UsableUntilUnixMs {
		t = &archivedTitle{fetch.NewTitle(m), signed, true}
		a.titles[m.ID()] = t
	}
	if latest := a.named(m.Name); !m.Sealed && (latest == nil || latest.SeenUnixMs <= m.SeenUnixMs) {
		a.names[m.Name] = m.ID()
	}
	a.needsFlush()
	return t.Title, nil
}

// AddLocated checks and files the manifest and the pages of an answer.
func (a *Archive) AddLocated(found *wire.Located) error {
	if found.GetManifest() != nil {
		if _, err := a.AddManifest(found.Manifest); err != nil {
			return err
		}
	}
	for _, signed := range found.GetPages() {
		var page wire.Page
		var cids chunk.CIDs
		if err := a.verifier.Vouched(signed, &page); err != nil {
			return err
		}
		id, err := wire.DecodeTitleID(page.Title)
		if err := errors.Join(err, cids.Add(&page)); err != nil {
			return err
		}
		a.mu.Lock()
		p := a.page(pageKey{id, int(page.Number)})
		switch had, has := p.cids.Known(), cids.Known(); {
		case had.Without(has) == chunk.Bits{}:
			p.fragments, p.cids, p.dirty = []*wire.Signed{signed}, cids, true
		case has.Without(had) != chunk.Bits{}:
			p.fragments, p.dirty = append(p.fragments[:len(p.fragments):len(p.fragments)], signed), true
			_ = p.cids.Add(&page) // checked above
		}
		a.mu.Unlock()
		a.needsFlush()
	}
	return nil
}

// Flush saves what is new, and trims what is in memory.
func (a *Archive) Flush() {
	a.flushing.Lock()
	defer a.flushing.Unlock()
	puts := datadir.Changes{}
	add := func(bucket, key string, m proto.Message) {
		if value, err := proto.Marshal(m); err == nil {
			puts[datadir.At(bucket, key)] = value
		}
	}
	a.mu.Lock()
	names := maps.Clone(a.names)
	for name, id := range names {
		puts[datadir.At(nameBucket, name)] = id[:]
	}
	for id, t := range a.titles {
		if t.dirty {
			t.dirty = false
			add(manifestBucket, string(id[:]), t.signed)
		}
	}
	for key, p := range a.pages {
		if p.dirty {
			p.dirty = false
			add(pageBucket, key.String(), &wire.Located{Pages: p.fragments})
		}
	}
	a.mu.Unlock()

	if len(puts) > 0 {
		if err := puts.Save(a.dir.DB); err != nil {
			a.log.Warn("cannot save manifests, which only playing without a proxy needs", "error", err)
		}
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	maps.DeleteFunc(a.names, func(name string, id wire.TitleID) bool { return names[name] == id })
	maps.DeleteFunc(a.titles, func(_ wire.TitleID, t *archivedTitle) bool { return !t.dirty && len(a.titles) > maxCached })
	maps.DeleteFunc(a.pages, func(_ pageKey, p *archivedPage) bool { return !p.dirty && len(a.pages) > maxCached })
}
