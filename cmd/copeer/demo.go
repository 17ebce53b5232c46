package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/swarm"
)

func init() {
	options := swarm.DemoOptions{HTTP: "127.0.0.1:0"}
	var open bool
	var save string
	cmd := &cobra.Command{
		Use:   "demo [FILE|DIR|URL]",
		Short: "Run a whole neighborhood on this computer, with a page to watch in",
		Long: `Run an origin, a proxy and several peers on this computer, with a generated clip
or with your own videos. The origin of a single video is behind a slow link, so that
you can compare. Nothing listens beyond loopback, and nothing is left behind.`,
		Example: "  copeer demo\n  copeer demo ~/Videos",
		Args:    cli.Takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if save != "" {
				return swarm.SaveClip(save)
			}
			if err := (&cli.Serving{HTTP: options.HTTP}).Check(); err != nil {
				return err
			}
			options.Source, options.Progress = strings.Join(args, ""), cmd.ErrOrStderr()
			if cmd.Flag("data").Changed {
				options.Parent = cli.DataDir(cmd)
			}
			demo, err := swarm.StartDemo(cmd.Context(), options)
			if err != nil {
				return err
			}
			say := func(w io.Writer, label, url string) { fmt.Fprintf(w, "%-24s%s\n", label, url) }
			say(cmd.OutOrStdout(), "Watch at", demo.Page)
			if demo.Video != "" {
				say(cmd.OutOrStdout(), "In any player", demo.Video)
			}
			if demo.Direct != "" {
				fmt.Fprintf(cmd.ErrOrStderr(), "The origin is behind a link of %v. The peers hold the video, so it does not need that link.\n", swarm.DemoUplink)
				say(cmd.OutOrStdout(), "With no cache", demo.Direct)
				say(cmd.OutOrStdout(), "As its first viewer", demo.Cold)
			}
			say(cmd.OutOrStdout(), "The proxy's dashboard", demo.Dashboard)
			say(cmd.OutOrStdout(), "With the settings open", demo.Settings)
			fmt.Fprintln(cmd.ErrOrStderr(), "Press Ctrl-C to stop.")
			if open {
				if err := cli.Browse(cmd, demo.Settings); err != nil {
					return errors.Join(err, demo.Close())
				}
			}
			<-cmd.Context().Done()
			return demo.Close()
		},
	}
	cmd.Flags().StringVar(&options.HTTP, "http", options.HTTP, "the `HOST:PORT` of the page; port 0 takes any that is free")
	cmd.Flags().BoolVar(&open, "open", false, "open the page in the browser")
	cmd.Flags().StringVar(&save, "save", "", "only write the generated clip to a new `FILE`, to have a video to try")
	root.AddCommand(cmd)
}
