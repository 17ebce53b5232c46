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
	var rate units.Rate
	var space units.Size
	var undo, asJSON bool
	cmd := &cobra.Command{
		Use:   "prepare LIBRARY/PATH (--rate RATE | --space SIZE | --undo)",
		Short: "Store enough of a video for it to play over a slow link",
		Long: `Store the parts of a video that need the highest rate, key frames first, so that the
rest can come over a slow link while it plays. They stay until you run --undo.`,
		Example:           "  copeer prepare films/intro.mp4 --rate 2Mbit\n  copeer prepare films/intro.mp4 --space 200MB",
		Args:              cli.Takes(1, 1),
		ValidArgsFunction: cli.CompleteName,
		RunE: func(cmd *cobra.Command, args []string) error {
			encoded, err := name.Argument(args[0])
			if err != nil {
				return cli.Usage(err)
			}
			if !undo && rate <= 0 && space <= 0 {
				return cli.Usage(errors.New("give a --rate or a --space above zero"))
			}
			reply, err := cli.Post[api.PrepareReply](cmd, "/api/prepare", api.PrepareRequest{Name: encoded, Rate: int64(rate), Space: int64(space), Undo: undo})
			switch {
			case err != nil:
				return err
			case asJSON:
				return cli.PrintJSON(cmd.OutOrStdout(), reply)
			case undo:
				return nil
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Stored %v of %v, %v of it key frames. The rest plays over %v/s.\n",
				units.Size(reply.Stored), units.Size(reply.Size), units.Size(reply.KeyBytes), units.Rate(reply.Rate))
			if reply.Estimated {
				fmt.Fprintln(cmd.ErrOrStderr(), "The file has no exact timeline, so that rate is an estimate.")
			}
			return nil
		},
	}
	cmd.Flags().Var(&rate, "rate", "the link's rate; stores as little as that allows")
	cmd.Flags().Var(&space, "space", "the disk to spend; makes the rate as low as that allows")
	cmd.Flags().BoolVar(&undo, "undo", false, "stop keeping what was stored")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.Flag("rate").DefValue, cmd.Flag("space").DefValue = "", ""
	cmd.MarkFlagsMutuallyExclusive("rate", "space", "undo")
	root.AddCommand(cmd)
}
