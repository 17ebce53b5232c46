package main

import (
	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/autostart"
	"github.com/copacc/copacc/internal/cli"
)

func init() {
	service.AddCommand(&cobra.Command{
		Use:     "start",
		Short:   "Start the installed peer in the background, as logging in does",
		Example: "  copeer service start",
		Args:    cli.Takes(0, 0),
		RunE:    func(*cobra.Command, []string) error { return autostart.Start() },
	}, &cobra.Command{
		Use:    "supervise",
		Short:  "Run the installed peer, and start it again when it fails",
		Hidden: true,
		Args:   cli.Takes(0, 0),
		RunE:   func(cmd *cobra.Command, _ []string) error { return autostart.Supervise(cmd.Context()) },
	})
}
