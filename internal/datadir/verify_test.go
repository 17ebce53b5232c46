package datadir

import (
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/copacc/copacc/internal/testenv"
)

// In virtual time, the wait for a lock that a child has inherited ends at once.
func TestADirectoryOpensWhileTheProcessStartsOthers(t *testing.T) {
	path, ctx := t.TempDir(), t.Context()
	var starting sync.WaitGroup
	t.Cleanup(starting.Wait)
	starting.Go(func() {
		for ctx.Err() == nil {
			_ = exec.CommandContext(ctx, os.DevNull).Run() // it is no program, so the child ends at its exec
		}
	})
	testenv.VirtualTime(t, func(t *testing.T) {
		for range 200 {
			d, err := Open(path, "copeer")
			must(t, err)
			must(t, d.Close())
		}
	})
}
