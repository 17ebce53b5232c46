package supply_test

import (
	"bytes"
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/proxy/internal/sharing"
	"github.com/copacc/copacc/proxy/internal/supply"
	"github.com/copacc/copacc/proxy/internal/titles"
	"github.com/copacc/copacc/wire"
)

const (
	revalidate = time.Hour
	// forget outlasts a proxy's memory of the chunks that have passed through it.
	forget = time.Minute
	viewer = peer.ID("viewer")
)

// site is a hub with its supply. The tests reach the supply only through this file.
type site struct {
	*proxytest.Hub
	swarm  *proxytest.Swarm
	supply *supply.Supply
}

func open(s *proxytest.Swarm, h *proxytest.Hub) site {
	s.Helper()
	shared, err := sharing.New(sharing.Config{
		Env: h.Env, Network: h.Network, Store: h.Store, Pins: h.Pins, Recent: h.Holding.Recent, Titles: h.Titles, Members: h.Members, Overlay: h.Overlay,
	})
	s.Must(err)
	news := supply.NewNews()
	h.OnHoldings, h.Members.OnSource, h.Titles.OnAmend, h.Holding.OnCID = news.HoldingsChanged, news.AllChanged, news.RecordChanged, news.CIDSeen
	part := supply.New(supply.Config{
		Env: h.Env, Network: h.Network, Revalidate: func() time.Duration { return revalidate }, Dir: h.Dir, Store: h.Store, Titles: h.Titles, Members: h.Members,
		Overlay: h.Overlay, Holding: h.Holding, Sharing: shared, News: news, OnWant: func(*titles.Title) {},
	})
	h.Obtain = func(ctx context.Context, from peer.ID, want exchange.Want) (*chunk.Chunk, wire.Via, error) {
		return part.Obtain(ctx, node.Member{ID: from, Role: wire.Role_ROLE_PROXY}, want)
	}
	h.Answer = func(ctx context.Context, from peer.ID, q *wire.Question) (*wire.Answer, error) {
		switch asker := (node.Member{ID: from, Role: wire.Role_ROLE_PROXY}); {
		case q.GetResolve() != nil:
			resolved, _, err := part.AnswerResolve(ctx, asker, q.GetResolve())
			return &wire.Answer{Kind: &wire.Answer_Resolved{Resolved: resolved}}, err
		case q.GetLocate() != nil:
			located, err := part.AnswerLocate(ctx, asker, q.GetLocate())
			return &wire.Answer{Kind: &wire.Answer_Located{Located: located}}, err
		case q.GetAnnounce() != nil:
			return &wire.Answer{}, part.Receive(from, q.GetAnnounce())
		}
		return &wire.Answer{}, nil
	}
	h.Go(part.Run)
	s.After(0)
	return site{h, s, part}
}

// publish puts a film of four chunks in the library.
func publish(s *proxytest.Swarm, file string, seed byte) []byte {
	film := testenv.Bytes(seed, 4*proxytest.ChunkSize)
	s.Publish(file, film)
	return film
}

func (s site) resolve(file string) (supply.Resolution, error) {
	return s.supply.Resolve(s.swarm.Context(), "films/"+file)
}

// get asks for a chunk as a peer does.
func (s site) get(key chunk.Key, reach wire.Reach) ([]byte, error) {
	want := exchange.Want{Key: key, Due: time.Now().Add(time.Minute), Reach: reach}
	got, _, err := s.supply.Obtain(s.swarm.Context(), node.Member{ID: viewer, Role: wire.Role_ROLE_PEER}, want)
	if err != nil {
		return nil, err
	}
	defer got.Release()
	return bytes.Clone(got.Data), nil
}

// locate asks about a title as a peer does that has been told that the proxy does not know it.
func (s site) locate(t *titles.Title) error {
	_, err := s.supply.AnswerLocate(s.swarm.Context(), node.Member{ID: viewer, Role: wire.Role_ROLE_PEER}, &wire.Locate{Title: t.ID[:], Name: t.Name.String()})
	return err
}

// watch reads a whole file, and fails the test unless that is the film.
func (s site) watch(file string, film []byte) *titles.Title {
	s.swarm.Helper()
	r, err := s.resolve(file)
	s.swarm.Must(err)
	var seen []byte
	for index := range r.Title.Current().Chunks() {
		data, err := s.get(r.Title.Key(index), wire.Reach_REACH_ORIGIN)
		s.swarm.Must(err)
		seen = append(seen, data...)
	}
	if !bytes.Equal(seen, film) {
		s.swarm.Fatalf("%s did not arrive intact", file)
	}
	return r.Title
}

// holders lists those whom a peer is told to ask for a title.
func (s site) holders(t *titles.Title, asker peer.ID) (ids []peer.ID) {
	for _, holder := range s.supply.HoldersFor(s.swarm.Context(), t, 0, asker, false) {
		ids = append(ids, peer.ID(holder.Contact.Id))
	}
	return ids
}

// expectCopies checks how many times some sites have read a film from the library.
func expectCopies(want int, film []byte, sites ...site) {
	sites[0].swarm.Helper()
	var read int64
	for _, s := range sites {
		read += s.Uplink.Load()
	}
	if read != int64(want*len(film)) {
		sites[0].swarm.Errorf("%.2f copies crossed the uplink, want %d", float64(read)/float64(len(film)), want)
	}
}
