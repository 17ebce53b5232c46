package rewards

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/proxy/internal/figures"
	"github.com/copacc/copacc/proxy/internal/ledger"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/wire"
)

const (
	auditKey = "audit"
	// auditors is how many others check each proxy, so that it loses nothing with one of them.
	auditors = 2
	// claimTimeout bounds the wait for a proxy's claim.
	claimTimeout = 10 * time.Second
	// maxClaimedChunks bounds one proxy's claim, at 64 TiB.
	maxClaimedChunks = 1 << 28
)

// checkResults are the labels of the spot checks' metric.
var checkResults = map[ledger.Verdict]string{ledger.Held: "found", ledger.Failed: "missing", ledger.Left: "silent"}

// audit checks this proxy's peers, some other proxies, and itself in case no other does.
func (r *Rewards) audit() {
	// An audit that is taken up again waits for the members to come back.
	if time.Now().UnixMilli() < r.audited.EndUnixMs && !r.Sleep(members.ReturnWithin, nil) {
		return
	}
	auditor := ledger.Auditor{
		Period: r.Period, UnitBytes: r.UnitBytes, Price: r.price, Issue: r.issue,
		Lenders: func(_ context.Context, members []peer.ID) []*ledger.Lender {
			return append(r.peerLenders(), r.proxyLenders(members)...)
		},
		Check: func(ctx context.Context, member peer.ID, m *wire.Manifest, index int) ledger.Verdict {
			verdict := r.check(ctx, member, m, index)
			r.checks.WithLabelValues(checkResults[verdict]).Inc()
			return verdict
		},
		Save: func(s *wire.Statement) {
			if err := r.State.SaveMessage(auditKey, s); err != nil {
				r.Log.Warn("cannot save the state of the spot checks", "error", err)
			}
		},
	}
	auditor.Run(r.Ctx, r.audited)
}

