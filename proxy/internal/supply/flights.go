package supply

import (
	"context"
	"sync"

	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

var errStopping = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the proxy is stopping")

// flights runs one piece of work for each key, however many wait for it. Unlike
// singleflight's, the work belongs to the daemon, which waits for it to end.
type flights[T any] struct {
	mu      sync.Mutex
	running map[string]*flight[T]
}

type flight[T any] struct {
	done   chan struct{}
	result T
	err    error
}

// do joins or starts the work. A caller that leaves does not cancel it.
func (f *flights[T]) do(ctx context.Context, env process.Env, key string, work func(context.Context) (T, error)) (T, error) {
	result, _, err := f.lead(ctx, env, key, work)
	return result, err
}

// lead is do, and reports whether this call started the work.
func (f *flights[T]) lead(ctx context.Context, env process.Env, key string, work func(context.Context) (T, error)) (result T, led bool, err error) {
	f.mu.Lock()
	joined := f.running[key]
	if led = joined == nil; led {
		started := &flight[T]{done: make(chan struct{})}
		if !env.Go(func() {
			started.result, started.err = work(env.Ctx)
			f.mu.Lock()
			delete(f.running, key)
			f.mu.Unlock()
			close(started.done)
		}) {
			f.mu.Unlock()
			return result, led, errStopping
		}
		if f.running == nil {
			f.running = map[string]*flight[T]{}
		}
		f.running[key], joined = started, started
	}
	f.mu.Unlock()
	select {
	case <-joined.done:
		return joined.result, led, joined.err
	case <-ctx.Done():
		return result, led, context.Cause(ctx)
	}
}
