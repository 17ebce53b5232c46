// Package titles owns what a proxy knows of each file: its record and CIDs, whether
// it is fresh, its place in a rendition, and the library that it comes from.
package titles

import (
	"errors"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/catalog"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

// Titles leave memory when they have not been used for Idle, or for
// BriefIdle once there are more than Many.
const (
	Idle      = 15 * time.Minute
	BriefIdle = 30 * time.Second
	Many      = 4096
)

// Config sets up a Table.
type Config struct {
	process.Env
	Catalog   *catalog.Catalog
	Libraries *Libraries
	Sign      func(proto.Message) (*wire.Signed, error)
	// OnAmend is told of a record that this proxy has changed, and OnRetire of a
	// version that is gone.
	OnAmend, OnRetire func(wire.TitleID)
}

// Table has the titles that the proxy has in hand, in front of its catalog.
type Table struct {
	Config
	Parts *Parts

	// saving orders changes to records.
	saving sync.Mutex
	mu     sync.Mutex
	byID   map[wire.TitleID]*Title
	swept  time.Time
}

// New returns a table that has no title in hand yet.
func New(config Config) *Table {
	return &Table{Config: config, Parts: newParts(config.Libraries), byID: map[wire.TitleID]*Title{}}
}

// Get returns a title, or nil if the proxy does not know it.
func (s *Table) Get(id wire.TitleID) *Title {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.byID[id]
	if t == nil {
		record, err := s.Catalog.Record(id)
		if err != nil {
			s.Log.Error("cannot read a manifest; the origin will be asked again", "error", err)
		}
		if record == nil {
			return nil
		}
		if t = s.build(record); t == nil {
			return nil
		}
	}
	t.mu.Lock()
	t.used = time.Now()
	t.mu.Unlock()
	return t
}

// build needs the mutex.
func (s *Table) build(record *wire.Record) *Title {
	n, err := name.Parse(record.Manifest.Name)
	if err != nil {
		return nil
	}
	if len(s.byID) >= Many && time.Since(s.swept) > time.Second {
		s.drop(BriefIdle)
	}
	id := record.Manifest.ID()
	t := &Title{
		ID: id, Name: n, CIDs: s.Catalog.CIDs(id), libraries: s.Libraries, sign: s.Sign,
		stored: record.Stored, record: record, used: time.Now(),
	}
	s.byID[id] = t
	return t
}

// Named returns the current version of a file, or nil.
func (s *Table) Named(n name.Name) *Title {
	latest, ok := s.Catalog.Latest(n.String())
	if !ok {
		return nil
	}
	return s.Get(latest.ID)
}

// Measure returns a title whose size is not known yet, and which is not saved.
func (s *Table) Measure(standIn *wire.Record) *Title {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.build(standIn)
	t.measuring = true
	return t
}

// Save files records that are new or better, and retires what they replace.
func (s *Table) Save(records ...*wire.Record) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	return s.saveLocked(records...)
}

func (s *Table) saveLocked(records ...*wire.Record) error {
	taken, replaced, err := s.Catalog.Put(records...)
	if errors.Is(err, catalog.ErrUnsaved) {
		s.Log.Warn("cannot save a manifest; free some space on the data directory's disk", "error", err)
	} else if err != nil {
		return wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the proxy cannot save the manifest: %v", err)
	}
	for _, record := range taken {
		s.mu.Lock()
		t := s.byID[record.Manifest.ID()]
		s.mu.Unlock()
		if t != nil {
			t.setRecord(record)
		}
	}
	for _, id := range replaced {
		s.Retire(id)
	}
	return nil
}

// Amend changes a title's record, and tells the title's other keeper.
func (s *Table) Amend(t *Title, change func(*wire.Record)) {
	s.saving.Lock()
	defer s.saving.Unlock()
	t.mu.Lock()
	record, unsaved := proto.CloneOf(t.record), t.measuring || t.retired
	t.mu.Unlock()
	if change(record); unsaved {
		return
	}
	if err := s.saveLocked(record); err != nil {
		s.Log.Warn("cannot update a manifest", "title", t.Name.Display(), "error", err)
		t.setRecord(record)
	}
	s.OnAmend(t.ID)
}

// Retire forgets a version that the origin no longer has.
func (s *Table) Retire(id wire.TitleID) {
	if err := s.RetireAll([]wire.TitleID{id}); err != nil {
		s.Log.Warn("cannot delete an old manifest", "title", id, "error", err)
	}
}

// RetireAll forgets versions, even if it cannot save that.
func (s *Table) RetireAll(ids []wire.TitleID) error {
	err := s.Catalog.Retire(ids...)
	for _, id := range ids {
		s.release(id)
	}
	return err
}

func (s *Table) release(id wire.TitleID) {
	s.mu.Lock()
	t := s.byID[id]
	delete(s.byID, id)
	s.mu.Unlock()
	if t != nil {
		t.mu.Lock()
		t.retired = true
		file := t.file
		t.mu.Unlock()
		if file != nil {
			file.Close()
		}
	}
	s.OnRetire(id)
}

// AddPage takes in CIDs from another proxy.
func (s *Table) AddPage(page *wire.Page) error {
	id, err := wire.DecodeTitleID(page.Title)
	if err != nil {
		return err
	}
	var cids chunk.CIDs
	if err := cids.Add(page); err != nil {
		return err
	}
	if t := s.Get(id); t != nil && int(page.Number) < chunk.Pages(t.Record().Manifest) {
		_, err = t.CIDs.Merge(int(page.Number), &cids)
	}
	return err
}

// Sweep puts away the titles that have been idle.
func (s *Table) Sweep() {
	s.Libraries.sweep()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drop(Idle)
}

func (s *Table) drop(idle time.Duration) {
	s.swept = time.Now()
	for id, t := range s.byID {
		t.mu.Lock()
		file, stale := t.file, time.Since(t.used) > idle && !t.measuring
		t.mu.Unlock()
		if !stale {
			continue
		}
		if delete(s.byID, id); file != nil {
			file.Close()
		}
	}
}
