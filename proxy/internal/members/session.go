package members

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

// Limits on what one peer can report. A peer that lends 2 TiB stays within them.
const (
	maxHeldChunks    = 1 << 23
	maxHeldTitles    = 1 << 19
	maxViewings      = 1024
	maxAddrs         = 16
	reportsPerSecond = 100
)

// Session is the proxy's side of one peer's stay.
type Session struct {
	id   peer.ID
	end  func()
	done chan struct{}
	wake chan struct{}

	// The rest is guarded by the table's mutex.
	offer    *wire.Offer
	viewings map[uint32]*wire.Viewing
	gave     int64
	slack    int64
	opened   string
	openedAt time.Time
	// drain is the rate at which its link takes chunks from this proxy, or 0.
	drain units.Rate
	// spareID tells the process from others of the same ID. It has been sent challenge, and has answered another.
	spareID             []byte
	challenge, answered uint32
}

// Serve serves the home protocol to one peer.
func (m *Table) Serve(stream network.Stream, from node.Member) {
	ctx, end := context.WithCancel(m.Ctx)
	defer end()
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	reader := bufio.NewReader(node.WhileAlive(stream, wire.HeartbeatLimit))
	read := func() (*wire.Report, error) {
		report := &wire.Report{}
		return report, wire.ReadMessage(reader, report, wire.MaxReport)
	}
	report, err := read()
	if err != nil || report.Offer == nil || from.Role != wire.Role_ROLE_PEER {
		return
	}
	if m.taken(ctx, from.ID, report.Offer) {
		// A reset could overtake the credential, so the peer ends the stream.
		for err = m.admitClone(stream, from.ID, report.Offer); err == nil; {
			_, err = read()
		}
		return
	}
	s := m.Arrive(from.ID, report.Offer, end)
	defer m.Depart(s)
	if m.OnArrive != nil {
		m.OnArrive(s.id)
	}
	m.Network.Protect(s.id, "home")
	defer m.Network.Unprotect(s.id, "home")

	var writer sync.WaitGroup
	defer writer.Wait()
	defer end()
	limiter := rate.NewLimiter(reportsPerSecond, reportsPerSecond)
	for telling := false; err == nil; {
		if err = m.Take(s, report); err != nil {
			m.Log.Warn("a peer's report was refused", "peer", s.id, "cause", err)
			return
		}
		if report.Complete && !telling {
			telling = true
			writer.Go(func() {
				defer end()
				m.tell(ctx, s, stream)
			})
		}
		if err = limiter.Wait(ctx); err == nil {
			report, err = read()
		}
	}
	if os.IsTimeout(err) {
		// The connection itself may take a minute to notice.
		_ = stream.Conn().Close()
	}
}

// Arrive begins a peer's session. If the peer comes again, end is called, and
// must lead to Depart.
func (m *Table) Arrive(id peer.ID, offer *wire.Offer, end func()) *Session {
	s := &Session{id: id, spareID: offer.SpareId, end: end, done: make(chan struct{}), wake: make(chan struct{}, 1), viewings: map[uint32]*wire.Viewing{}}
	m.mu.Lock()
	defer m.mu.Unlock()
	for old := m.sessions[s.id]; old != nil; old = m.sessions[s.id] {
		old.end()
		m.mu.Unlock()
		<-old.done
		m.mu.Lock()
	}
	m.age()
	if m.histories[s.id] == nil {
		m.histories[s.id] = &History{}
	}
	m.histories[s.id].Present, m.histories[s.id].Since = true, time.Now()
	m.sessions[s.id] = s
	m.setOffer(s, offer)
	m.Log.Info("a peer is here", "peer", s.id)
	return s
}

// setOffer needs the mutex.
func (m *Table) setOffer(s *Session, offer *wire.Offer) {
	s.offer = &wire.Offer{
		Name: node.CleanName(offer.Name), Private: offer.Private, UploadRate: max(offer.UploadRate, -1),
		CacheBytes: min(max(offer.CacheBytes, 0), maxHeldChunks*wire.DefaultChunkSize),
	}
	for _, addr := range offer.Addrs {
		if len(addr) <= 256 && len(s.offer.Addrs) < maxAddrs {
			s.offer.Addrs = append(s.offer.Addrs, addr)
		}
	}
	m.Network.SetName(s.id, s.offer.Name)
	h := m.histories[s.id]
	h.Name, h.CacheBytes, h.UploadRate = s.offer.Name, s.offer.CacheBytes, s.offer.UploadRate
	m.changes++
	daemon.Signal(m.dirty)
}

