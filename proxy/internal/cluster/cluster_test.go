package cluster

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

// overlay is some proxies, the last the strongest, whose calls reach only those
// on the same side.
type overlay struct {
	ids      []peer.ID
	clusters []*Cluster

	mu    sync.Mutex
	sides []int
	bytes int
}

type directory struct {
	*overlay
	id peer.ID
}

func (d directory) ID() peer.ID                  { return d.id }
func (d directory) Proxies() []peer.ID           { return d.ids }
func (directory) Roster() *wire.Roster           { return nil }
func (directory) Merge(*wire.Roster) error       { return nil }
func (directory) RosterChanged() <-chan struct{} { return nil }

func newOverlay(t *testing.T, count int) *overlay {
	o := &overlay{sides: make([]int, count)}
	for i := range count {
		id := peer.ID(rune('z' - i))
		o.ids = append(o.ids, id)
		o.clusters = append(o.clusters, New(Config{
			Directory: directory{o, id}, Log: slog.New(slog.DiscardHandler), Term: &wire.Term{}, SaveTerm: func(*wire.Term) error { return nil },
			Self: func() *wire.ProxyState { return &wire.ProxyState{Strength: uint64(i)} },
			Call: func(ctx context.Context, to peer.ID, call *wire.ClusterCall) (*wire.ClusterReply, error) {
				return o.call(ctx, i, slices.Index(o.ids, to), call)
			},
		}))
	}
	var running sync.WaitGroup
	for _, c := range o.clusters {
		running.Go(func() { c.Run(t.Context()) })
	}
	t.Cleanup(running.Wait)
	return o
}

func (o *overlay) call(ctx context.Context, from, to int, call *wire.ClusterCall) (*wire.ClusterReply, error) {
	time.Sleep(time.Duration(1+from) * time.Millisecond)
	o.mu.Lock()
	apart := o.sides[from] != o.sides[to]
	o.mu.Unlock()
	if apart {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	reply, err := o.clusters[to].Answer(ctx, o.ids[from], call)
	o.mu.Lock()
	defer o.mu.Unlock()
	o.bytes += proto.Size(call) + proto.Size(reply)
	return reply, err
}

// divide puts the proxies on sides, and checks that after ten seconds each side
// follows its strongest. It returns the highest term.
func (o *overlay) divide(t *testing.T, sides ...int) (term uint64) {
	t.Helper()
	o.mu.Lock()
	o.sides = sides
	o.mu.Unlock()
	time.Sleep(10 * time.Second)
	for i, c := range o.clusters {
		strongest, size := 0, 0
		for j, side := range sides {
			if side == sides[i] {
				strongest, size = j, size+1
			}
		}
		view := c.View()
		if term = max(term, view.Term); view.Coordinator != o.ids[strongest] || len(view.Members) != size || view.Term != o.clusters[strongest].View().Term {
			t.Fatalf("with sides %v, proxy %d follows %d in term %d, and sees %d", sides, i, slices.Index(o.ids, view.Coordinator), view.Term, len(view.Members))
		}
	}
	return term
}

func TestEachSideOfAnyPartitionFollowsItsStrongestWithinTenSeconds(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		o, random := newOverlay(t, 6), rand.New(rand.NewPCG(1, 1))
		for range 200 {
			sides := make([]int, 6)
			for i := range sides {
				sides[i] = random.IntN(3)
			}
			o.divide(t, sides...)
			time.Sleep(time.Duration(random.IntN(2000)) * time.Millisecond)
			if random.IntN(2) == 0 {
				o.divide(t, make([]int, 6)...)
			}
		}
	})
}

func TestAMergerHasALaterTermThanBothHalves(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		o := newOverlay(t, 4)
		whole := o.divide(t, 0, 0, 0, 0)
		waiting, cancel := o.clusters[0].While(t.Context(), o.ids[3])
		defer cancel()
		apart := o.divide(t, 0, 0, 1, 1)
		if merged := o.divide(t, 0, 0, 0, 0); apart <= whole || merged <= apart || waiting.Err() == nil {
			t.Errorf("the terms are %d, %d and %d, and a wait for the other half ended with %v", whole, apart, merged, waiting.Err())
		}
	})
}

func TestTwentyIdleProxiesSayLittle(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		o := newOverlay(t, 20)
		term := o.divide(t, make([]int, 20)...)
		time.Sleep(10 * time.Minute)
		later := o.divide(t, make([]int, 20)...)
		o.mu.Lock()
		defer o.mu.Unlock()
		if each := o.bytes / 20 / 620; each > 50 || later != term {
			t.Errorf("each says %d bytes a second, and the term went from %d to %d", each, term, later)
		}
	})
}

func TestAnIntroducedProxyIsInEveryView(t *testing.T) {
	for newcomer := range 4 {
		testenv.VirtualTime(t, func(t *testing.T) {
			o := newOverlay(t, 4)
			o.mu.Lock()
			o.sides[newcomer] = 1
			o.mu.Unlock()
			time.Sleep(20*time.Second + 300*time.Millisecond)
			o.mu.Lock()
			o.sides[newcomer] = 0
			o.mu.Unlock()
			o.clusters[newcomer].Introduce(t.Context())
			for i, c := range o.clusters {
				if view := c.View(); len(view.Members) != 4 {
					t.Errorf("after the introduction of %d, %d sees %d proxies", newcomer, i, len(view.Members))
				}
			}
		})
	}
}
