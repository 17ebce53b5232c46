package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/units"
)

func init() {
	var asJSON, wait, list bool
	var by string
	var cancel int
	cmd := &cobra.Command{
		Use:   "prefetch LIBRARY/PATH...",
		Short: "Fetch videos before anybody watches them",
		Long: `Fill this neighborhood's caches with files, folders or playlists, and return when
they are filled. What they have no room for is left at the origin, and reported.

With --by, the proxy takes the job and works on it by itself, also after a restart.
The command returns within seconds, and fails if the disks or the uplink cannot make it.`,
		Example: `  coproxy prefetch films/intro.mp4 'lectures/week 3/'
  coproxy prefetch --by 'Monday 08:00' 'lectures/week 4/'
  coproxy prefetch --list`,
		Args: func(cmd *cobra.Command, args []string) error {
			if list || cmd.Flags().Changed("cancel") {
				return cli.Takes(0, 0)(cmd, args)
			}
			return cli.Takes(1, -1)(cmd, args)
		},
		ValidArgsFunction: cli.CompleteName,
		RunE: func(cmd *cobra.Command, args []string) error {
			for _, typed := range args {
				if _, err := name.Argument(typed); err != nil {
					return cli.Usage(err)
				}
			}
			switch {
			case list:
				return listJobs(cmd, asJSON)
			case cmd.Flags().Changed("cancel"):
				_, err := cli.Post[api.Empty](cmd, "/api/jobs/cancel", api.CancelRequest{ID: cancel})
				return err
			case cmd.Flags().Changed("by"):
				return addJob(cmd, args, by, wait, asJSON)
			}
			reply, err := cli.Post[api.PrefetchReply](cmd, "/api/prefetch", api.PrefetchRequest{Names: args})
			if err != nil {
				return err
			}
			var held, missing int64
			for _, file := range reply.Files {
				if !asJSON {
					fmt.Fprintf(cmd.OutOrStdout(), "%s: %v of %v cached\n", cli.Printable(file.Name), units.Size(file.Held), units.Size(file.Size))
				}
				held, missing = held+file.Held, missing+file.Size-file.Held
			}
			if asJSON {
				err = cli.PrintJSON(cmd.OutOrStdout(), reply)
			}
			const cure = "raise --cache, add peers, or prefetch on another proxy"
			if missing > 0 && held == 0 {
				return errors.New("this neighborhood's caches have no room at all; " + cure)
			} else if missing > 0 {
				fmt.Fprintf(cmd.ErrOrStderr(), "This neighborhood's caches had no room for %v; %s.\n", units.Size(missing), cure)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.Flags().StringVar(&by, "by", "", "have them ready by a `TIME`, such as 'Monday 08:00', '2027-01-11 08:00' or 36h")
	cmd.Flags().BoolVar(&wait, "wait", false, "with --by, show the progress until they are ready")
	cmd.Flags().BoolVar(&list, "list", false, "show the jobs that have a deadline")
	cmd.Flags().IntVar(&cancel, "cancel", 0, "end the job with this `NUMBER`; what it has fetched stays")
	cmd.MarkFlagsMutuallyExclusive("by", "list", "cancel")
	root.AddCommand(cmd)
}
