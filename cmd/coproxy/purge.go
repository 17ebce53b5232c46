package main

import (
	"fmt"
	"io"
	"path"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/name"
)

func init() {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "purge LIBRARY/PATH...",
		Short: "Remove files from every cache",
		Long: `Remove files, or folders if the path ends in /, from every cache of the swarm, and
say who has confirmed. Members that are switched off do it when they come back.
A file that its origin still has is fetched again for the next viewer.`,
		Example:           "  coproxy purge films/intro.mp4 'lectures/week 3/'",
		Args:              cli.Takes(1, -1),
		ValidArgsFunction: cli.CompleteName,
		RunE: func(cmd *cobra.Command, args []string) error {
			for _, typed := range args {
				if _, err := name.Argument(typed); err != nil {
					return cli.Usage(err)
				}
				if !strings.Contains(strings.TrimPrefix(typed, "/"), "/") {
					return cli.Usage(fmt.Errorf("%q is not LIBRARY/PATH; to purge a whole library, end its name with /", typed))
				}
			}
			reply, err := cli.Post[api.PurgeReply](cmd, "/api/purge", api.PurgeRequest{Names: args})
			if err != nil {
				return err
			} else if asJSON {
				return cli.PrintJSON(cmd.OutOrStdout(), reply)
			}
			printPurge(cmd.OutOrStdout(), reply)
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	root.AddCommand(cmd)
}

func printPurge(w io.Writer, reply api.PurgeReply) {
	for _, purged := range reply.Names {
		fmt.Fprintf(w, "Purged %s (files known to this proxy: %d).\n", cli.Printable(purged.Name), purged.Files)
		if kind := strings.ToLower(path.Ext(purged.Name)); kind == ".m3u8" || kind == ".mpd" {
			fmt.Fprintln(w, "That is only the playlist. To purge its segments too, name their folder.")
		}
	}
	list := func(heading string, members []api.PurgeMember) {
		fmt.Fprintf(w, "%s: %d\n", heading, len(members))
		for _, m := range members {
			fmt.Fprintln(w, "  "+cli.Printable(strings.Join(strings.Fields(strings.Join([]string{m.Role, m.Name, m.ID, m.Why}, " ")), " ")))
		}
	}
	if list("Confirmed", reply.Confirmed); len(reply.Pending) > 0 {
		list("Not confirmed", reply.Pending)
		fmt.Fprintln(w, "Members that are away carry out the purge when they come back. So do the peers of a proxy that is away.")
	}
}
