// Package lookup finds titles, their CIDs and their holders for a peer: through
// its proxy, or among its neighbours while it has none.
package lookup

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/fetch"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/peer/internal/archive"
	"github.com/copacc/copacc/peer/internal/home"
	"github.com/copacc/copacc/wire"
)

const (
	// locateTimeout bounds a question that needs no origin.
	locateTimeout = 5 * time.Second
	// A proxy that never answers within nearby is distant.
	nearby = 100 * time.Millisecond
	// addressLife is how long a holder's addresses are used before they are asked for again.
	addressLife = 5 * time.Minute
)

// Home is the peer's attachment to a proxy. Each method returns the attachment or
// the reason for none: State at once, Await when that is known, and Retry after
// another try.
type Home interface {
	State() (*home.Attachment, error)
	Await(ctx context.Context) (*home.Attachment, error)
	Retry(ctx context.Context) (*home.Attachment, error)
}

// Lender says whom the peer serves, and how fast.
type Lender interface {
	TalksTo(node.Member) bool
	Upload() int64
}

// Lookup is the fetcher's Network and the gateway's Library.
type Lookup struct {
	core    *daemon.Core
	archive *archive.Archive
	home    Home
	lender  Lender
	private bool
	// near is the latest attachment over which a question was answered quickly.
	near atomic.Pointer[home.Attachment]

	mu sync.Mutex
	// learned says when the addresses of each holder were learned.
	learned map[peer.ID]time.Time
}

// New returns a Lookup that files what it learns in an archive. A private one
// talks only to proxies.
func New(core *daemon.Core, a *archive.Archive, h Home, lender Lender, private bool) *Lookup {
	return &Lookup{core: core, archive: a, home: h, lender: lender, private: private, learned: map[peer.ID]time.Time{}}
}

// errNoProxy wraps the reason why a peer has nobody to ask.
type errNoProxy struct{ error }

func (e errNoProxy) Unwrap() error { return e.error }

// detached reports whether err leaves a peer to ask its neighbours.
func detached(err error) bool {
	_, none := errors.AsType[errNoProxy](err)
	return none && !home.Excluded(err)
}

// ask puts a question to the home proxy, and to the next if that one goes.
func (l *Lookup) ask(ctx context.Context, question *wire.Question) (*wire.Answer, error) {
	answer, _, err := l.askFor(ctx, question) // only a Resolve brings a body
	return answer, err
}

func (l *Lookup) askFor(ctx context.Context, question *wire.Question) (answer *wire.Answer, body io.ReadCloser, err error) {
	for range 3 {
		current, problem := l.home.Await(ctx)
		if ctx.Err() != nil {
			return nil, nil, ctx.Err()
		} else if current == nil {
			return nil, nil, errNoProxy{problem}
		}
		asking, cancel := context.WithCancel(ctx)
		stop := context.AfterFunc(current.Ctx, cancel)
		began := time.Now()
		answer, body, err = l.core.Client.AskFor(asking, current.Proxy, question)
		if err == nil && time.Since(began) < nearby {
			l.near.Store(current)
		}
		stop()
		cancel()
		if _, answered := errors.AsType[*wire.Failure](err); err == nil || answered {
			break
		}
		// Give the home stream a moment to notice what this call has.
		l.core.Sleep(200*time.Millisecond, current.Ctx.Done())
	}
	return answer, body, err
}

