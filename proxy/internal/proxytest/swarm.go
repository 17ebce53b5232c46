// Package proxytest gives a part of the proxy the real parts below it, from titles up
// to holding, in virtual time. The network, the election and the peers are stand-ins.
package proxytest

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/proxy/internal/cluster"
	"github.com/copacc/copacc/wire"
)

// Swarm is some hubs and desktops that call each other directly.
type Swarm struct {
	*testing.T
	// library is the directory that all hubs have as "films".
	library string

	mu       sync.Mutex
	hubs     []*Hub
	desktops map[peer.ID]*Desktop
	view     *cluster.View
	changed  chan struct{}
	starts   uint32
}

// Run runs a story in virtual time.
func Run(t *testing.T, story func(s *Swarm)) {
	t.Helper()
	testenv.VirtualTime(t, func(t *testing.T) {
		s := &Swarm{T: t, library: t.TempDir(), desktops: map[peer.ID]*Desktop{}, changed: make(chan struct{})}
		s.publish()
		story(s)
	})
}

// Must ends the test at an error.
func (s *Swarm) Must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// After lets some time pass, and all that is then due happen.
func (s *Swarm) After(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// Path returns where the library has a file.
func (s *Swarm) Path(file string) string { return filepath.Join(s.library, file) }

// Publish puts a file in the library, as if it had been written a minute ago.
func (s *Swarm) Publish(file string, data []byte) {
	s.Helper()
	written := time.Now().Add(-time.Minute)
	s.Must(os.WriteFile(s.Path(file), data, 0o600))
	s.Must(os.Chtimes(s.Path(file), written, written))
}

// publish makes a view of the hubs that run, in which the oldest coordinates.
func (s *Swarm) publish() {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.changed)
	s.changed = make(chan struct{})
	s.view = &cluster.View{Term: 1, Changed: s.changed}
	for _, h := range slices.Backward(s.hubs) {
		if h.Ctx.Err() == nil {
			s.view.Coordinator = h.Self
			s.view.Members = append(s.view.Members, &wire.ProxyState{Id: []byte(h.Self), Name: h.Name, Epoch: h.epoch, Libraries: []string{"films"}})
		}
	}
	slices.SortFunc(s.view.Members, func(a, b *wire.ProxyState) int { return slices.Compare(a.Id, b.Id) })
}

// View returns the view that all hubs share.
func (s *Swarm) View() *cluster.View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.view
}

// While returns a context that also ends when a hub stops.
func (s *Swarm) While(ctx context.Context, id peer.ID) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	h := s.Find(id)
	if h == nil {
		cancel()
		return ctx, cancel
	}
	stop := context.AfterFunc(h.Ctx, cancel)
	return ctx, func() { stop(); cancel() }
}

// Find returns the hub with an ID, running or not, or nil.
func (s *Swarm) Find(id peer.ID) *Hub {
	s.mu.Lock()
	defer s.mu.Unlock()
	if at := slices.IndexFunc(s.hubs, func(h *Hub) bool { return h.Self == id }); at >= 0 {
		return s.hubs[at]
	}
	return nil
}

func (s *Swarm) desktop(id peer.ID) *Desktop {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.desktops[id]
}
