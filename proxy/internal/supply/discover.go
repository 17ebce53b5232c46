package supply

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/media/playlist"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// lock keeps others from filing a version under a name, and returns what lets them again.
func (s *Supply) lock(n name.Name) (unlock func()) {
	mu := &s.naming[crc32.ChecksumIEEE([]byte(n.Path))%uint32(len(s.naming))]
	mu.Lock()
	return mu.Unlock
}

// named returns the current version of a file, once that is ready to be read.
func (s *Supply) named(n name.Name) *titles.Title {
	defer s.lock(n)()
	return s.Titles.Named(n)
}

// discover opens a file that the proxy has no version of. Whatever the origin
// answers, that first response is what the viewer gets.
func (s *Supply) discover(ctx context.Context, q request) (Resolution, error) {
	if s.named(q.identity) != nil {
		return Resolution{}, errAgain
	}
	file, err := q.library.Open(ctx, q.asked, q.use)
	if _, unusable := errors.AsType[origin.Unusable](err); q.player != nil && (unusable || wire.CauseOf(err) == wire.Cause_CAUSE_CHANGED) {
		return s.forward(ctx, q)
	} else if err != nil {
		return Resolution{}, err
	}
	a, head, size, viewer := file.Answer(), file.Head(), file.Version().Size, q.viewer
	switch {
	case playlist.Resembles(head):
		viewer = viewer.Selecting(nil)
	case size < 0 || isKey(q, size):
	case storable(q, a, head):
		return s.adopt(q, file)
	case q.player == nil && size > wire.DefaultChunkSize && !isPage(q, a, head):
		return s.adopt(q, file) // as a title that no cache keeps
	}
	if res := file.Pass(viewer); res != nil {
		return s.take(q, res)
	}
	file.Close()
	return s.forward(ctx, q)
}

// adopt makes a title of a file that has just been opened.
func (s *Supply) adopt(q request, file *origin.File) (Resolution, error) {
	defer s.lock(q.identity)()
	a := file.Answer()
	record, err := s.newRecord(q, file.Version(), file.Head(), s.storedOf(q, a, nil)), errAgain
	if s.Titles.Named(q.identity) == nil {
		err = s.Titles.Save(record)
	}
	t := s.Titles.Get(record.Manifest.ID())
	if err == nil && t != nil {
		err = t.Attach(file)
	}
	if err != nil || t == nil {
		file.Close()
		return Resolution{}, cmp.Or(err, error(titles.ErrReplaced))
	}
	if q.local && !record.Stored.NoStore {
		t.Want(q.part)
		s.keepPrefix(t)
	}
	file.Start(keeping{s, t})
	s.News.RecordChanged(t.ID)
	r := served(t, record.Stored, "fwd=miss", a.Cookies)
	_, r.freshFor = s.useOf(q, record.Stored, record.Manifest.Size)
	return r, nil
}

// newRecord gives a new version its manifest. One whose size is unknown gets the largest there is.
func (s *Supply) newRecord(q request, version origin.Version, head []byte, stored *wire.Stored) *wire.Record {
	previous, _ := s.Titles.Catalog.Latest(q.identity.String())

	// Proxies that meet the same version apart from each other give it the same
	// ID. Without a validator they cannot know that it is the same, and a sealed
	// title has a secret of its own.
	hash := sha256.New()
	fmt.Fprintf(hash, "%s %q %d %q %s", s.Network.Swarm(), q.identity, version.Size, version.Validators, previous.ID)
	hash.Write(head)
	if len(version.Validators) == 0 || version.Size < 0 || q.library.Guarded() {
		hash.Write([]byte(rand.Text()))
	}
	for s.Titles.Catalog.Retired(wire.TitleID(hash.Sum(nil))) {
		hash.Write([]byte{0})
	}
	m := &wire.Manifest{
		Title: hash.Sum(nil)[:len(wire.TitleID{})], Name: q.identity.String(), Size: version.Size, ChunkSize: wire.DefaultChunkSize,
		ContentType: name.ContentType(q.identity, version.ContentType), Revision: titles.RevisionBare,
		SeenUnixMs: max(time.Now().UnixMilli(), previous.SeenUnixMs+1),
	}
	if !version.Modified.IsZero() {
		m.ModifiedUnix = version.Modified.Unix()
	}
	if q.segment || version.Size == 0 || stored.NoStore {
		m.Revision = titles.RevisionIndexed
	}
	if version.Size < 0 {
		m.Size = wire.MaxChunks * wire.DefaultChunkSize
	}
	record := &wire.Record{Manifest: m, Validators: titles.ValidatorsOf(version), Stored: stored, Live: q.listed.GetLive()}
	if q.library.Guarded() {
		m.Sealed, m.Size, record.Secret, record.Sample = true, seal.Size(m.Size), seal.NewSecret(), origin.Sample(head)
	}
	return record
}

// keeping is a title as the origin client sees it.
type keeping struct {
	supply *Supply
	*titles.Title
}

func (k keeping) CID(index int) wire.CID { return k.CIDs.Get(index) }

func (k keeping) Known(most int) []int { return k.CIDs.Sample(most) }

func (k keeping) Held(index int) bool {
	key := k.Key(index)
	return k.supply.Holding.Recent.Has(key) || k.CIDs.Get(index).Known() && (k.supply.Holding.Has(key) || len(k.supply.Overlay.Holders(key)) > 0)
}

func (k keeping) Keep(ctx context.Context, index int, c *chunk.Chunk, due time.Time) error {
	k.supply.Holding.PassBy(ctx, k.Title, index, c, wire.Via_VIA_ORIGIN, due)
	return nil
}

func (k keeping) Changed(v origin.Version) {
	k.supply.Titles.Amend(k.Title, func(record *wire.Record) { record.Validators = titles.ValidatorsOf(v) })
}
