// Package home keeps a peer attached to a proxy: its own if that answers, else
// another. It reports what the peer holds and watches, and passes on what the
// proxy says.
package home

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

const (
	homeKey = "home"
	// DialTimeout bounds one try at one proxy.
	DialTimeout = 3 * time.Second
	// Rounds of tries follow each other quickly at first, then ever more slowly.
	firstRetry = 100 * time.Millisecond
	lastRetry  = 3 * time.Second
	// searchEvery is how often a peer without a proxy asks the DHT for new addresses.
	searchEvery = 5 * time.Second
	// For each neighbour that it knows beyond fewNeighbours, a peer without a proxy
	// waits one or two times lullEach before it turns to them unasked.
	fewNeighbours = 8
	lullEach      = 500 * time.Millisecond
)

// ErrNotJoined is the problem of a peer that belongs to no swarm.
var ErrNotJoined = errors.New("this peer has not joined a neighborhood; run 'copeer join INVITE' with an invite from 'coproxy invite'")

// Unattached is the problem of a member that no proxy has taken on.
type Unattached struct {
	*wire.Failure
	// Last is why the last try failed.
	Last error
}

func (u Unattached) Unwrap() error { return u.Failure }

// Attachment is a peer's session with one proxy.
type Attachment struct {
	Proxy peer.ID
	// Ctx ends with the session.
	Ctx context.Context
	end context.CancelCauseFunc
}

// Lender is what the peer lends.
type Lender interface {
	Offer() *wire.Offer
	Assign(*wire.Assignment) error
}

// Viewers are the peer's players.
type Viewers interface {
	Viewings() []*wire.Viewing
	// Reading reports whether anything is playing.
	Reading() bool
}

// Config says what is reported to the proxy, and who hears what it says.
type Config struct {
	// Private keeps the peer off the proxy's relay and out of its multicast group.
	Private bool
	Lender  Lender
	Viewers Viewers
	// Traffic returns the video bytes since start.
	Traffic func() *wire.Traffic
	// Accept takes a chunk that came by multicast, and reports whether it was kept.
	Accept func(from peer.ID, d exchange.Delivery) bool
	// Attaching, if set, is called before a proxy is told what the peer holds.
	Attaching func(context.Context, peer.ID)
	// Attached is called at the start of each session.
	Attached func()
	// Detached runs while no proxy answers, after a lull. Its context ends when one does.
	Detached func(context.Context)
}

// Home is a peer's attachment to a proxy, over all its sessions.
type Home struct {
	core  *daemon.Core
	clone *clone
	// retry wakes the search for a proxy, and news the sending of a report.
	retry, news chan struct{}
	changes     changes
	account     atomic.Pointer[wire.Account]
	channel     atomic.Pointer[channel]

	// Only Run and its sessions use these. reported holds the viewings as they
	// stood when the last session ended.
	config   Config
	reported map[uint32]*wire.Viewing

	mu      sync.Mutex
	current *Attachment
	// problem is set once a whole round of tries has failed.
	problem error
	changed chan struct{}
}

// New returns a Home that looks for a proxy once it is Run.
func New(core *daemon.Core) *Home {
	h := &Home{core: core, clone: newClone(), retry: make(chan struct{}, 1), news: make(chan struct{}, 1), changed: make(chan struct{})}
	core.Node.Handle(wire.ProtocolMulticast, h.serveMulticast)
	return h
}

// Report has the proxy told soon of a change in the offer or the viewings.
func (h *Home) Report() { daemon.Signal(h.news) }

// Stored has the proxy told of a chunk that was gained or lost. It may be called
// under the store's lock.
func (h *Home) Stored(key chunk.Key, held bool) {
	if h.changes.add(key, held) {
		h.Report()
	}
}

// Account returns the credits as a proxy last stated them, or nil.
func (h *Home) Account() *wire.Account { return h.account.Load() }

// Forget undoes Join's choice of a proxy.
func Forget(core *daemon.Core) error { return core.Forget(homeKey) }

// Join joins a swarm, and makes the proxy that answered the peer's own.
func Join(ctx context.Context, core *daemon.Core, invite string) error {
	if err := core.Join(ctx, invite); err != nil {
		return err
	}
	inviter, err := node.Inviter(invite)
	if err != nil {
		return err
	}
	return core.Save(homeKey, []byte(inviter))
}

func (h *Home) set(current *Attachment, problem error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.current, h.problem = current, problem
	close(h.changed)
	h.changed = make(chan struct{})
}

// State returns the attachment or the reason for none. Both are nil while the
// peer is still looking.
func (h *Home) State() (*Attachment, error) {
	current, _, problem := h.state()
	return current, problem
}

func (h *Home) state() (current *Attachment, changed <-chan struct{}, problem error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.current != nil && h.current.Ctx.Err() != nil {
		return nil, h.changed, nil
	}
	return h.current, h.changed, h.problem
}

