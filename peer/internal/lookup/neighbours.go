package lookup

import (
	"context"
	"crypto/sha256"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

const (
	// neighbourTimeout is how long a peer without a proxy waits for its neighbours.
	neighbourTimeout = 1500 * time.Millisecond
	// maxNeighbours bounds how many it asks at once, and maxProvided how many
	// titles it announces in the DHT.
	maxNeighbours = 48
	maxProvided   = 1024
	// provideAfter spares the DHT a proxy's mere restart.
	provideAfter = time.Second
)

// dhtKey is where a file's holders are found. It comes from the name, since a
// peer without a proxy may not know the version.
func dhtKey(name string) wire.TitleID {
	sum := sha256.Sum256([]byte(name))
	return wire.TitleID(sum[:16])
}

// Provide takes part in the DHT and announces the peer's titles there, until ctx
// ends. It is for the time during which the peer has no proxy.
func (l *Lookup) Provide(ctx context.Context) {
	if l.private {
		return
	}
	l.core.Node.ServeDHT(true)
	defer l.core.Node.ServeDHT(false)
	for pause := provideAfter; daemon.Sleep(ctx, pause, nil); pause = min(3*pause, 10*time.Minute) {
		titles := l.core.Store.Titles()
		for _, id := range titles[:min(len(titles), maxProvided)] {
			if title := l.archive.ByID(id); title != nil && !title.Sealed && ctx.Err() == nil && l.lender.Upload() != 0 {
				providing, cancel := context.WithTimeout(ctx, locateTimeout)
				_ = l.core.Node.Provide(providing, dhtKey(title.Name)) // tried again after the pause
				cancel()
			}
		}
	}
}

// askNeighbours puts a question about a file to the peers that this one
// remembers and to those that the DHT names. take gets one answer at a time.
func (l *Lookup) askNeighbours(ctx context.Context, name string, question *wire.Question, take func(peer.ID, *wire.Answer)) {
	if l.private {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, neighbourTimeout)
	defer cancel()
	n := l.core.Node
	var mu sync.Mutex
	var asking sync.WaitGroup
	asked := []peer.ID{n.ID()}
	ask := func(ids []peer.ID) {
		for _, id := range ids[:min(len(ids), maxNeighbours)] {
			if slices.Contains(asked, id) || n.IsProxy(id) {
				continue
			}
			asked = append(asked, id)
			asking.Go(func() {
				if answer, err := l.core.Client.Ask(ctx, id, question); err == nil {
					mu.Lock()
					defer mu.Unlock()
					take(id, answer)
				}
			})
		}
	}
	ask(n.Neighbours())
	searching, stop := context.WithTimeout(ctx, neighbourTimeout/2)
	defer stop()
	ask(n.FindHolders(searching, dhtKey(name)))
	asking.Wait()
}

// resolveAmongNeighbours returns the manifest or the playlist that this peer has
// under a name, or else the latest that a neighbour has.
func (l *Lookup) resolveAmongNeighbours(ctx context.Context, name string) (file gateway.File, found bool) {
	look := func() bool {
		if file.Title = l.archive.ByName(name); file.Title == nil {
			file.Document, _ = l.archive.Playlist(name)
		} else if until := file.Title.UsableUntilUnixMs; until != 0 && time.Now().UnixMilli() >= until {
			file.Title = nil // its origin wants to be asked
		}
		return file.Title != nil || file.Document != nil
	}
	if look() {
		return file, true
	}
	question := &wire.Question{Kind: &wire.Question_Resolve{Resolve: &wire.Resolve{Name: name}}}
	l.askNeighbours(ctx, name, question, func(_ peer.ID, answer *wire.Answer) {
		// What no proxy signed is dropped.
		if resolved := answer.GetResolved(); resolved.GetSignedDocument() != nil {
			_, _ = l.archive.AddPlaylist(resolved.SignedDocument)
		} else {
			_, _ = l.archive.AddManifest(resolved.GetManifest())
		}
	})
	found = look()
	return file, found
}

// locateAmongNeighbours takes each neighbour's word only for what it holds itself.
func (l *Lookup) locateAmongNeighbours(ctx context.Context, name string, question *wire.Question) *wire.Located {
	all := &wire.Located{}
	l.askNeighbours(ctx, name, question, func(id peer.ID, answer *wire.Answer) {
		if found := answer.GetLocated(); l.archive.AddLocated(found) == nil && len(found.GetHolders()) == 1 {
			own := found.Holders[0]
			all.Holders = append(all.Holders, &wire.Holder{Contact: &wire.Contact{Id: []byte(id)}, Chunks: own.Chunks, Rate: own.Rate})
		}
	})
	return all
}

// Answer tells a neighbour without a proxy, or a proxy that has never heard of
// a title, what this peer has of it.
func (l *Lookup) Answer(_ context.Context, from node.Member, question *wire.Question) (*wire.Answer, error) {
	miss := &wire.Failure{Cause: wire.Cause_CAUSE_MISS}
	upload := l.lender.Upload()
	if !l.lender.TalksTo(from) || upload == 0 {
		return nil, miss
	}
	if resolve := question.GetResolve(); resolve != nil {
		resolved := &wire.Resolved{}
		if title := l.archive.ByName(resolve.Name); title != nil {
			resolved.Manifest = l.archive.Signed(title.ID())
		} else if _, resolved.SignedDocument = l.archive.Playlist(resolve.Name); resolved.SignedDocument == nil {
			return nil, miss
		}
		return &wire.Answer{Kind: &wire.Answer_Resolved{Resolved: resolved}}, nil
	}
	locate := question.GetLocate()
	id, err := wire.DecodeTitleID(locate.GetTitle())
	if err != nil || locate.Page >= wire.MaxChunks/wire.PageChunks {
		return nil, wire.Fail(wire.Cause_CAUSE_REFUSED, "a peer answers only Resolve and Locate")
	}
	found := &wire.Located{Pages: l.archive.SignedPages(id, int(locate.Page), chunk.DecodeBits(locate.NeedCids))}
	if locate.HaveRevision == 0 {
		found.Manifest = l.archive.Signed(id)
	}
	if held := l.core.Store.Page(id, int(locate.Page)).Bytes(); len(held) > 0 {
		found.Holders = []*wire.Holder{{Chunks: held, Rate: max(0, upload)}}
	}
	return &wire.Answer{Kind: &wire.Answer_Located{Located: found}}, nil
}
