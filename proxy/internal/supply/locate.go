package supply

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// An answer names at least fewHolders where there are as many, and more only
	// while that gives some chunk up to enoughCopies.
	fewHolders   = 12
	enoughCopies = 3
	// consultLife is how long a keeper's word on other neighborhoods is used, and
	// consultTimeout how long it is waited for.
	consultLife    = 2 * time.Second
	consultTimeout = 1500 * time.Millisecond
	maxConsulted   = 4096
)

var errUnknownTitle = wire.Fail(wire.Cause_CAUSE_MISS, "the proxy does not know this version of the file")

// page names one page of a title.
type page struct {
	title  wire.TitleID
	number int
}

// consultation is what a title's keeper said of one page.
type consultation struct {
	at            time.Time
	neighborhoods map[peer.ID]chunk.Bits
}

// AnswerLocate tells a member who holds a page, with the CIDs and the manifest that it lacks.
func (s *Supply) AnswerLocate(ctx context.Context, from node.Member, q *wire.Locate) (*wire.Located, error) {
	id, err := wire.DecodeTitleID(q.Title)
	if err != nil {
		return nil, wire.Fail(wire.Cause_CAUSE_REFUSED, "%v", err)
	}
	forProxy := from.Role == wire.Role_ROLE_PROXY
	t := s.Titles.Get(id)
	if t == nil && q.Name != "" && !forProxy {
		if s.Titles.Catalog.Retired(id) {
			return nil, titles.ErrReplaced // whatever the origin has now
		}
		if _, err := s.Resolve(ctx, q.Name); err != nil {
			return nil, err
		}
		if t = s.Titles.Get(id); t == nil {
			return nil, titles.ErrReplaced
		}
	}
	switch {
	case t == nil:
		return nil, errUnknownTitle
	case t.Measuring():
		return nil, wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the title's size is not known yet")
	case int(q.Page) >= max(1, chunk.Pages(t.Current().Manifest)):
		return nil, wire.Fail(wire.Cause_CAUSE_REFUSED, "the title has no page %d", q.Page)
	}

	located, number := &wire.Located{}, int(q.Page)
	switch {
	case q.SkipHolders:
		if chunk.DecodeBits(q.NeedCids).Without(t.CIDs.Page(number).Known()) != (chunk.Bits{}) && !forProxy {
			s.consult(ctx, t, number)
		}
	case forProxy:
		located.Holders = s.neighborhoodHolders(t, number)
	default:
		t.Want(nil)
		located.Holders = s.HoldersFor(ctx, t, number, from.ID, q.NeedAddrs)
	}
	if record := t.Record(); forProxy && q.HaveRevision < record.Manifest.Revision {
		located.Record = record
	} else if !forProxy && q.HaveRevision < t.Current().Revision {
		if located.Manifest, err = t.Manifest(); err != nil {
			return nil, err
		}
	}
	if page := t.CIDs.Page(number).Page(id, number, chunk.DecodeBits(q.NeedCids)); page != nil {
		signed, err := s.Network.Sign(page)
		if err != nil {
			return nil, err
		}
		located.Pages = []*wire.Signed{signed}
	}
	return located, nil
}

// neighborhoodHolders is a keeper's answer: which neighborhoods hold a page.
func (s *Supply) neighborhoodHolders(t *titles.Title, number int) (holders []*wire.Holder) {
	pages := s.Overlay.Index.Page(t.ID, number)
	pages[s.Self] = s.Holding.Page(t.ID, number)
	view := s.Overlay.View()
	for id, bits := range pages {
		if view.Member(id) != nil && bits != (chunk.Bits{}) {
			holders = append(holders, &wire.Holder{Contact: &wire.Contact{Id: []byte(id)}, Chunks: bits.Bytes(), Reach: wire.Reach_REACH_NEIGHBORHOOD})
		}
	}
	return holders
}

// HoldersFor lists a page's holders for a viewer in this neighborhood: peers,
// this proxy's disk, and this proxy again for all that it can relay.
func (s *Supply) HoldersFor(ctx context.Context, t *titles.Title, number int, viewer peer.ID, addrs bool) (holders []*wire.Holder) {
	var relayed chunk.Bits
	for _, bits := range s.consult(ctx, t, number) {
		relayed.Or(bits)
	}
	var copies [wire.PageChunks]int
	private := s.Members.Offer(viewer).GetPrivate()
	for id, bits := range s.Members.Index.Page(t.ID, number) {
		offer := s.Members.Offer(id)
		switch {
		case id == viewer || !s.Members.Serves(id):
			continue
		case viewer != s.Self && (private || offer.GetPrivate()):
			relayed.Or(bits)
			continue
		}
		useful := len(holders) < fewHolders
		for i := range copies {
			useful = useful || bits.Has(i) && copies[i] < enoughCopies
		}
		if !useful {
			continue
		}
		for i := range copies {
			if bits.Has(i) {
				copies[i]++
			}
		}
		holder := &wire.Holder{Contact: &wire.Contact{Id: []byte(id)}, Chunks: bits.Bytes(), Rate: max(0, offer.GetUploadRate())}
		if addrs {
			holder.Contact.Addrs, holder.Name = offer.GetAddrs(), offer.GetName()
		}
		holders = append(holders, holder)
	}

	own := s.Store.Page(t.ID, number)
	for reach, bits := range map[wire.Reach]chunk.Bits{wire.Reach_REACH_DISK: own, wire.Reach_REACH_SWARM: relayed.Without(own)} {
		if bits != (chunk.Bits{}) || addrs && reach == wire.Reach_REACH_DISK {
			holder := &wire.Holder{Contact: &wire.Contact{Id: []byte(s.Self)}, Chunks: bits.Bytes(), Reach: reach}
			if addrs {
				holder.Name = s.Name
			}
			holders = append(holders, holder)
		}
	}
	return holders
}

