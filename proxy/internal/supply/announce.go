package supply

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	// announceGap between two rounds lets news gather into batches.
	announceGap     = 400 * time.Millisecond
	announceTimeout = 10 * time.Second
	// announceBatch is the size at which a batch leaves.
	announceBatch = 2 << 20
	// indexCopies is how many proxies keep a title's index entry.
	indexCopies = 2
)

// announcer keeps each title's keeper and second up to date on its record, its
// CIDs, and what this neighborhood holds of it.
type announcer struct {
	*Config
	// recall learns a title that only a peer knows.
	recall func(wire.TitleID) *titles.Title

	mu sync.Mutex
	// epochs are those of the proxies that have announced to this one.
	epochs map[peer.ID]uint32

	// told belongs to run.
	told map[wire.TitleID]*told
}

// told is what a title's keepers have been told.
type told struct {
	name    name.Name
	keepers []incarnation
	held    *chunk.Set
}

// incarnation is a proxy between two of its starts.
type incarnation struct {
	id    peer.ID
	epoch uint32
}

func (a *announcer) run() {
	var members []incarnation
	for view := a.Overlay.View(); ; view = a.Overlay.View() {
		now := make([]incarnation, len(view.Members))
		for i, m := range view.Members {
			now[i] = incarnation{peer.ID(m.Id), m.Epoch}
		}
		pending, all := a.News.take()
		if all, members = all || !slices.Equal(now, members), now; len(members) == 1 {
			clear(a.told)
		} else {
			a.round(view, pending, all)
		}
		told := time.Now()
		select {
		case <-a.News.wake:
			a.Sleep(max(announceGap-time.Since(told), announceGap/8), view.Changed)
		case <-view.Changed:
		case <-a.Ctx.Done():
			return
		}
	}
}

// batch is the news for one proxy.
type batch struct {
	message *wire.Announce
	titles  []wire.TitleID
	size    int
	failed  bool
}

func (a *announcer) round(view *cluster.View, pending map[wire.TitleID]*change, all bool) {
	if all {
		names, err := a.Titles.Catalog.Names()
		if err != nil {
			a.Log.Warn("cannot list the catalog", "error", err)
		}
		for _, id := range a.Members.Index.Titles() {
			names[id] += ""
		}
		for id, text := range names {
			if n, err := name.Parse(text); err == nil && a.told[id] == nil {
				a.told[id] = &told{name: n}
			}
			if pending[id] == nil {
				pending[id] = &change{}
			}
		}
	}
	batches := map[peer.ID]*batch{}
	for id, n := range pending {
		if a.Ctx.Err() != nil {
			return
		}
		a.compose(view, id, n, batches)
		for to, b := range batches {
			if b.size > announceBatch {
				a.settle(a.flush(to, b))
			}
		}
	}
	var sends sync.WaitGroup
	failures := make(chan []wire.TitleID, len(batches))
	for to, b := range batches {
		sends.Go(func() { failures <- a.flush(to, b) })
	}
	sends.Wait()
	for range batches {
		a.settle(<-failures)
	}
}

// compose adds one title's news to the batches of its keepers.
func (a *announcer) compose(view *cluster.View, id wire.TitleID, n *change, batches map[peer.ID]*batch) {
	last := a.told[id]
	if last == nil {
		t := a.Titles.Get(id)
		if t == nil {
			t = a.recall(id)
		}
		if t == nil || t.Measuring() {
			return
		}
		last = &told{name: t.Name}
		a.told[id] = last
	}
	held := a.Holding.Held(id)
	ranked := overlay.Keepers(view, last.name)
	// A proxy that holds nothing speaks up only if it has, or just had, the entry.
	if held.Len()+last.held.Len() == 0 && !n.record && n.cids.Len() == 0 && slices.Index(ranked, a.Self) > indexCopies {
		delete(a.told, id)
		return
	}
	before := *last
	last.keepers, last.held = nil, held
	for _, to := range ranked[:min(len(ranked), indexCopies)] {
		if to == a.Self {
			continue
		}
		keeper := incarnation{to, view.Member(to).Epoch}
		last.keepers = append(last.keepers, keeper)
		whole := !slices.Contains(before.keepers, keeper)
		add := &wire.Announce{}
		if whole || n.record || n.cids.Len() > 0 {
			t := a.Titles.Get(id)
			if t == nil {
				delete(a.told, id)
				return
			}
			if whole || n.record {
				add.Records = []*wire.Record{t.Record()}
			}
			add.Pages = pagesOf(t, &n.cids, whole)
		}
		if whole {
			add.Whole = []*wire.Holding{held.Holding(id)}
		} else {
			add.Gained, add.Lost = held.Without(before.held).Split(id, wire.MaxChunks), before.held.Without(held).Split(id, wire.MaxChunks)
		}
		if size := proto.Size(add); size > 0 {
			if batches[to] == nil {
				batches[to] = &batch{message: &wire.Announce{}}
			}
			b := batches[to]
			proto.Merge(b.message, add)
			b.titles, b.size = append(b.titles, id), b.size+size
		}
	}
}

