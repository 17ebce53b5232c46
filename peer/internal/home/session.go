package home

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

const (
	// reportGap is the least time between reports, so that news travels in batches.
	reportGap = 50 * time.Millisecond
	// returnEvery is how often a guest of another proxy looks for its own.
	returnEvery = 15 * time.Second
	// renewEvery is how often a long session sees to the credential.
	renewEvery = time.Hour
)

// session is the peer's side of the home protocol.
type session struct {
	Attachment
	home   *Home
	stream network.Stream
	reader io.Reader
	// challenge is for the next report to repeat.
	challenge atomic.Uint32

	// What the proxy has been told.
	offer    *wire.Offer
	traffic  *wire.Traffic
	viewings map[uint32]*wire.Viewing
}

// attach reports to a proxy all that the peer holds, and waits until the proxy
// has taken it in.
func (h *Home) attach(proxy peer.ID) (*session, error) {
	dialing, cancel := context.WithTimeout(h.core.Ctx, DialTimeout)
	defer cancel()
	if err := h.core.Node.Renew(dialing, proxy); errors.Is(err, node.ErrRevoked) {
		return nil, err
	}
	stream, err := h.core.Node.Open(dialing, proxy, wire.ProtocolHome)
	if err != nil {
		return nil, node.Refusal(err)
	}
	if h.config.Attaching != nil {
		h.config.Attaching(dialing, proxy)
	}
	s := &session{home: h, stream: stream, reader: node.WhileAlive(stream, DialTimeout), traffic: h.config.Traffic()}
	s.Proxy = proxy
	s.Ctx, s.end = context.WithCancelCause(h.core.Ctx)
	context.AfterFunc(s.Ctx, func() { _ = stream.Reset() })
	// If the proxy refuses us, it is reading that tells why.
	if sendErr, err := s.sendInventory(), s.receive(); err != nil || sendErr != nil {
		s.end(nil)
		h.changes.take(false)
		_ = stream.Conn().Close()
		return nil, errors.Join(node.Refusal(err), sendErr)
	}
	s.reader = node.WhileAlive(stream, wire.HeartbeatLimit)
	h.core.Log.Info("attached", "proxy", proxy)
	h.set(&s.Attachment, nil)
	h.config.Attached()
	return s, nil
}

func (s *session) run() error {
	core := s.home.core
	core.Node.Protect(s.Proxy, "home")
	defer core.Node.Unprotect(s.Proxy, "home")
	defer s.home.changes.take(false)
	var workers sync.WaitGroup
	workers.Go(s.maintain)
	workers.Go(func() {
		for s.Ctx.Err() == nil {
			if err := s.receive(); err != nil {
				s.end(node.Refusal(err))
			}
		}
	})
	for daemon.Sleep(s.Ctx, wire.Heartbeat, s.home.news) {
		if err := s.report(); err != nil {
			s.end(err)
		}
		daemon.Sleep(s.Ctx, reportGap, nil)
	}
	workers.Wait()
	if os.IsTimeout(context.Cause(s.Ctx)) {
		// The connection itself may take a minute to notice.
		_ = core.Node.Host().Network().ClosePeer(s.Proxy)
	}
	if errors.Is(context.Cause(s.Ctx), network.ErrReset) {
		return errors.New("the connection was closed")
	}
	return context.Cause(s.Ctx)
}

// maintain keeps the relay and the credential fresh, and ends a session with another
// proxy once the peer's own is back and nothing is playing.
func (s *session) maintain() {
	n, own := s.home.core.Node, s.home.own()
	if !s.home.config.Private {
		if err := n.UseRelay(s.Ctx, s.Proxy); err != nil {
			s.home.core.Log.Debug("no relay", "cause", err)
		}
	}
	for renewed := time.Now(); daemon.Sleep(s.Ctx, returnEvery, nil); {
		ctx, cancel := context.WithTimeout(s.Ctx, DialTimeout)
		if time.Since(renewed) > renewEvery && n.Renew(ctx, s.Proxy) == nil {
			renewed = time.Now()
		}
		if s.Proxy != own && n.IsProxy(own) && !s.home.config.Viewers.Reading() {
			if _, err := s.home.core.Client.Ask(ctx, own, &wire.Question{Kind: &wire.Question_Browse{Browse: &wire.Browse{}}}); err == nil {
				s.end(errors.New("this peer's own proxy is back"))
			}
		}
		cancel()
	}
}

