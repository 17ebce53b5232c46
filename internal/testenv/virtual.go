package testenv

import (
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
)

// confined counts the tests that keep the process to one processor, and remembers
// how many it had.
var confined struct {
	sync.Mutex
	tests, processors int
}

// VirtualTime runs a test in a synctest bubble.
//
// Under the race detector it does so on one processor. Go's runtime gives all the
// timers of a bubble one detector state, and crashes when two fire at the same
// moment (go.dev/issue/78156). The detector finds races by the order of events, so
// it needs no second processor.
func VirtualTime(t *testing.T, test func(*testing.T)) {
	t.Helper()
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		defer confine()()
	}
	synctest.Test(t, test) //nolint:forbidigo // this is the one place
}

func confine() (release func()) {
	confined.Lock()
	defer confined.Unlock()
	if confined.tests++; confined.tests == 1 {
		confined.processors = runtime.GOMAXPROCS(1)
	}
	return func() {
		confined.Lock()
		defer confined.Unlock()
		if confined.tests--; confined.tests == 0 {
			runtime.GOMAXPROCS(confined.processors)
		}
	}
}