// pagesOf returns the CIDs of some chunks, or all that are known.
func pagesOf(t *titles.Title, some *chunk.Set, all bool) (pages []*wire.Page) {
	for number := range t.CIDs.Pages() {
		if wanted := some.Page(number); all || wanted != (chunk.Bits{}) {
			cids := t.CIDs.Page(number)
			if all {
				wanted = cids.Known()
			}
			if page := cids.Page(t.ID, number, wanted); page != nil {
				pages = append(pages, page)
			}
		}
	}
	return pages
}

// flush sends a batch and empties it. It returns the titles that did not arrive.
func (a *announcer) flush(to peer.ID, b *batch) (failed []wire.TitleID) {
	if b.size > 0 && !b.failed {
		ctx, cancel := a.Overlay.While(a.Ctx, to)
		defer cancel()
		b.failed = a.send(ctx, to, b.message) != nil
	}
	if b.failed {
		failed = b.titles
	}
	b.message, b.titles, b.size = &wire.Announce{}, nil, 0
	return failed
}

// settle has titles whose news was lost announced afresh.
func (a *announcer) settle(failed []wire.TitleID) {
	for _, id := range failed {
		if last := a.told[id]; last != nil {
			last.keepers = nil
			a.News.HoldingsChanged(id)
		}
	}
}

func (a *announcer) send(ctx context.Context, to peer.ID, message *wire.Announce) error {
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	message.Epoch = a.Overlay.Epoch()
	_, err := a.Network.Ask(ctx, to, &wire.Question{Kind: &wire.Question_Announce{Announce: message}})
	return err
}

// receive takes in another proxy's news.
func (a *announcer) receive(from peer.ID, message *wire.Announce) error {
	a.mu.Lock()
	restarted := a.epochs[from] != message.Epoch
	a.epochs[from] = message.Epoch
	a.mu.Unlock()
	if restarted {
		a.Overlay.Index.Drop(from)
	}
	if len(message.Records) > 0 {
		if err := a.Titles.Save(message.Records...); err != nil {
			return err
		}
	}
	for _, page := range message.Pages {
		if err := a.Titles.AddPage(page); err != nil {
			return err
		}
	}
	return a.Overlay.Index.Update(from, message.Whole, message.Gained, message.Lost)
}

// recall learns a title from a peer that has brought it from another neighborhood.
func (s *Supply) recall(id wire.TitleID) *titles.Title {
	if s.Titles.Catalog.Retired(id) {
		return nil
	}
	for holder := range s.Members.Index.Title(id) {
		ctx, cancel := context.WithTimeout(s.Ctx, consultTimeout)
		defer cancel()
		answer, err := s.Network.Ask(ctx, holder, &wire.Question{Kind: &wire.Question_Locate{Locate: &wire.Locate{Title: id[:]}}})
		var m wire.Manifest
		if err == nil && answer.GetLocated().GetManifest() != nil && s.Network.Vouched(answer.GetLocated().Manifest, &m) == nil {
			// The keeper's record has the validators that a peer's manifest lacks.
			if n, err := name.Parse(m.Name); err == nil {
				_, _ = s.Overlay.ViaKeeper(ctx, n, func(ctx context.Context, keeper peer.ID) error {
					return s.AskRecord(ctx, keeper, id)
				}) // without it the title stays unknown until somebody asks for it
			}
		}
		break
	}
	return s.Titles.Get(id)
}
