package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/peer"
)

func init() {
	var cache units.Size
	var upload units.Rate
	cmd := &cobra.Command{
		Use:   "caps",
		Short: "Show or change the disk cap and the upload cap",
		Long: `Show or change the caps of the running peer, as its page does. A change is kept
after a restart, until you change the same setting of 'copeer run'.`,
		Example: "  copeer caps\n  copeer caps --cache 20GB --upload 8Mbit",
		Args:    cli.Takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			var change api.Settings
			if cmd.Flag("cache").Changed {
				change.CacheLimit = new(cache.Exact())
			}
			if cmd.Flag("upload").Changed {
				change.Upload = new(upload.Exact())
			}
			status, err := cli.Post[peer.Status](cmd, "/api/settings", change)
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "Cache   %v\nUpload  %v\n", units.Size(status.Cache.Limit), units.Rate(status.UploadRate))
			}
			return err
		},
	}
	cmd.Flags().Var(&cache, "cache", "the most disk that the cache takes")
	cmd.Flags().Var(&upload, "upload", "the most that is sent to others, each second; 0 serves no one")
	cmd.Flag("cache").DefValue, cmd.Flag("upload").DefValue = "", ""
	root.AddCommand(cmd)
}
