package proxytest

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/store"
	"github.com/copacc/copacc/proxy/internal/catalog"
	"github.com/copacc/copacc/proxy/internal/holding"
	"github.com/copacc/copacc/proxy/internal/members"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/overlay"
	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

// ChunkSize is that of every title.
const ChunkSize = wire.DefaultChunkSize

// Hub is the lower parts of one proxy. Their callbacks do nothing until a test sets them.
type Hub struct {
	process.Env
	Name    string
	Network Network
	Dir     *datadir.Dir
	Store   *store.Store
	Titles  *titles.Table
	Members *members.Table
	Overlay *overlay.Overlay
	Pins    *holding.Pins
	Holding *holding.Holding

	// Answer takes the questions that hubs put to this one, and Obtain their wants.
	// At first it answers nothing, and serves its disk alone.
	Answer func(ctx context.Context, from peer.ID, question *wire.Question) (*wire.Answer, error)
	Obtain func(ctx context.Context, from peer.ID, want exchange.Want) (*chunk.Chunk, wire.Via, error)
	// OnHoldings is told when the disk or a desktop gains or loses chunks.
	OnHoldings func(wire.TitleID)
	// Unreachable makes calls to it fail while it stays in the view.
	Unreachable atomic.Bool
	// Uplink counts the bytes that it has read from the library.
	Uplink atomic.Int64
	// Stop stops it, as the end of the test does.
	Stop func()

	swarm *Swarm
	epoch uint32
	saved map[string]members.History
}

// Hub starts a hub whose disk holds so many chunks.
func (s *Swarm) Hub(chunks int) *Hub {
	s.Helper()
	return s.start(&Hub{Name: fmt.Sprint("hub ", len(s.hubs)+1)}, s.TempDir(), int64(chunks)*ChunkSize)
}

// Restart stops a hub, and returns another on its data directory.
func (h *Hub) Restart() *Hub {
	h.swarm.Helper()
	limit := h.Store.Usage().Limit
	h.Stop()
	return h.swarm.start(&Hub{Name: h.Name, saved: h.saved}, h.Dir.Path, limit)
}

func (s *Swarm) start(h *Hub, path string, limit int64) *Hub {
	s.Helper()
	var err error
	h.Dir, err = datadir.Open(path, "coproxy")
	s.Must(err)
	self, err := peer.IDFromPrivateKey(h.Dir.Key)
	s.Must(err)

	ctx, cancel := context.WithCancel(context.Background())
	var starting sync.Mutex
	var workers sync.WaitGroup
	s.starts++
	h.swarm, h.epoch, h.Network = s, s.starts, Network{s, h}
	h.Env = process.Env{
		Self: self, Started: time.Now(), Log: slog.New(slog.DiscardHandler), Ctx: ctx,
		Sleep: func(d time.Duration, wake <-chan struct{}) bool { return daemon.Sleep(ctx, d, wake) },
		Go: func(work func()) bool {
			starting.Lock()
			defer starting.Unlock()
			if ctx.Err() != nil {
				return false
			}
			workers.Go(work)
			return true
		},
	}
	h.build(limit)
	h.Stop = sync.OnceFunc(func() {
		starting.Lock()
		cancel()
		starting.Unlock()
		s.publish()
		h.Titles.Libraries.Close()
		workers.Wait()
		h.Holding.Recent.Clear()
		s.Must(h.Store.Close())
		s.Must(h.Dir.Close())
	})
	s.Cleanup(h.Stop)

	s.mu.Lock()
	if at := slices.IndexFunc(s.hubs, func(old *Hub) bool { return old.Self == self }); at >= 0 {
		s.hubs[at] = h
	} else {
		s.hubs = append(s.hubs, h)
	}
	s.mu.Unlock()
	s.publish()
	synctest.Wait() // the others have had their first try before the test sets the callbacks
	return h
}