// Depart ends a session, with its viewings, and takes the peer out of the index.
func (m *Table) Depart(s *Session) {
	m.mu.Lock()
	viewings := s.viewings
	delete(m.sessions, s.id)
	m.Index.Drop(s.id)
	m.Firm.Drop(s.id)
	// A peer that is cut off by the proxy's own stop is expected back.
	if m.age(); m.Ctx.Err() == nil {
		m.histories[s.id].Present, m.histories[s.id].Since = false, time.Now()
		m.Log.Info("a peer has gone", "peer", s.id)
	}
	m.changes++
	m.mu.Unlock()
	daemon.Signal(m.dirty)
	for _, last := range viewings {
		ended := proto.CloneOf(last)
		ended.Ended, ended.BufferBytes = true, 0
		m.OnViewing(s.id, last, ended)
	}
	close(s.done)
}

// Take applies one report.
func (m *Table) Take(s *Session, report *wire.Report) error {
	var claimed int64
	for _, holding := range slices.Concat(report.Gained, report.Lost) {
		claimed += chunk.Count(holding)
	}
	var spare int64
	for _, holding := range report.Spare {
		spare += chunk.Count(holding)
	}
	if max(claimed, spare) > maxHeldChunks {
		return fmt.Errorf("it names more than %d chunks", maxHeldChunks)
	}
	if err := m.Index.Update(s.id, nil, report.Gained, report.Lost); err != nil {
		return err
	}
	if chunks, titles := m.Index.Count(s.id); chunks > maxHeldChunks || titles > maxHeldTitles {
		return fmt.Errorf("it claims more than %d chunks or %d titles", maxHeldChunks, maxHeldTitles)
	}
	if err := m.takeFirm(s, report); err != nil {
		return err
	}
	m.OnTraffic(report.Traffic)

	m.mu.Lock()
	s.answered = max(s.answered, report.Challenge)
	s.gave += max(0, report.Traffic.GetGave())
	reannounce := report.Offer != nil && (report.Offer.UploadRate == 0) != (s.offer.UploadRate == 0)
	if report.Offer != nil {
		m.setOffer(s, report.Offer)
	}
	if report.Complete {
		delete(m.expected, s.id)
	}
	m.mu.Unlock()
	if reannounce {
		m.OnSource()
	}
	for _, v := range report.Viewings {
		m.mu.Lock()
		before, full := s.viewings[v.Id], len(s.viewings) >= maxViewings
		if s.viewings[v.Id] = v; v.Ended || before == nil && full {
			delete(s.viewings, v.Id)
		}
		m.mu.Unlock()
		if before == nil && full {
			return errors.New("it has too many viewings")
		}
		m.OnViewing(s.id, before, v)
	}
	return nil
}

// tell sends a peer what is new, and a heartbeat when nothing is.
func (m *Table) tell(ctx context.Context, s *Session, stream network.Stream) {
	var layout *wire.Layout
	var rosterChanged <-chan struct{}
	told, introduced := &wire.Notice{}, map[peer.ID]bool{}
	for rosterIsNew := true; ; {
		notice := &wire.Notice{}
		if rosterIsNew {
			rosterChanged = m.Network.RosterChanged()
			notice.Roster = m.Network.Roster()
		}
		if latest := m.Layout(); latest != layout {
			layout = latest
			notice.Assignment = &wire.Assignment{Term: layout.Term, Version: layout.Version, Pinned: m.Share(s.id).Holdings()}
		}
		m.mu.RLock()
		if s.challenge != told.Challenge {
			notice.Challenge, told.Challenge = s.challenge, s.challenge
		}
		m.mu.RUnlock()
		notice.Neighbours = m.introductions(s, introduced)
		if account := m.Account(s.id); !proto.Equal(account, told.Account) {
			notice.Account, told.Account = account, account
		}
		if channel := m.Channel(s.id); !proto.Equal(channel, told.Channel) {
			notice.Channel, told.Channel = channel, channel
		}
		_ = stream.SetWriteDeadline(time.Now().Add(time.Minute))
		if wire.WriteMessage(stream, notice) != nil {
			return
		}
		rosterIsNew = false
		select {
		case <-ctx.Done():
			return
		case <-rosterChanged:
			rosterIsNew = true
		case <-s.wake:
		case <-time.After(wire.Heartbeat):
		}
	}
}

// introductions tops up the neighbours that a peer has been told of, as they go.
func (m *Table) introductions(s *Session, introduced map[peer.ID]bool) (contacts []*wire.Contact) {
	const enough = 6
	m.mu.RLock()
	defer m.mu.RUnlock()
	maps.DeleteFunc(introduced, func(id peer.ID, _ bool) bool { return m.sessions[id] == nil })
	for id, other := range m.sessions {
		if s.offer.Private || len(introduced) >= enough {
			break
		}
		if id != s.id && !introduced[id] && !other.offer.Private && m.servesLocked(id) && len(other.offer.Addrs) > 0 {
			introduced[id], contacts = true, append(contacts, &wire.Contact{Id: []byte(id), Addrs: other.offer.Addrs, Name: other.offer.Name})
		}
	}
	return contacts
}