// Await waits until the peer has a proxy, or knows that it has none.
func (h *Home) Await(ctx context.Context) (*Attachment, error) {
	for {
		current, changed, problem := h.state()
		if current != nil || problem != nil {
			return current, problem
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-h.core.Ctx.Done():
			return nil, errors.New("this peer is stopping")
		}
	}
}

// Retry has the peer try the proxies again now, and waits for the outcome.
func (h *Home) Retry(ctx context.Context) (*Attachment, error) {
	current, changed, _ := h.state()
	if current == nil {
		daemon.Signal(h.retry)
		select {
		case <-changed:
		case <-ctx.Done():
		case <-h.core.Ctx.Done():
		}
	}
	return h.Await(ctx)
}

// Restart drops the attachment, after the membership has changed.
func (h *Home) Restart() {
	if current, _ := h.State(); current != nil {
		current.end(errors.New("the membership has changed"))
	}
	h.set(nil, nil)
	daemon.Signal(h.retry)
}

// Excluded reports whether a problem bars the peer from the swarm altogether.
func Excluded(problem error) bool {
	return errors.Is(problem, ErrNotJoined) || errors.Is(problem, node.ErrRevoked) || errors.Is(problem, node.ErrNotMember) ||
		errors.Is(problem, errCloned)
}

func (h *Home) own() peer.ID {
	saved, _ := h.core.Load(homeKey) // without it any proxy will do
	return peer.ID(saved)
}

// Run keeps the peer attached until the core stops.
func (h *Home) Run(config Config) {
	h.config = config
	core := h.core
	var lost peer.ID
	var endDetached func()
	for pause := firstRetry; core.Ctx.Err() == nil && h.clone.membership == nil; {
		s, err := h.round(lost)
		if s != nil {
			if endDetached != nil {
				endDetached()
			}
			endDetached, pause, lost = nil, firstRetry, s.Proxy
			err = s.run()
			if s.viewings != nil {
				h.reported = s.viewings
			}
			h.set(nil, nil)
			if core.Sleep(rand.N(firstRetry), nil) {
				core.Log.Info("left the proxy", "proxy", s.Proxy, "cause", err)
			}
			continue
		}
		if _, before := h.State(); core.Ctx.Err() == nil && (before == nil || Excluded(before) != Excluded(err)) {
			core.Log.Warn("no proxy", "cause", err)
		}
		h.set(nil, err)
		if Excluded(err) {
			core.Sleep(time.Minute, h.retry)
			continue
		}
		if endDetached == nil {
			endDetached = h.detach()
		}
		core.Sleep(pause/2+rand.N(pause/2), h.retry)
		pause = min(2*pause, lastRetry)
	}
}

// detach starts Config.Detached and the search for proxies. The result ends both, and
// waits for the first.
func (h *Home) detach() (end func()) {
	ctx, cancel := context.WithCancel(h.core.Ctx)
	done := make(chan struct{})
	if !h.core.Go(func() {
		defer close(done)
		if daemon.Sleep(ctx, lull(len(h.core.Node.Neighbours())), nil) {
			h.core.Go(func() { h.search(ctx) })
			h.config.Detached(ctx)
		}
	}) {
		close(done)
	}
	return func() { cancel(); <-done }
}

// lull lets a proxy restart before its fleet shakes hands, each peer with dozens of
// others. A player's request does not wait for it.
func lull(neighbours int) time.Duration {
	least := time.Duration(max(0, neighbours-fewNeighbours)) * lullEach
	return least + rand.N(least+1)
}

func (h *Home) search(ctx context.Context) {
	for ctx.Err() == nil {
		searching, cancel := context.WithTimeout(ctx, searchEvery)
		h.core.Node.FindProxies(searching)
		<-searching.Done()
		cancel()
	}
}

// round tries the known proxies: the peer's own first, and last the one that
// it has just lost.
func (h *Home) round(lost peer.ID) (*session, error) {
	n := h.core.Node
	if !n.Joined() {
		return nil, ErrNotJoined
	}
	proxies, own := n.Proxies(), h.own()
	rand.Shuffle(len(proxies), func(i, j int) { proxies[i], proxies[j] = proxies[j], proxies[i] })
	place := func(id peer.ID) int {
		switch id {
		case lost:
			return 2
		case own:
			return 0
		}
		return 1
	}
	slices.SortStableFunc(proxies, func(a, b peer.ID) int { return place(a) - place(b) })
	err := errors.New("none is known")
	for _, proxy := range proxies {
		var s *session
		if s, err = h.attach(proxy); err == nil {
			return s, nil
		}
		if errors.Is(err, node.ErrRevoked) || errors.Is(err, errCloned) {
			return nil, err
		}
	}
	if Excluded(err) {
		return nil, err
	}
	h.core.Log.Debug("cannot reach a proxy", "cause", err)
	return nil, Unattached{wire.Fail(wire.Cause_CAUSE_UNAVAILABLE,
		"no proxy answers; check that coproxy runs and can be reached from here ('copeer doctor' says more)"), err}
}