func (h *Hub) build(limit int64) {
	s := h.swarm
	h.OnHoldings = func(wire.TitleID) {}
	h.Answer = func(context.Context, peer.ID, *wire.Question) (*wire.Answer, error) { return nil, errUnreachable }
	h.Obtain = func(_ context.Context, _ peer.ID, want exchange.Want) (*chunk.Chunk, wire.Via, error) {
		got, err := h.Store.Get(want.Key)
		if err != nil {
			return nil, 0, errMiss
		}
		return got, wire.Via_VIA_DISK, nil
	}
	library, err := origin.New(origin.Config{Name: "films", Location: s.library, Log: h.Log, OnRead: func(bytes int) { h.Uplink.Add(int64(bytes)) }})
	s.Must(err)
	records, err := catalog.Open(h.Dir.DB, filepath.Join(h.Dir.Path, "copacc.cids"))
	s.Must(err)
	libraries := &titles.Libraries{}
	libraries.Set(map[string]*origin.Library{"films": library})
	h.Titles = titles.New(titles.Config{
		Env: h.Env, Catalog: records, Libraries: libraries, Sign: h.Network.Sign,
		OnAmend: func(wire.TitleID) {}, OnRetire: func(wire.TitleID) {},
	})
	h.Members, err = members.New(members.Config{
		Env: h.Env, Network: h.Network, Saved: h.saved,
		Save:     func(all map[string]members.History) error { h.saved = all; return nil },
		Layout:   func() *wire.Layout { return h.Pins.Layout() },
		Share:    func(id peer.ID) chunk.Sets { return h.Pins.Share(id) },
		Account:  func(peer.ID) *wire.Account { return nil },
		Channel:  func(peer.ID) *wire.Channel { return nil },
		OnChange: func() {}, OnSource: func() {}, OnHoldings: func(id wire.TitleID) { h.OnHoldings(id) },
		OnFirm:    func(id wire.TitleID) { h.Holding.Pool.Changed(id) },
		OnViewing: func(peer.ID, *wire.Viewing, *wire.Viewing) {}, OnTraffic: func(*wire.Traffic) {},
	})
	s.Must(err)
	h.Pins, err = holding.LoadPins(holding.PinsConfig{
		Env: h.Env, State: h, Dir: h.Dir, OnApply: h.Members.Notify,
		OpenStore: func(pinned chunk.Sets) (*store.Store, error) {
			return store.Open(filepath.Join(h.Dir.Path, "copacc.chunks"), store.Options{
				Limit: limit, Pinned: pinned, Log: h.Log, OnChange: func(key chunk.Key, _ bool) {
					h.OnHoldings(key.Title)
					h.Holding.Pool.Changed(key.Title)
				},
			})
		},
	})
	s.Must(err)
	h.Store = h.Pins.Store
	h.Overlay = overlay.New(overlay.Config{
		Env: h.Env, Cluster: h.Network, Send: h.Network.Ask,
		Answer: func(ctx context.Context, question *wire.Question) (*wire.Answer, error) {
			return h.Answer(ctx, h.Self, question)
		},
	})
	h.Holding = holding.New(holding.Config{
		Env: h.Env, Network: h.Network, Store: h.Store, Pins: h.Pins, Titles: h.Titles, Members: h.Members, Overlay: h.Overlay,
		OnCID: func(chunk.Key) {}, OnEnter: func(*titles.Title, int, *chunk.Chunk, wire.Via) {},
	})
}

// LoadMessage reads a value of hard state.
func (h *Hub) LoadMessage(key string, m proto.Message) error {
	value, err := h.Dir.Get("state", key)
	if err != nil {
		return err
	}
	return proto.Unmarshal(value, m)
}

// SaveMessage saves a value of hard state.
func (h *Hub) SaveMessage(key string, m proto.Message) error {
	value, err := proto.Marshal(m)
	if err != nil {
		return err
	}
	return h.Dir.Put("state", key, value)
}

// Record describes a film whose chunks play for a second each.
func Record(number byte, chunks int) *wire.Record {
	id := wire.TitleID{number}
	return &wire.Record{Manifest: &wire.Manifest{
		Title: id[:], Name: fmt.Sprint("films/", number), Size: int64(chunks) * ChunkSize, ChunkSize: ChunkSize,
		Revision: titles.RevisionIndexed, SeenUnixMs: 1, Timeline: &wire.Timeline{DurationMs: int64(chunks) * 1000},
	}}
}

// Film has the hub know the film that Record describes. Its neighborhood has asked for it.
func (h *Hub) Film(number byte, chunks int) *titles.Title {
	h.swarm.Helper()
	h.swarm.Must(h.Titles.Save(Record(number, chunks)))
	t := h.Titles.Get(wire.TitleID{number})
	t.Want(nil)
	return t
}

// Chunk returns the bytes of a chunk of any such film.
func Chunk(key chunk.Key) *chunk.Chunk {
	return chunk.Of(binary.AppendUvarint(append(make([]byte, 0, ChunkSize), key.Title[:]...), uint64(key.Index))[:ChunkSize])
}

// Pass has a film's chunks in [from, to) come from the origin, and waits until they are placed.
func (h *Hub) Pass(t *titles.Title, from, to int) {
	h.swarm.Helper()
	for index := from; index < to; index++ {
		c := Chunk(t.Key(index))
		h.Holding.Pass(h.Ctx, t, index, c, wire.Via_VIA_ORIGIN)
		c.Release()
	}
	h.swarm.Must(h.Holding.Deliveries.Settle(h.Ctx, t.ID))
}

// Share gives a holder a title's chunks in [from, to).
func Share(holder peer.ID, title wire.TitleID, from, to int) *wire.Share {
	return &wire.Share{Holder: []byte(holder), Chunks: []*wire.Holding{chunk.Span(from, to).Holding(title)}}
}

// Plan puts the next plan in force.
func (h *Hub) Plan(shares ...*wire.Share) {
	h.swarm.Helper()
	layout := &wire.Layout{Term: 1, Version: h.Pins.Layout().Version + 1, Shares: shares, UncachedCost: 1}
	for _, share := range shares {
		layout.Titles = append(layout.Titles, &wire.PlannedTitle{Title: share.Chunks[0].Title, KnownBy: []byte(h.Self)})
	}
	h.swarm.Must(h.Pins.Apply(layout))
}
