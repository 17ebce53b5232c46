package testenv

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// In a plain bubble this crashes the race detector.
func TestTimersFireAtOnceInVirtualTime(t *testing.T) {
	const goroutines, timers = 8, 10_000
	before := runtime.GOMAXPROCS(0)
	var fired atomic.Int64
	VirtualTime(t, func(*testing.T) {
		var all sync.WaitGroup
		for range goroutines {
			all.Go(func() {
				for range timers {
					<-time.After(0)
				}
				fired.Add(timers)
			})
		}
		all.Wait()
	})
	if after := runtime.GOMAXPROCS(0); fired.Load() != goroutines*timers || after != before {
		t.Errorf("%d timers fired, and %d of %d processors are left", fired.Load(), after, before)
	}
}