// assignments returns the plan in force and, for a while, the one before it:
// members need time to get their new shares.
func (r *Rewards) assignments() ledger.Assignments {
	layout, shares := r.Pins.Shares()
	if layout.UncachedCost == 0 {
		shares = nil // no plan, or one for no demand
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if layout != r.layout {
		r.layout, r.replanned = layout, time.Now()
		r.assigned = append(ledger.Assignments{shares}, r.assigned[:min(1, len(r.assigned))]...)
	}
	if time.Since(r.replanned) > r.Period/4 {
		r.assigned = r.assigned[:1]
	}
	return r.assigned
}

// manifest returns nil for a title that is unknown or has been replaced.
func (r *Rewards) manifest(title wire.TitleID) *wire.Manifest {
	record, _ := r.Titles.Catalog.Record(title) // one that cannot be read cannot be checked
	return record.GetManifest()
}

// peerLenders returns the peers that serve others, with what they have reported.
func (r *Rewards) peerLenders() (lenders []*ledger.Lender) {
	assigned, byID := r.assignments(), map[peer.ID]*ledger.Lender{}
	for id, h := range r.Members.All() {
		if r.Members.Takes(id) {
			byID[id] = &ledger.Lender{ID: id, Name: h.Name, Role: wire.Role_ROLE_PEER, Since: h.Since}
			lenders = append(lenders, byID[id])
		}
	}
	for _, title := range r.Members.Index.Titles() {
		m := r.manifest(title)
		if m == nil {
			continue
		}
		m.Timeline = nil
		for id, held := range r.Members.Index.Title(title) {
			if l, chunks := byID[id], assigned.Creditable(id, title, held); l != nil && chunks.Len() > 0 {
				l.Files = append(l.Files, ledger.File{Manifest: m, Chunks: chunks})
			}
		}
	}
	return lenders
}

// claim returns the space for which this proxy wants credits.
func (r *Rewards) claim() *wire.Claim {
	assigned, claim := r.assignments(), &wire.Claim{}
	for _, title := range r.Store.Titles() {
		if chunks := assigned.Creditable(r.Self, title, r.Store.Held(title)); chunks.Len() > 0 {
			if m := r.manifest(title); m != nil {
				claim.Held = append(claim.Held, figures.Stock(m, chunks))
			}
		}
	}
	claim.UptimeMs = time.Since(r.Started).Milliseconds()
	return claim
}

// audits reports whether it falls to this proxy to check another.
func (r *Rewards) audits(view *cluster.View, id peer.ID) bool {
	others := slices.DeleteFunc(view.IDs(), func(other peer.ID) bool { return other == id })
	return id == r.Self || slices.Contains(cluster.Rank(string(id), others)[:min(auditors, len(others))], r.Self)
}

// proxyLenders asks for the claims of the proxies among members, or if that is
// nil, of those that this one is to check.
func (r *Rewards) proxyLenders(members []peer.ID) []*ledger.Lender {
	if view := r.Overlay.View(); members == nil {
		members = slices.DeleteFunc(view.IDs(), func(id peer.ID) bool { return !r.audits(view, id) })
	}
	lenders := make([]*ledger.Lender, len(members))
	var asking sync.WaitGroup
	for i, id := range members {
		if r.Network.IsProxy(id) {
			asking.Go(func() { lenders[i] = r.proxyLender(id) })
		}
	}
	asking.Wait()
	return slices.DeleteFunc(lenders, func(l *ledger.Lender) bool { return l == nil })
}

// proxyLender asks a proxy for its claim, and returns nil if it makes none. It asks
// twice, since a call ends when the proxy drops out of the view.
func (r *Rewards) proxyLender(id peer.ID) *ledger.Lender {
	for range 2 {
		m := r.awaitProxy(id)
		if m == nil {
			break
		}
		asked := time.Now()
		reply, err := r.call(id, claimTimeout, &wire.RewardCall{Kind: &wire.RewardCall_Audit{Audit: r.rules}})
		if err != nil {
			r.Log.Debug("a proxy makes no claim", "proxy", id, "cause", err)
			continue
		}
		return &ledger.Lender{
			ID: id, Name: node.CleanName(m.Name), Role: wire.Role_ROLE_PROXY, Files: claimedFiles(reply.Claim),
			Since: asked.Add(-time.Duration(reply.Claim.GetUptimeMs()) * time.Millisecond),
		}
	}
	return nil
}

// awaitProxy returns a live proxy's state, or nil. One may be out of the view for a
// moment, as during an election or when a partition heals.
func (r *Rewards) awaitProxy(id peer.ID) *wire.ProxyState {
	for until := time.Now().Add(min(members.ReturnWithin, r.Period/16)); ; {
		view := r.Overlay.View()
		if m := view.Member(id); m != nil || time.Until(until) <= 0 || !r.Sleep(time.Until(until), view.Changed) {
			return m
		}
	}
}

// claimedFiles leaves out what is malformed, and any title that is named twice.
func claimedFiles(claim *wire.Claim) (files []ledger.File) {
	seen, total := map[wire.TitleID]bool{}, int64(0)
	for _, stock := range claim.GetHeld() {
		if stock.Chunks == nil || stock.ChunkSize == 0 || stock.ChunkSize > wire.MaxChunkSize || stock.Size <= 0 {
			continue
		}
		if total += chunk.Count(stock.Chunks); total > maxClaimedChunks {
			break
		}
		if title, chunks, err := chunk.DecodeHolding(stock.Chunks); err == nil && !seen[title] {
			seen[title] = true
			files = append(files, ledger.File{Manifest: &wire.Manifest{Title: title[:], Size: stock.Size, ChunkSize: stock.ChunkSize}, Chunks: chunks})
		}
	}
	return files
}

// check fetches one chunk from a member's own disk.
func (r *Rewards) check(ctx context.Context, member peer.ID, m *wire.Manifest, index int) ledger.Verdict {
	key := chunk.Key{Title: m.ID(), Index: index}
	deadline, _ := ctx.Deadline()
	due := time.Now().Add(time.Until(deadline) / 2)
	var got *chunk.Chunk
	var err error
	if member == r.Self {
		if got, err = r.Store.Get(key); err != nil {
			return ledger.Failed
		}
	} else if cid := r.cidOf(ctx, member, key); !cid.Known() && !r.Network.IsProxy(member) {
		return ledger.Failed // no proxy has ever seen this chunk
	} else {
		got, _, err = r.Network.Get(ctx, member, exchange.Want{Key: key, Size: m.ChunkLength(index), CID: cid, Due: due})
	}
	switch {
	case errors.Is(err, exchange.ErrBadChunk) || wire.CauseOf(err) == wire.Cause_CAUSE_MISS:
		return ledger.Failed
	case err != nil:
		return ledger.Left
	}
	defer got.Release()
	if member != r.Self {
		r.OnCheck(member, len(got.Data))
	}
	if len(got.Data) != m.ChunkLength(index) {
		return ledger.Failed
	}
	return ledger.Held
}

// cidOf finds a chunk's CID without taking the word of the member that is being
// checked: in this proxy's catalog, or from the title's keepers.
func (r *Rewards) cidOf(ctx context.Context, member peer.ID, key chunk.Key) wire.CID {
	var needed chunk.Bits
	needed.Add(key.Index)
	locate := func(at peer.ID) *wire.Located {
		ctx, cancel := context.WithTimeout(ctx, bidTimeout)
		defer cancel()
		q := &wire.Locate{Title: key.Title[:], Page: uint32(key.Index / wire.PageChunks), NeedCids: needed.Bytes(), SkipHolders: true}
		answer, _ := r.Network.Ask(ctx, at, &wire.Question{Kind: &wire.Question_Locate{Locate: q}}) // another may know
		return answer.GetLocated()
	}
	var file name.Name
	if t := r.Titles.Get(key.Title); t == nil {
		file, _ = name.Parse(locate(member).GetRecord().GetManifest().GetName()) // then any proxy is as good a guess
	} else if cid := t.CIDs.Get(key.Index); cid.Known() {
		return cid
	} else {
		file = t.Name
	}
	others := slices.DeleteFunc(overlay.Keepers(r.Overlay.View(), file), func(id peer.ID) bool { return id == member || id == r.Self })
	for _, keeper := range others[:min(2, len(others))] {
		for _, signed := range locate(keeper).GetPages() {
			var page wire.Page
			var cids chunk.CIDs
			if r.Network.Vouched(signed, &page) == nil && cids.Add(&page) == nil && cids[key.Index%wire.PageChunks].Known() {
				return cids[key.Index%wire.PageChunks]
			}
		}
	}
	return wire.CID{}
}
