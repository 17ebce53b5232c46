// Package supply finds things. It turns a player's request into the current version
// of a file (resolve.go, discover.go, reuse.go), a playlist (documents.go) or a response
// that passes through (pass.go), and asks a guarded origin about each viewer (admit.go).
// It says who holds a page (locate.go), gets a chunk in
// the order of resort (obtain.go), and keeps each title's keeper up to date (announce.go).
package supply

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/access"
	"github.com/copacc/copacc/proxy/internal/fanout"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/sharing"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// BackgroundDue puts work that nobody is waiting for behind every viewer's.
const BackgroundDue = 5 * time.Minute

// Network is what supply needs of the swarm.
type Network interface {
	Ask(ctx context.Context, to peer.ID, question *wire.Question) (*wire.Answer, error)
	AskFor(ctx context.Context, to peer.ID, question *wire.Question) (*wire.Answer, io.ReadCloser, error)
	Get(ctx context.Context, from peer.ID, want exchange.Want) (*chunk.Chunk, wire.Via, error)
	Sign(proto.Message) (*wire.Signed, error)
	Vouched(s *wire.Signed, into proto.Message) error
	Proxies() []peer.ID
	Swarm() peer.ID
}

// Config sets up a Supply.
type Config struct {
	process.Env
	Network Network
	// Name is the proxy's, as its peers show it.
	Name string
	// Revalidate is how long a file counts as unchanged, unless its origin says.
	Revalidate func() time.Duration
	// Dir keeps the finished playlists.
	Dir     *datadir.Dir
	Store   *store.Store
	Titles  *titles.Table
	Members *members.Table
	Overlay *overlay.Overlay
	Holding *holding.Holding
	Sharing *sharing.Sharing
	News    *News
	// OnWant is told of each title that this neighborhood asks for.
	OnWant func(*titles.Title)
	// OnDeleted, if set, is told of each known file that its origin no longer has.
	OnDeleted func(name.Name)
}

// Supply finds titles and chunks.
type Supply struct {
	Config
	flights   flights[Resolution]
	documents *documents
	announcer *announcer
	shared    fanout.Table[sharedHead]
	bypass    bypass
	mirrored  mirrorTable
	streaks   streaks
	grants    *access.Table
	naming    [64]sync.Mutex

	mu        sync.Mutex
	consulted map[page]*consultation
}

// New returns a Supply, which announces nothing until Run.
func New(config Config) *Supply {
	s := &Supply{Config: config, consulted: map[page]*consultation{}, grants: access.New(config.Env)}
	s.documents = &documents{Config: &s.Config, notes: map[name.Name]note{}}
	s.announcer = &announcer{Config: &s.Config, recall: s.recall, epochs: map[peer.ID]uint32{}, told: map[wire.TitleID]*told{}}
	return s
}

// Run keeps the keepers up to date until the proxy stops.
func (s *Supply) Run() { s.announcer.run() }

// Receive takes in what another proxy announces to this one as a keeper.
func (s *Supply) Receive(from peer.ID, message *wire.Announce) error {
	return s.announcer.receive(from, message)
}

// keepPrefix has the start of a title held that this neighborhood asks for.
func (s *Supply) keepPrefix(t *titles.Title) {
	s.OnWant(t)
	s.Holding.KeepPrefix(t)
}
