package supply

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// discover opens a file that the proxy has no version of.
func (s *Supply) discover(ctx context.Context, library *origin.Library, q request) (r Resolution, err error) {
	file, err := library.Open(ctx, q.asked, q.use)
	if err != nil {
		return r, err
	}
	if r.Document, err = s.documents.recognise(ctx, library, q, file); r.Document != nil || err != nil {
		file.Close()
		return r, err
	}
	t, err := s.register(file, q)
	if err != nil {
		file.Close()
		return r, err
	}
	t.Attach(file, q.asked.Query)
	if q.local {
		t.Want(q.part)
		s.keepPrefix(t)
	}
	if file.Start(keeping{s, t}); t.Measuring() {
		err = s.measure(ctx, t, file)
	}
	if err != nil {
		s.Titles.Retire(t.ID)
		return r, err
	}
	t.Trust(s.Revalidate)
	s.News.RecordChanged(t.ID)
	return Resolution{Title: t}, nil
}

// register gives a new version its manifest.
func (s *Supply) register(file *origin.File, q request) (*titles.Title, error) {
	const largest = wire.MaxChunks * wire.DefaultChunkSize
	version := file.Version()
	if version.Size > largest {
		return nil, wire.Fail(wire.Cause_CAUSE_REFUSED, "%s is larger than the limit of %d GiB", q.identity.Display(), largest>>30)
	}
	previous, _ := s.Titles.Catalog.Latest(q.identity.String())

	// Proxies that meet the same version apart from each other give it the same
	// ID. Without a validator they cannot know that it is the same.
	hash := sha256.New()
	fmt.Fprintf(hash, "%s %q %d %q %s", s.Network.Swarm(), q.identity, version.Size, version.Validators, previous.ID)
	hash.Write(file.Head())
	if len(version.Validators) == 0 {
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
	if q.segment || version.Size == 0 {
		m.Revision = titles.RevisionIndexed
	}
	record := &wire.Record{Manifest: m, Validators: titles.ValidatorsOf(version)}
	if version.Size < 0 {
		m.Size = largest
		return s.Titles.Measure(record), nil
	}
	if err := s.Titles.Save(record); err != nil {
		return nil, err
	}
	if t := s.Titles.Get(m.ID()); t != nil {
		return t, nil
	}
	return nil, titles.ErrReplaced
}

// measure learns the size of a file whose origin did not state it.
func (s *Supply) measure(ctx context.Context, t *titles.Title, file *origin.File) error {
	size, err := file.Measure(ctx)
	if err != nil {
		return err
	}
	standIn := t.Record().Manifest
	return s.Titles.Save(&wire.Record{Validators: titles.ValidatorsOf(file.Version()), Manifest: &wire.Manifest{
		Title: standIn.Title, Name: standIn.Name, Size: size, ChunkSize: standIn.ChunkSize, ContentType: standIn.ContentType,
		ModifiedUnix: standIn.ModifiedUnix, SeenUnixMs: standIn.SeenUnixMs, Revision: standIn.Revision,
	}})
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
