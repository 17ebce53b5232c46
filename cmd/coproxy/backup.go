package main

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/units"
)

func init() {
	root.AddCommand(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save a running proxy's key and records in a file",
		Long: `Save a running proxy's key, members, manifests, purges, statistics and ledger in one
file. The cache and the configuration file are not in it. Whoever has the file can
act as this proxy.`,
		Example: "  coproxy backup /mnt/safe/coproxy.backup",
		Args:    takesBackup,
		RunE: func(cmd *cobra.Command, args []string) error {
			daemon, err := cli.FindDaemon(cmd)
			if err != nil {
				return err
			}
			response, err := daemon.Do(cmd.Context(), http.MethodPost, "/api/backup", nil)
			if err != nil {
				return err
			}
			defer response.Body.Close()
			size, err := datadir.SaveBackup(args[0], response.Body)
			if err == nil {
				fmt.Fprintf(cmd.ErrOrStderr(), "Saved %v in %s. It holds the proxy's key, so keep it private.\n", units.Size(size), args[0])
			}
			return err
		},
	}, &cobra.Command{
		Use:   "restore FILE",
		Short: "Make a data directory from a backup",
		Long: `Make a new data directory from a backup. The proxy that then starts on it is the same
member as before, and its peers come back by themselves. Never run both.`,
		Example: "  coproxy restore /mnt/safe/coproxy.backup",
		Args:    takesBackup,
		RunE: func(cmd *cobra.Command, args []string) error {
			err := datadir.Restore(args[0], cli.DataDir(cmd), root.Name())
			if err == nil {
				fmt.Fprintf(cmd.ErrOrStderr(), "Restored into %s. Make sure that the old proxy is off, and then start this one.\n", cli.DataDir(cmd))
			}
			return err
		},
	})
}

func takesBackup(cmd *cobra.Command, args []string) error {
	if len(args) == 1 && (args[0] == "" || args[0] == "-") {
		return errors.New("name a file; a backup is checked as a whole, so it cannot go through a pipe")
	}
	return cli.Takes(1, 1)(cmd, args)
}
