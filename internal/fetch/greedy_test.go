package fetch

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/wire"
)

// greedy is the rival: it keeps two requests open to each holder, always for the
// first chunks that are missing, until its buffer is full. It retries as the real
// fetcher does: a holder that is silent for stallAfter loses its chunks to other
// neighbours, and is rested. The origin is asked for what is still missing
// greedyFallback ahead of the reader, unless a holder has sent half. Asking a second
// neighbour for chunks that are merely slow made it stall more, not less.
type greedy struct {
	site    *site
	ctx     context.Context
	ceiling int
	workers sync.WaitGroup

	mu       sync.Mutex
	arrived  *sync.Cond
	at       int
	have     []bool
	holders  map[*link]*greedyHolder
	requests map[int][]*greedyRequest
}

type greedyHolder struct {
	// connection lends the real fetcher's rule for resting a holder.
	connection
	open int
}

type greedyRequest struct {
	from     *link
	progress exchange.Progress
	counted  int64
	cancel   context.CancelFunc
}

const greedyFallback = 4 * time.Second

func (s *site) watchGreedily(to time.Duration) showing {
	w := s.world
	ctx, cancel := context.WithCancel(w.t.Context())
	g := &greedy{
		site: s, ctx: ctx, ceiling: int(s.disk.room / chunkSize),
		have: make([]bool, w.film.Chunks()), holders: map[*link]*greedyHolder{w.uplink: {}}, requests: map[int][]*greedyRequest{},
	}
	for _, l := range w.holders {
		g.holders[l] = &greedyHolder{}
	}
	g.arrived = sync.NewCond(&g.mu)
	defer g.workers.Wait()
	defer cancel()
	g.workers.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(tick) {
			g.mu.Lock()
			g.dropSilent(time.Now())
			g.fill()
			g.mu.Unlock()
		}
	})
	return play(w.film, 0, to, readAhead, func(index int) error {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.at = index
		for g.fill(); !g.have[index]; {
			g.arrived.Wait()
		}
		return nil
	})
}

// dropSilent cancels what is asked of holders that give no sign of life.
func (g *greedy) dropSilent(now time.Time) {
	for _, requests := range g.requests {
		for _, r := range requests {
			if got := r.progress.Received.Load(); r.progress.SpareRate.Swap(0) > 0 || got > r.counted {
				r.counted, g.holders[r.from].heard = got, now
			}
		}
	}
	for _, requests := range g.requests {
		for _, r := range requests {
			if h := g.holders[r.from]; r.from != g.site.world.uplink && now.Sub(h.heard) > stallAfter {
				h.demote(now)
				r.cancel()
			}
		}
	}
}

func (g *greedy) fill() {
	w, now := g.site.world, time.Now()
	for index := g.at; index < min(g.at+g.ceiling, len(g.have)) && g.ctx.Err() == nil; index++ {
		if g.have[index] {
			continue
		}
		if len(g.requests[index]) == 0 {
			if best := g.choose(index, now); best != nil {
				g.ask(index, best)
			}
		}
		safe := slices.ContainsFunc(g.requests[index], func(r *greedyRequest) bool {
			return r.from == w.uplink || r.from.Proxy || r.progress.Received.Load() > chunkSize/2
		})
		if !safe && w.film.Due(index)-w.film.Due(g.at) < greedyFallback {
			g.ask(index, w.uplink)
		}
	}
}

// choose returns the proxy, or else the least busy neighbour that has room for a request.
func (g *greedy) choose(index int, now time.Time) (best *link) {
	for _, l := range g.site.world.holders {
		h := g.holders[l]
		if !l.has(index) || now.Before(h.restUntil) || h.open >= 2 && !l.Proxy {
			continue
		}
		if best == nil || l.Proxy || !best.Proxy && h.open < g.holders[best].open {
			best = l
		}
	}
	return best
}

func (g *greedy) ask(index int, from *link) {
	film, source, h := g.site.world.film, from.Source, g.holders[from]
	if source.ID == "" {
		source = Source{"proxy", wire.Reach_REACH_RESCUE, true}
	}
	ctx, cancel := context.WithCancel(g.ctx)
	r := &greedyRequest{from: from, cancel: cancel}
	if h.open++; h.open == 1 {
		h.heard = time.Now()
	}
	g.requests[index] = append(g.requests[index], r)
	want := exchange.Want{Key: film.Key(index), Size: film.ChunkLength(index), Due: time.Now(), Progress: &r.progress}
	g.workers.Go(func() {
		got, _, err := g.site.Get(ctx, source, want)
		got.Release()
		g.mu.Lock()
		defer g.mu.Unlock()
		h.open--
		if err == nil {
			g.have[index], h.strikes, h.heard = true, 0, time.Now()
			for _, other := range g.requests[index] {
				other.cancel()
			}
			g.arrived.Signal()
		}
		if g.requests[index] = slices.DeleteFunc(g.requests[index], func(other *greedyRequest) bool { return other == r }); len(g.requests[index]) == 0 {
			delete(g.requests, index)
		}
		g.fill()
	})
}
