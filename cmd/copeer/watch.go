package main

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/player"
)

func init() {
	var program string
	cmd := &cobra.Command{
		Use:   "watch LIBRARY/PATH",
		Short: "Open a video in the browser, or in a player",
		Long:  "Open a video in the browser, or in a player. The origin's own URL works too.\nSubtitles that lie beside the video go to the browser, mpv and VLC.",
		Example: `  copeer watch films/intro.mp4
  copeer watch --player mpv 'lectures/week 3/index.m3u8'
  copeer watch --player 'vlc --fullscreen' https://media.example/films/intro.mp4`,
		Args:              cli.Takes(1, 1),
		ValidArgsFunction: cli.CompleteName,
		RunE: func(cmd *cobra.Command, args []string) error {
			d, file, err := resolve(cmd, args[0])
			if err != nil {
				return err
			}
			if strings.TrimSpace(program) == "" {
				return cli.Browse(cmd, d.URL+"/#watch="+url.QueryEscape(file.Name))
			}
			// A film is still worth playing if its folder cannot be listed.
			beside, _ := cli.Get[api.Subtitles](cmd, "/api/subtitles?name="+url.QueryEscape(file.Name))
			return play(cmd, program, player.At(d.URL, file.Name, beside.Names()))
		},
	}
	cmd.Flags().StringVar(&program, "player", "", "a `PROGRAM`, such as mpv or vlc, with any options; it gets the video's address")
	root.AddCommand(cmd)
}

// resolve asks the running peer for the file that a person has named.
func resolve(cmd *cobra.Command, typed string) (d cli.Daemon, file api.Entry, err error) {
	encoded, err := name.Argument(typed)
	if err != nil {
		return d, file, cli.Usage(err)
	}
	if d, err = cli.AwaitDaemon(cmd); err != nil {
		return d, file, err
	}
	file, err = cli.Get[api.Entry](cmd, "/api/resolve?name="+url.QueryEscape(encoded))
	return d, file, err
}

// play runs a player without a shell. A path with spaces in it is tried whole first.
func play(cmd *cobra.Command, program string, video player.Video) error {
	words := []string{program}
	path, err := player.Find(program)
	if err != nil {
		words = player.Words(program)
		if path, err = player.Find(words[0]); err != nil {
			return fmt.Errorf("the player %q is not installed, or not on the PATH; give its full path with --player", words[0])
		}
	}
	running := exec.CommandContext(cmd.Context(), path, append(words[1:], video.Arguments(path)...)...)
	running.Stdin, running.Stdout, running.Stderr = os.Stdin, cmd.OutOrStdout(), cmd.ErrOrStderr()
	if err := running.Run(); err != nil && cmd.Context().Err() == nil {
		return fmt.Errorf("%s: %w", words[0], err)
	}
	return nil
}
