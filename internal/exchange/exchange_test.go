package exchange

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/wire"
)

const (
	uncapped units.Rate = -1
	delay               = 10 * time.Millisecond
	size                = 50_000
)

// swarm is a proxy and three peers on a simulated network.
type swarm struct {
	*testing.T
	proxy, holder, viewer, other *node.Node
}

func inSwarm(t *testing.T, story func(s swarm)) {
	t.Helper()
	testenv.VirtualTime(t, func(t *testing.T) {
		const bits = 1_000_000_000
		network := nodetest.Simulate(t, delay)
		s := swarm{T: t, proxy: nodetest.Found(t, network.Config(t, wire.Role_ROLE_PROXY, bits, bits))}
		for _, n := range []**node.Node{&s.holder, &s.viewer, &s.other} {
			*n = nodetest.Join(t, s.proxy, network.Config(t, wire.Role_ROLE_PEER, bits, bits))
		}
		nodetest.Introduce(t, s.proxy, s.holder, s.viewer, s.other)
		story(s)
	})
}

func (s swarm) client(n *node.Node) *Client {
	c := NewClient(n, func(peer.ID, int) {})
	s.Cleanup(c.Close)
	return c
}

func content(index, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(index), byte(index >> 8)}).Read(data)
	return data
}

func wanted(index, size int, due time.Duration) Want {
	return Want{Key: chunk.Key{Index: index}, Size: size, CID: wire.Sum(content(index, size)), Due: time.Now().Add(due)}
}

// fullCache has every chunk, all of one size.
func fullCache(size int) Supplier {
	return Supplier{
		Local: func(_ node.Member, want Want) (*chunk.Chunk, error) {
			return chunk.Of(content(want.Key.Index, size)), nil
		},
		Sent: func(node.Member, int) {},
	}
}

// relay has nothing on its disk.
func relay(obtain func(ctx context.Context, want Want) (*chunk.Chunk, error)) Supplier {
	return Supplier{
		Local: func(node.Member, Want) (*chunk.Chunk, error) {
			return nil, wire.Fail(wire.Cause_CAUSE_MISS, "not here")
		},
		Obtain: func(ctx context.Context, _ node.Member, want Want) (*chunk.Chunk, wire.Via, error) {
			c, err := obtain(ctx, want)
			return c, wire.Via_VIA_ORIGIN, err
		},
		Sent: func(node.Member, int) {},
	}
}

// getAll asks for count chunks at once, and returns how long they took.
func (s swarm) getAll(c *Client, from *node.Node, count, size int, due time.Duration) time.Duration {
	began := time.Now()
	var getters sync.WaitGroup
	for index := range count {
		getters.Go(func() {
			got, _, err := c.Get(s.Context(), from.ID(), wanted(index, size, due))
			if err != nil || !bytes.Equal(got.Data, content(index, size)) {
				s.Errorf("chunk %d did not come: %v", index, err)
			}
			got.Release()
		})
	}
	getters.Wait()
	return time.Since(began)
}

// open returns a bare chunks stream on which count chunks have been asked for.
func (s swarm) open(from, to *node.Node, count int) network.Stream {
	stream, err := from.Open(s.Context(), to.ID(), wire.ProtocolChunks)
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = stream.Reset() })
	var frames []byte
	for i := range count {
		frames, _ = wire.AppendMessage(frames, &wire.Want{Seq: uint64(i + 1), Title: make([]byte, 16), Index: uint32(i)})
	}
	_, _ = stream.Write(frames) // a refusal shows on the next read
	return stream
}

func TestWholeChunksCrossLoopback(t *testing.T) {
	proxy, peers := nodetest.Swarm(t, 1)
	Serve(proxy, uncapped, fullCache(wire.DefaultChunkSize))
	var received atomic.Int64
	c := NewClient(peers[0], func(_ peer.ID, bytes int) { received.Add(int64(bytes)) })
	defer c.Close()
	swarm{T: t}.getAll(c, proxy, 40, wire.DefaultChunkSize, 0)
	if got := received.Load(); got != 40*wire.DefaultChunkSize {
		t.Errorf("counted %d bytes", got)
	}
}

func TestRequestsArePipelined(t *testing.T) {
	inSwarm(t, func(s swarm) {
		Serve(s.holder, uncapped, fullCache(100))
		c := s.client(s.viewer)
		s.getAll(c, s.holder, 1, 100, 0)
		if took := s.getAll(c, s.holder, 100, 100, 0); took > 8*delay {
			s.Errorf("100 chunks took %v, with a round trip of %v", took, 2*delay)
		}
		time.Sleep(2 * linkIdle)
		s.getAll(c, s.holder, 1, 100, 0)
	})
}

