// Command embed shows how a Go program becomes a peer, and reads a video as an
// io.ReadSeeker. It writes the video to standard output, from an offset on:
//
//	go run ./examples/embed -data ./embed-data -join INVITE films/intro.mp4 > intro.mp4
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"

	"github.com/copacc/copacc/peer"
)

func main() {
	// With no Listen and no UploadRate the peer only watches, and with no HTTP it opens no port.
	config := peer.Config{CacheBytes: 256 << 20}
	flag.StringVar(&config.DataDir, "data", "embed-data", "the directory for this program's identity and cache")
	flag.StringVar(&config.Invite, "join", "", "an invite from 'coproxy invite', needed the first time")
	offset := flag.Int64("offset", 0, "the byte to start at")
	flag.Parse()
	if flag.NArg() != 1 {
		fmt.Fprintln(os.Stderr, "usage: embed [-data DIR] [-join INVITE] [-offset N] LIBRARY/PATH")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := copyVideo(ctx, os.Stdout, config, flag.Arg(0), *offset)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "embed:", err)
		os.Exit(1)
	}
}

func copyVideo(ctx context.Context, to io.Writer, config peer.Config, title string, offset int64) (err error) {
	p, err := peer.Start(ctx, config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.Close()) }()

	video, err := p.Open(ctx, title)
	if err != nil {
		return err
	}
	defer video.Close()

	// A Video suits whatever takes an io.ReadSeeker, such as a demuxer or http.ServeContent.
	if _, err := video.Seek(offset, io.SeekStart); err != nil {
		return err
	}
	_, err = io.Copy(to, video)
	return err
}