// Resolve finds the current version of a file. player may be nil.
func (l *Lookup) Resolve(ctx context.Context, name string, player *wire.Request) (file gateway.File, err error) {
	have := l.archive.ByName(name)
	resolve := &wire.Resolve{Name: name, Request: player}
	if have != nil {
		resolve.HaveTitle, resolve.HaveRevision, resolve.HaveUsableUntil = have.Title, have.Revision, have.UsableUntilUnixMs
	}
	question := &wire.Question{Kind: &wire.Question_Resolve{Resolve: resolve}}
	answer, body, err := l.askFor(ctx, question)
	if detached(err) {
		if file, found := l.resolveAmongNeighbours(ctx, name); found {
			return file, nil
		}
		if current, _ := l.home.Retry(ctx); current != nil {
			answer, body, err = l.askFor(ctx, question)
		}
	}
	resolved := answer.GetResolved()
	file = gateway.File{Document: resolved.GetDocument(), Body: body, Refusal: resolved.GetRefusal(), Address: resolved.GetAddress(), Grant: resolved.GetGrant()}
	if head := resolved.GetHead(); head != nil {
		file.Status, file.Header = int(head.Status), exchange.Header(head.Fields)
	}
	switch {
	case err != nil || file.Refusal != nil:
		// What its origin has withdrawn is not played without a proxy either.
		failure, _ := errors.AsType[*wire.Failure](cmp.Or(err, error(file.Refusal)))
		if cause := failure.GetCause(); cause == wire.Cause_CAUSE_NOT_FOUND || cause == wire.Cause_CAUSE_REFUSED {
			l.archive.Forget(name)
		}
	case resolved.GetSignedDocument() != nil:
		file.Document, err = l.archive.AddPlaylist(resolved.SignedDocument)
	case file.Document != nil || body != nil:
		if file.Status == http.StatusOK && file.Header.Get("Cache-Control") != "" {
			l.archive.Forget(name)
		}
	case resolved.GetManifest() == nil && have != nil:
		file.Title = have
	default:
		file.Title, err = l.archive.AddManifest(resolved.GetManifest())
	}
	return file, err
}

// Upstream returns the home proxy.
func (l *Lookup) Upstream() peer.ID {
	if current, _ := l.home.State(); current != nil {
		return current.Proxy
	}
	return ""
}

// Distant reports whether a round trip to the home proxy is a noticeable wait.
func (l *Lookup) Distant() bool {
	current, _ := l.home.State()
	return current != nil && current != l.near.Load()
}

// Get fetches a chunk, and tells the proxy of a holder that sends a bad one.
func (l *Lookup) Get(ctx context.Context, from fetch.Source, want exchange.Want) (*chunk.Chunk, wire.Via, error) {
	core := l.core
	if current, _ := l.home.State(); current != nil && current.Proxy == from.ID {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(current.Ctx, cancel)()
	}
	got, via, err := core.Client.Get(ctx, from.ID, want)
	if errors.Is(err, exchange.ErrBadChunk) {
		core.Log.Warn("a holder sent a bad chunk", "holder", from.ID, "chunk", want.Key)
		core.Go(func() {
			ctx, cancel := context.WithTimeout(core.Ctx, locateTimeout)
			defer cancel()
			accuse := &wire.Accuse{Holder: []byte(from.ID), Title: want.Key.Title[:], Index: uint32(want.Key.Index)}
			_, _ = l.ask(ctx, &wire.Question{Kind: &wire.Question_Accuse{Accuse: accuse}}) // the fetcher avoids the holder anyway
		})
	} else if _, answered := errors.AsType[*wire.Failure](err); err != nil && !answered && ctx.Err() == nil {
		l.expire(from.ID)
	}
	return got, via, err
}