func TestBadChunksAreRefusedAndTheStreamGoesOn(t *testing.T) {
	for _, upload := range []units.Rate{uncapped, units.Mbit} {
		inSwarm(t, func(s swarm) {
			Serve(s.holder, upload, fullCache(size))
			c := s.client(s.viewer)
			otherBytes := wanted(1, size, 0)
			otherBytes.Key.Index = 2
			for _, want := range []Want{otherBytes, wanted(1, size-1, 0), wanted(1, size+1, 0)} {
				if _, _, err := c.Get(s.Context(), s.holder.ID(), want); !errors.Is(err, ErrBadChunk) {
					s.Errorf("a chunk of %d bytes: %v", want.Size, err)
				}
			}
			s.getAll(c, s.holder, 2, size, 0)
		})
	}
}

func TestOnlyAProxyNamesAChunkOrLooksFurther(t *testing.T) {
	inSwarm(t, func(s swarm) {
		Serve(s.holder, uncapped, fullCache(size))
		Serve(s.proxy, uncapped, relay(func(_ context.Context, want Want) (*chunk.Chunk, error) {
			time.Sleep(2 * silenceLimit) // a slow origin is no dead proxy
			return chunk.Of(content(want.Key.Index, size)), nil
		}))
		c, want := s.client(s.viewer), Want{Size: size}
		if _, _, err := c.Get(s.Context(), s.holder.ID(), want); err == nil {
			s.Error("a peer was believed")
		}
		if _, _, err := c.Get(s.Context(), s.proxy.ID(), want); wire.CauseOf(err) != wire.Cause_CAUSE_MISS {
			s.Errorf("from its disk: %v", err)
		}
		want.Reach = wire.Reach_REACH_ORIGIN
		got, via, err := c.Get(s.Context(), s.proxy.ID(), want)
		if err != nil || via != wire.Via_VIA_ORIGIN || got.CID != wire.Sum(content(0, size)) {
			s.Errorf("from the origin: %v, %v", via, err)
		}
	})
}

func TestCancellingStopsTheSending(t *testing.T) {
	inSwarm(t, func(s swarm) {
		var sent atomic.Int64
		supplier := fullCache(wire.DefaultChunkSize)
		supplier.Sent = func(_ node.Member, bytes int) { sent.Add(int64(bytes)) }
		Serve(s.holder, units.Mbit, supplier)
		ctx, cancel := context.WithTimeout(s.Context(), time.Second)
		defer cancel()
		want := wanted(0, wire.DefaultChunkSize, 0)
		want.Progress = &Progress{}
		_, _, err := s.client(s.viewer).Get(ctx, s.holder.ID(), want)
		time.Sleep(5 * time.Second)
		if !errors.Is(err, context.DeadlineExceeded) || sent.Load() > 150_000 {
			s.Errorf("sent %d bytes; %v", sent.Load(), err)
		}
		if got, spare := want.Progress.Received.Load(), want.Progress.SpareRate.Load(); got < 80_000 || spare != int64(units.Mbit) {
			s.Errorf("progress: %d bytes, %d to spare", got, spare)
		}
	})
}

func TestOnePeerCannotTieUpAProxy(t *testing.T) {
	inSwarm(t, func(s swarm) {
		var obtaining, later atomic.Int32
		server := Serve(s.proxy, uncapped, relay(func(ctx context.Context, _ Want) (*chunk.Chunk, error) {
			obtaining.Add(1)
			defer obtaining.Add(-1)
			<-ctx.Done()
			return nil, ctx.Err()
		}))
		c := s.client(s.viewer)
		ctx, cancel := context.WithCancel(s.Context())
		var getters sync.WaitGroup
		for range maxWants + 10 {
			getters.Go(func() {
				if _, _, err := c.Get(ctx, s.proxy.ID(), Want{Size: size, Reach: wire.Reach_REACH_ORIGIN, Due: time.Now().Add(time.Minute)}); wire.CauseOf(err) == wire.Cause_CAUSE_LATER {
					later.Add(1)
				}
			})
		}
		time.Sleep(time.Second)
		if obtaining.Load() != maxObtainedForPeer || later.Load() != maxWants+10-maxObtainedForPeer {
			s.Errorf("%d are being obtained, and %d were put off", obtaining.Load(), later.Load())
		}
		cancel()
		getters.Wait()
		if time.Sleep(time.Second); obtaining.Load() != 0 || server.obtained.Load() != 0 {
			s.Errorf("%d are still being obtained, and %d counted", obtaining.Load(), server.obtained.Load())
		}
	})
}

