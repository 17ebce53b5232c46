package cli

import (
	"errors"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/testenv"
)

func TestACommandWaitsForTheDaemonOfTheLineBefore(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		cmd := &cobra.Command{Use: "coproxy"}
		cmd.Flags().String("data", t.TempDir(), "")
		cmd.SetContext(t.Context())
		if _, err := AwaitDaemon(cmd); !errors.Is(err, datadir.ErrNotRunning) {
			t.Fatalf("without a daemon, the error is %v", err)
		}
		const url = "http://127.0.0.1:1"
		dir, err := datadir.Open(DataDir(cmd), "coproxy")
		if err != nil {
			t.Fatal(err)
		}
		defer dir.Close()
		published := make(chan error)
		time.AfterFunc(time.Second, func() { published <- dir.Publish(url) })
		d, err := AwaitDaemon(cmd)
		if err = errors.Join(err, <-published); err != nil || d.URL != url {
			t.Errorf("the daemon is at %q: %v", d.URL, err)
		}
	})
}
