package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/peer"
)

func init() {
	root.AddCommand(&cobra.Command{
		Use:     "join INVITE",
		Short:   "Join a neighborhood, and remember it",
		Example: "  copeer join INVITE",
		Args:    cli.Takes(1, -1),
		RunE: func(cmd *cobra.Command, args []string) error {
			// An invite that a mail program has wrapped arrives in pieces.
			invite := strings.Join(args, "")
			if err := node.CheckInvite(invite); err != nil {
				return cli.Usage(err)
			}
			next, err := join(cmd, invite)
			if err == nil {
				fmt.Fprintln(cmd.ErrOrStderr(), next)
			}
			return err
		},
	}, &cobra.Command{
		Use:     "leave",
		Short:   "Leave the neighborhood, and delete the cache",
		Example: "  copeer leave",
		Args:    cli.Takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := cli.FindDaemon(cmd)
			if errors.Is(err, datadir.ErrNotRunning) {
				err = peer.Leave(cli.DataDir(cmd))
			} else {
				_, err = cli.Post[api.Empty](cmd, "/api/leave", api.Empty{})
			}
			if err == nil {
				fmt.Fprintln(cmd.ErrOrStderr(), "Left. Joining again takes an invite.")
			}
			return err
		},
	})
}

// join joins through the running peer, or without one, and says what comes next.
func join(cmd *cobra.Command, invite string) (next string, err error) {
	if _, err = cli.FindDaemon(cmd); errors.Is(err, datadir.ErrNotRunning) {
		return "Joined. Start the peer with 'copeer run', or with 'copeer service install' at each login.", peer.Join(cmd.Context(), cli.DataDir(cmd), invite)
	}
	_, err = cli.Post[api.Empty](cmd, "/api/join", api.JoinRequest{Invite: invite})
	return "The running peer has joined.", err
}