func TestTheCapHoldsOverAnyFiveSeconds(t *testing.T) {
	inSwarm(t, func(s swarm) {
		const upload = units.Mbit
		type piece struct {
			at    time.Time
			bytes int
		}
		var mu sync.Mutex
		var pieces []piece
		supplier := fullCache(size)
		supplier.Sent = func(_ node.Member, bytes int) {
			mu.Lock()
			defer mu.Unlock()
			pieces = append(pieces, piece{time.Now(), bytes})
		}
		Serve(s.holder, upload, supplier)
		clients := []*Client{s.client(s.viewer), s.client(s.other), s.client(s.proxy)}
		for range 2 {
			began := time.Now()
			var viewers sync.WaitGroup
			for _, c := range clients {
				viewers.Go(func() { s.getAll(c, s.holder, 6, size, 0) })
			}
			viewers.Wait()
			if rate := 18 * size / time.Since(began).Seconds(); rate < 0.95*float64(upload) {
				s.Errorf("only %.0f bytes a second", rate)
			}
			time.Sleep(3 * time.Second) // rest earns no burst
		}
		mu.Lock()
		defer mu.Unlock()
		for i, first := range pieces {
			sum := 0
			for _, p := range pieces[i:] {
				if p.at.Sub(first.at) <= 5*time.Second {
					sum += p.bytes
				}
			}
			if float64(sum) > 1.05*5*float64(upload) {
				s.Fatalf("%d bytes in five seconds", sum)
			}
		}
	})
}

func TestAViewerOvertakesADownload(t *testing.T) {
	for _, sameStream := range []bool{true, false} {
		inSwarm(t, func(s swarm) {
			Serve(s.holder, units.Mbit, fullCache(size))
			viewer := s.client(s.viewer)
			saver := viewer
			if !sameStream {
				saver = s.client(s.other)
			}
			var download sync.WaitGroup
			download.Go(func() { s.getAll(saver, s.holder, 15, size, 30*time.Second) })
			defer download.Wait()
			time.Sleep(2500 * time.Millisecond)
			if took := s.getAll(viewer, s.holder, 5, size, time.Second); took > 2300*time.Millisecond {
				s.Errorf("two seconds' worth took %v", took)
			}
			want := wanted(0, size, time.Second)
			want.Progress = &Progress{}
			_, _, err := viewer.Get(s.Context(), s.holder.ID(), want)
			if spare := want.Progress.SpareRate.Load(); err != nil || spare < int64(units.Mbit)*3/4 {
				s.Errorf("the viewer was told to count on %d bytes a second; %v", spare, err)
			}
		})
	}
}

func TestAChunkFromDiskGivesWayToAnEarlierOneThatIsNearlyHere(t *testing.T) {
	for obtaining, first := range map[time.Duration]int{giveWayFor / 2: 0, time.Second: 1} {
		inSwarm(t, func(s swarm) {
			supplier := relay(func(context.Context, Want) (*chunk.Chunk, error) {
				time.Sleep(obtaining)
				return chunk.Of(content(0, size)), nil
			})
			miss := supplier.Local
			supplier.Local = func(to node.Member, want Want) (*chunk.Chunk, error) {
				if want.Key.Index == 0 {
					return miss(to, want)
				}
				return fullCache(size).Local(to, want)
			}
			Serve(s.proxy, uncapped, supplier)

			c, arrived := s.client(s.viewer), make(chan int, 2)
			for index := range 2 {
				want := wanted(index, size, time.Duration(index+1)*time.Second)
				want.Reach, want.Viewing = wire.Reach_REACH_ORIGIN, 1
				go func() {
					got, _, err := c.Get(s.Context(), s.proxy.ID(), want)
					if got.Release(); err != nil {
						s.Error(err)
					}
					arrived <- index
				}()
				synctest.Wait()
			}
			if got, _ := <-arrived, <-arrived; got != first {
				s.Errorf("when chunk 0 takes %v to obtain, chunk %d comes first", obtaining, got)
			}
		})
	}
}

func TestAFrozenReceiverSlowsNobodyElse(t *testing.T) {
	inSwarm(t, func(s swarm) {
		Serve(s.holder, 8*units.Mbit, fullCache(size))
		s.open(s.other, s.holder, maxWants)
		time.Sleep(5 * time.Second) // its receive window fills
		if took := s.getAll(s.client(s.viewer), s.holder, 20, size, time.Minute); took > 1300*time.Millisecond {
			s.Errorf("one second's worth took %v", took)
		}
	})
}