// Locate finds a page's CIDs and holders.
func (l *Lookup) Locate(ctx context.Context, m *wire.Manifest, number int, known *fetch.Page) (*fetch.Page, error) {
	ctx, cancel := context.WithTimeout(ctx, locateTimeout)
	defer cancel()
	cids := l.archive.CIDs(m.ID(), number)
	locate := &wire.Locate{
		Title: m.Title, Page: uint32(number), NeedCids: cids.Unknown(m, number).Bytes(), HaveRevision: m.Revision,
		NeedAddrs: known == nil,
	}
	found, err := l.locate(ctx, m, locate)
	if err == nil && !locate.NeedAddrs && slices.ContainsFunc(found.Holders, l.needsAddrs) {
		cids = l.archive.CIDs(m.ID(), number)
		locate.NeedCids, locate.NeedAddrs = cids.Unknown(m, number).Bytes(), true
		found, err = l.locate(ctx, m, locate)
	}
	if err != nil {
		return nil, err
	}

	cids = l.archive.CIDs(m.ID(), number)
	page := &fetch.Page{CIDs: cids[:]}
	if title := l.archive.ByID(m.ID()); title != nil && title.Revision > m.Revision {
		page.Manifest = title.Manifest
	}
	for _, holder := range found.Holders {
		id, err := l.learn(holder)
		proxy := l.core.Node.IsProxy(id)
		if err == nil && id != l.core.Node.ID() && (proxy || !l.private) {
			page.Holders = append(page.Holders, fetch.Holder{
				Source: fetch.Source{ID: id, Reach: holder.Reach, Proxy: proxy},
				Chunks: chunk.DecodeBits(holder.Chunks), Rate: max(0, holder.Rate),
			})
		}
	}
	return page, nil
}

// Complete files what the archive lacks for the held chunks of a page, and
// reports whether it had to ask.
func (l *Lookup) Complete(ctx context.Context, id wire.TitleID, number int, held chunk.Bits) (asked bool, err error) {
	title, need := l.archive.ByID(id), l.archive.Lacks(id, number, held)
	if held == (chunk.Bits{}) || title != nil && need == (chunk.Bits{}) {
		return false, nil
	}
	locate := &wire.Locate{Title: id[:], Page: uint32(number), NeedCids: need.Bytes(), SkipHolders: true}
	var m *wire.Manifest
	if title != nil {
		m, locate.HaveRevision = title.Manifest, title.Revision
	}
	ctx, cancel := context.WithTimeout(ctx, locateTimeout)
	defer cancel()
	_, err = l.locate(ctx, m, locate)
	return true, err
}

// locate asks one Locate, and files the manifest and the pages that come back.
// m may be nil.
func (l *Lookup) locate(ctx context.Context, m *wire.Manifest, locate *wire.Locate) (*wire.Located, error) {
	question := &wire.Question{Kind: &wire.Question_Locate{Locate: locate}}
	answer, err := l.ask(ctx, question)
	if wire.CauseOf(err) == wire.Cause_CAUSE_MISS && m != nil {
		locate.Name = m.Name
		answer, err = l.ask(ctx, question)
	}
	if detached(err) && m != nil {
		return l.locateAmongNeighbours(ctx, m.Name, question), nil
	} else if err != nil {
		return nil, err
	}
	found := answer.GetLocated()
	if found == nil {
		return nil, errors.New("the proxy answered another question")
	}
	return found, l.archive.AddLocated(found)
}

// needsAddrs reports whether a holder's addresses need asking for.
func (l *Lookup) needsAddrs(holder *wire.Holder) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(holder.GetContact().GetAddrs()) == 0 &&
		time.Since(l.learned[peer.ID(holder.GetContact().GetId())]) > addressLife
}

// learn remembers a holder's name and addresses, if they came with it.
func (l *Lookup) learn(holder *wire.Holder) (peer.ID, error) {
	if len(holder.GetContact().GetAddrs()) == 0 && holder.Name == "" {
		return peer.IDFromBytes(holder.GetContact().GetId())
	}
	id, err := l.core.Node.Learn(holder.Contact)
	if err == nil {
		l.core.Node.SetName(id, holder.Name)
		l.mu.Lock()
		defer l.mu.Unlock()
		maps.DeleteFunc(l.learned, func(_ peer.ID, at time.Time) bool { return time.Since(at) > addressLife })
		l.learned[id] = time.Now()
	}
	return id, err
}

// expire has a holder's addresses asked for again.
func (l *Lookup) expire(id peer.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.learned, id)
}

// NameOf returns the name that a holder goes by, or "".
func (l *Lookup) NameOf(id string) string {
	decoded, _ := peer.Decode(id) // no ID, no name
	return l.core.Node.NameOf(decoded)
}