// consult returns what other neighborhoods hold of a page, and learns its CIDs
// on the way. It asks the title's keeper unless that is of no use.
func (s *Supply) consult(ctx context.Context, t *titles.Title, number int) map[peer.ID]chunk.Bits {
	view := s.Overlay.View()
	if len(view.Members) == 1 {
		return nil
	}
	s.mu.Lock()
	last := s.consulted[page{t.ID, number}]
	s.mu.Unlock()
	if last != nil && time.Since(last.at) < consultLife {
		return last.neighborhoods
	}
	m := t.Record().Manifest
	unknown, everything := t.CIDs.Page(number).Unknown(m, number), new(chunk.CIDs).Unknown(m, number)
	if unknown == (chunk.Bits{}) && everything.Without(s.Store.Page(t.ID, number)) == (chunk.Bits{}) {
		return nil
	}

	ctx, cancel := context.WithTimeout(ctx, consultTimeout)
	defer cancel()
	found := map[peer.ID]chunk.Bits{}
	remote, err := s.Overlay.ViaKeeper(ctx, t.Name, func(ctx context.Context, keeper peer.ID) error {
		return s.introduce(ctx, keeper, t, func() error {
			locate := &wire.Locate{Title: m.Title, Page: uint32(number), NeedCids: unknown.Bytes(), HaveRevision: m.Revision}
			answer, err := s.Network.Ask(ctx, keeper, &wire.Question{Kind: &wire.Question_Locate{Locate: locate}})
			if err != nil {
				return err
			}
			for _, holder := range answer.GetLocated().GetHolders() {
				found[peer.ID(holder.GetContact().GetId())] = chunk.DecodeBits(holder.Chunks)
			}
			return s.takeIn(answer.GetLocated())
		})
	})
	if err != nil {
		s.Log.Debug("cannot consult a keeper", "title", t.Name.Display(), "cause", err)
	}
	if !remote || err != nil {
		found = s.Overlay.Index.Page(t.ID, number)
	}
	for id := range found {
		if id == s.Self || view.Member(id) == nil {
			delete(found, id)
		}
	}
	if remote {
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.consulted) >= maxConsulted {
			clear(s.consulted)
		}
		s.consulted[page{t.ID, number}] = &consultation{time.Now(), found}
	}
	return found
}

// takeIn files the record and the signed pages of another node's answer.
func (s *Supply) takeIn(located *wire.Located) error {
	if located.GetRecord() != nil {
		if err := s.Titles.Save(located.Record); err != nil {
			return err
		}
	}
	for _, signed := range located.GetPages() {
		var page wire.Page
		if err := s.Network.Vouched(signed, &page); err != nil {
			return err
		}
		if err := s.Titles.AddPage(&page); err != nil {
			return err
		}
	}
	return nil
}

// introduce repeats a call to a proxy that did not know a title, after telling
// it of the title.
func (s *Supply) introduce(ctx context.Context, to peer.ID, t *titles.Title, call func() error) error {
	err := call()
	if wire.CauseOf(err) != wire.Cause_CAUSE_MISS {
		return err
	}
	if err := s.announcer.send(ctx, to, &wire.Announce{Records: []*wire.Record{t.Record()}}); err != nil {
		return err
	}
	if err = call(); wire.CauseOf(err) == wire.Cause_CAUSE_MISS {
		// It refused the record, so it knows a later version.
		t.Trust(0)
		return titles.ErrReplaced
	}
	return err
}

// AskRecord gets a title's record from another proxy.
func (s *Supply) AskRecord(ctx context.Context, from peer.ID, id wire.TitleID) error {
	answer, err := s.Network.Ask(ctx, from, &wire.Question{Kind: &wire.Question_Locate{Locate: &wire.Locate{Title: id[:], SkipHolders: true}}})
	if err != nil {
		return err
	}
	return s.takeIn(answer.GetLocated())
}