func TestASilentHolderTimesOut(t *testing.T) {
	inSwarm(t, func(s swarm) {
		s.holder.Handle(wire.ProtocolChunks, func(network.Stream, node.Member) { <-s.Context().Done() })
		began := time.Now()
		_, _, err := s.client(s.viewer).Get(s.Context(), s.holder.ID(), wanted(0, size, 0))
		if wire.CauseOf(err) != wire.Cause_CAUSE_TIMEOUT || time.Since(began) > silenceLimit*3/2 {
			s.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}

func TestAnUploadOfZeroServesNoOne(t *testing.T) {
	inSwarm(t, func(s swarm) {
		server, c := Serve(s.holder, 1000, fullCache(size)), s.client(s.viewer)
		time.AfterFunc(time.Second, func() { server.SetUpload(0) })
		for range 2 {
			if _, _, err := c.Get(s.Context(), s.holder.ID(), wanted(0, size, 0)); wire.CauseOf(err) != wire.Cause_CAUSE_MISS {
				s.Errorf("got %v", err)
			}
		}
		server.SetUpload(uncapped)
		s.getAll(c, s.holder, 1, size, 0)
	})
}

func TestStreamsPastTheLimitsAreEnded(t *testing.T) {
	inSwarm(t, func(s swarm) {
		Serve(s.holder, 1000, fullCache(size))
		lives := func(stream network.Stream) bool {
			time.Sleep(time.Second)
			return wire.ReadMessage(stream, &wire.Piece{}, wire.MaxSmallMessage) == nil
		}
		if lives(s.open(s.other, s.holder, 2*maxWants+1)) {
			s.Error("a stream with too many wants lives")
		}
		malformed := s.open(s.other, s.holder, 0)
		if _ = wire.WriteMessage(malformed, &wire.Want{Seq: 1}); lives(malformed) {
			s.Error("a stream with a want of no title lives")
		}
		for i := range 5 {
			if got := lives(s.open(s.viewer, s.holder, 1)); got != (i < 4) {
				s.Errorf("stream %d lives: %v", i+1, got)
			}
		}
	})
}

func TestOnlyProxiesDeliverAndOnlySoundChunks(t *testing.T) {
	inSwarm(t, func(s swarm) {
		kept := make(chan Delivery, 10)
		ServeDeliveries(s.holder, func(from peer.ID, d Delivery) bool {
			kept <- d
			return from == s.proxy.ID() && bytes.Equal(d.Chunk.Data, content(7, size))
		})
		d := Delivery{Key: chunk.Key{Title: wire.TitleID{1}, Index: 7}, Chunk: chunk.Of(content(7, size)), Viewing: 3, Spare: true}
		proxy := s.client(s.proxy)
		if ok, err := proxy.Deliver(s.Context(), s.holder.ID(), d); !ok || err != nil {
			s.Fatalf("from a proxy: %v, %v", ok, err)
		}
		if got := <-kept; got.Key != d.Key || got.Viewing != 3 || !got.Spare {
			s.Errorf("got %+v", got)
		}
		if ok, err := s.client(s.viewer).Deliver(s.Context(), s.holder.ID(), d); ok || err == nil {
			s.Errorf("from a peer: %v, %v", ok, err)
		}
		d.Chunk.Data[0]++
		if ok, err := proxy.Deliver(s.Context(), s.holder.ID(), d); ok || err != nil || len(kept) > 0 {
			s.Errorf("a damaged chunk: %v, %v, and %d reached the cache", ok, err, len(kept))
		}
	})
}

func TestQuestionsGetAnswersOrCausesAndEndWithTheAsker(t *testing.T) {
	inSwarm(t, func(s swarm) {
		left := make(chan struct{})
		ServeQuestions(s.proxy, func(ctx context.Context, _ node.Member, q *wire.Question) (*wire.Answer, error) {
			switch q.GetBrowse().GetName() {
			case "missing":
				return nil, wire.Fail(wire.Cause_CAUSE_NOT_FOUND, "no such folder")
			case "slow":
				<-ctx.Done()
				close(left)
			}
			return &wire.Answer{Kind: &wire.Answer_Listing{Listing: &wire.Listing{Truncated: true}}}, nil
		})
		c := s.client(s.viewer)
		browse := func(name string) (*wire.Answer, error) {
			ctx, cancel := context.WithTimeout(s.Context(), time.Second)
			defer cancel()
			return c.Ask(ctx, s.proxy.ID(), &wire.Question{Kind: &wire.Question_Browse{Browse: &wire.Browse{Name: name}}})
		}
		if _, err := browse("missing"); wire.CauseOf(err) != wire.Cause_CAUSE_NOT_FOUND {
			s.Errorf("got %v", err)
		}
		if _, err := browse("slow"); wire.CauseOf(err) != wire.Cause_CAUSE_TIMEOUT {
			s.Errorf("got %v", err)
		}
		<-left
		for range 2 {
			if answer, err := browse(""); err != nil || !answer.GetListing().GetTruncated() {
				s.Errorf("got %v, %v", answer, err)
			}
			_ = s.proxy.Host().Network().ClosePeer(s.viewer.ID()) // the kept stream goes stale
			time.Sleep(time.Second)
		}
	})
}