func (s *session) receive() error {
	var notice wire.Notice
	if err := wire.ReadMessage(s.reader, &notice, wire.MaxLargeMessage); err != nil {
		return err
	}
	h := s.home
	if notice.SpareProof != nil {
		return h.clone.admit(h.core.Node, notice.SpareProof)
	}
	if notice.Challenge != 0 {
		s.challenge.Store(notice.Challenge)
		h.Report()
	}
	if notice.Roster != nil {
		if err := h.core.Node.Merge(notice.Roster); err != nil {
			h.core.Log.Warn("cannot accept the proxy's list of proxies and revocations", "error", err)
		}
	}
	for _, contact := range notice.Neighbours {
		// With a connection at hand, a first chunk need not wait for a handshake.
		if id, err := h.core.Node.Learn(contact); err == nil {
			h.core.Go(func() { h.core.Node.Greet(s.Ctx, id) })
		}
	}
	if notice.Account != nil {
		h.account.Store(notice.Account)
	}
	if notice.Channel != nil {
		s.follow(notice.Channel)
	}
	if notice.Assignment != nil {
		if err := h.config.Lender.Assign(notice.Assignment); err != nil {
			h.core.Log.Warn("cannot follow the plan", "error", err)
		}
	}
	return nil
}

func (s *session) send(report *wire.Report) error {
	// A report may wait behind video. It is receive that notices a dead proxy.
	_ = s.stream.SetWriteDeadline(time.Now().Add(time.Minute))
	return wire.WriteMessage(s.stream, report)
}

// sendSets sends a last report, preceded by as many as its holdings need.
func (s *session) sendSets(last *wire.Report, gained, lost chunk.Sets) error {
	report, size := &wire.Report{}, 0
	store, spare := s.home.core.Store, chunk.Sets{}
	for title, set := range gained {
		spare.Merge(title, set.Without(set.Without(store.Spares(title))))
	}
	if usage := store.Usage(); len(gained)+len(lost) > 0 {
		last.Slack = new(int64(usage.Chunks-usage.SpareChunks)*wire.DefaultChunkSize - (usage.Used - usage.Spare))
	}
	for list, sets := range []chunk.Sets{gained, lost, spare} {
		for title, set := range sets {
			for _, holding := range set.Split(title, wire.MaxReport/16) {
				if size += proto.Size(holding); size > wire.MaxReport/2 {
					if err := s.send(report); err != nil {
						return err
					}
					report, size = &wire.Report{}, proto.Size(holding)
				}
				into := []*[]*wire.Holding{&report.Gained, &report.Lost, &report.Spare}[list]
				*into = append(*into, holding)
			}
		}
	}
	last.Gained, last.Lost, last.Spare = report.Gained, report.Lost, report.Spare
	return s.send(last)
}

func (s *session) sendInventory() error {
	store := s.home.core.Store
	s.home.changes.take(true)
	s.offer = s.home.config.Lender.Offer()
	first := proto.CloneOf(s.offer)
	first.SpareId = []byte(s.home.clone.id)
	if err := s.send(&wire.Report{Offer: first}); err != nil {
		return err
	}
	held := chunk.Sets{}
	for _, title := range store.Titles() {
		held.Merge(title, store.Held(title))
	}
	s.home.Report()
	return s.sendSets(&wire.Report{Complete: true}, held, nil)
}

// report sends what has changed, which may be nothing.
func (s *session) report() error {
	report := &wire.Report{Challenge: s.challenge.Swap(0)}
	if offer := s.home.config.Lender.Offer(); !proto.Equal(offer, s.offer) {
		report.Offer, s.offer = offer, offer
	}
	if now := s.home.config.Traffic(); !proto.Equal(now, s.traffic) {
		report.Traffic = &wire.Traffic{
			Gave: now.Gave - s.traffic.Gave, FromPeers: now.FromPeers - s.traffic.FromPeers,
			Played: now.Played - s.traffic.Played, FromDisk: now.FromDisk - s.traffic.FromDisk,
		}
		s.traffic = now
	}
	told := s.viewings
	s.viewings = map[uint32]*wire.Viewing{}
	for _, v := range s.home.config.Viewers.Viewings() {
		if e := s.home.reported[v.Id]; e != nil {
			v.Counted = &wire.Counted{StartupMs: e.StartupMs, Stalls: e.Stalls, StalledMs: e.StalledMs}
		}
		if s.viewings[v.Id] = v; !proto.Equal(v, told[v.Id]) {
			report.Viewings = append(report.Viewings, v)
		}
	}
	gained, lost := s.home.changes.take(true)
	return s.sendSets(report, gained, lost)
}
