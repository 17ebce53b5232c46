package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/copacc/copacc/internal/cli"
)

func init() {
	var output string
	cmd := &cobra.Command{
		Use:               "get LIBRARY/PATH",
		Short:             "Save a video",
		Long:              "Save a video. The file appears only when it is whole. A download never slows those who are watching.",
		Example:           "  copeer get films/intro.mp4 -o intro.mp4\n  copeer get films/intro.mp4 -o - | sha256sum",
		Args:              cli.Takes(1, 1),
		ValidArgsFunction: cli.CompleteName,
		RunE:              func(cmd *cobra.Command, args []string) error { return get(cmd, args[0], output) },
	}
	cmd.Flags().StringVarP(&output, "output", "o", "", "the `FILE` to write, or - for standard output (default: the video's own name, unless that exists)")
	root.AddCommand(cmd)
}

func get(cmd *cobra.Command, typed, output string) error {
	d, file, err := resolve(cmd, typed)
	if err != nil {
		return err
	}
	if info, err := os.Stat(output); output == "" || output != "-" && err == nil && info.IsDir() {
		if !filepath.IsLocal(file.Label) {
			return cli.Usage(fmt.Errorf("%q cannot be a file's name here; choose one with -o", file.Label))
		}
		output = filepath.Join(output, file.Label)
		if _, err := os.Lstat(output); !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s exists; name it with -o to replace it", output)
		}
	}
	separator := "?"
	if strings.Contains(file.Name, "?") {
		separator = "&"
	}
	download := func(to io.Writer) error {
		response, err := d.Do(cmd.Context(), http.MethodGet, "/v/"+file.Name+separator+"download=1", nil)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		bar := progressbar.NewOptions64(max(response.ContentLength, 1),
			progressbar.OptionSetWriter(cmd.ErrOrStderr()), progressbar.OptionSetVisibility(term.IsTerminal(int(os.Stderr.Fd()))),
			progressbar.OptionSetDescription(cli.Printable(file.Label)), progressbar.OptionShowBytes(true), progressbar.OptionShowCount(),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
		defer bar.Close()
		n, err := io.CopyBuffer(io.MultiWriter(to, bar), response.Body, make([]byte, 256<<10))
		if err != nil && cmd.Context().Err() != nil {
			return errors.New("interrupted")
		} else if _, network := errors.AsType[*net.OpError](err); network || errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("the video broke off after %d of %d bytes; the peer's log says why", n, response.ContentLength)
		}
		return err
	}
	if output == "-" {
		return download(cmd.OutOrStdout())
	}
	return save(output, download)
}

// save writes a file whole or not at all. A device or a pipe is written directly.
func save(path string, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	temporary := filepath.Join(filepath.Dir(path), fmt.Sprintf("%.40s.%d.part", filepath.Base(path), os.Getpid()))
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		temporary = path
	}
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot write %s: %w; choose another place with -o", path, failure.Err)
	}
	err = errors.Join(write(file), file.Close())
	if temporary == path {
		return err
	}
	if err != nil {
		return errors.Join(err, os.Remove(temporary))
	}
	return os.Rename(temporary, path)
}
