package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/proxy"
)

func init() { root.AddCommand(inviteCommand(), withdrawCommand(), revokeCommand()) }

func inviteCommand() *cobra.Command {
	var request api.InviteRequest
	var life time.Duration
	cmd := &cobra.Command{
		Use:     "invite",
		Short:   "Print an invite",
		Long:    "Print an invite. Any number of computers can join with it, until it expires or is withdrawn.",
		Example: "  coproxy invite\n  coproxy invite --proxy --expires 1h",
		Args:    cli.Takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if request.TTL = life.String(); life <= 0 {
				return cli.Usage(errors.New("--expires must be above zero, such as 24h"))
			}
			reply, err := cli.Post[api.InviteReply](cmd, "/api/invite", request)
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), reply.Invite)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&request.Proxy, "proxy", false, "admit proxies, which are trusted with everything, rather than peers")
	cmd.Flags().DurationVar(&life, "expires", proxy.DefaultInviteLife, "how long the invite can be used")
	return cmd
}

func withdrawCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "withdraw INVITE",
		Short:   "End an invite early",
		Long:    "End an invite early, at every proxy. Those who have joined with it stay.",
		Example: "  coproxy withdraw INVITE",
		Args:    cli.Takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := node.CheckInvite(args[0]); err != nil {
				return cli.Usage(err)
			}
			_, err := cli.Post[api.Empty](cmd, "/api/withdraw", api.WithdrawRequest{Invite: args[0]})
			return err
		},
	}
}

func revokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "revoke PEER_ID",
		Short:   "Remove a member",
		Long:    "Remove a member, at once and for good. 'coproxy status' lists the IDs.",
		Example: "  coproxy revoke 12D3KooW...",
		Args:    cli.Takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := peer.Decode(args[0]); err != nil {
				return cli.Usage(fmt.Errorf("%q is not a peer ID; 'coproxy status' lists them", args[0]))
			}
			_, err := cli.Post[api.Empty](cmd, "/api/revoke", api.RevokeRequest{ID: args[0]})
			if err == nil {
				fmt.Fprintln(cmd.ErrOrStderr(), "Revoked. An invite that they still have admits a new identity: end it with 'coproxy withdraw'.")
			}
			return err
		},
	}
}
