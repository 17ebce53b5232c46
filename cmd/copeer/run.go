package main

import (
	"fmt"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/settings"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/peer"
)

var serving = cli.Serving{
	HTTP:   "127.0.0.1:4660",
	Listen: []string{"/ip4/0.0.0.0/tcp/0", "/ip4/0.0.0.0/udp/0/quic-v1"},
}

// run is the daemon, whose flags other commands share.
var run = runCommand()

func init() { root.AddCommand(run) }

func runCommand() *cobra.Command {
	cache, upload := 5*units.GiB, units.Unlimited
	var private bool
	cmd := &cobra.Command{
		Use:     "run",
		Short:   "Run the peer",
		Example: "  copeer run --join INVITE\n  copeer run --cache 20GB --upload 50Mbit",
		Args:    cli.Takes(0, 0),
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			shareDesktop(cmd)
			return serving.Check()
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			return runPeer(cmd, peer.Config{
				DataDir: cli.DataDir(cmd), Name: serving.Name, Invite: serving.Invite,
				CacheBytes: int64(cache), UploadRate: int64(upload), Private: private,
				Listen: serving.Listen, Advertise: serving.Advertise, MDNS: serving.MDNS, HTTP: serving.HTTP,
				AllowHosts: serving.AllowHosts, AllowOrigins: serving.AllowOrigins, Log: serving.Logger(cmd),
			})
		},
	}
	serving.Register(cmd)
	cmd.Flags().Var(&cache, "cache", "the most disk that the cache takes")
	cmd.Flags().Var(&upload, "upload", "the most that is sent to others, each second; 0 serves no one")
	cmd.Flags().BoolVar(&private, "private", false, "talk only to the proxy, so that no neighbour learns what is watched here")
	settings.MarkDaemon(cmd)
	return cmd
}

// runPeer runs the daemon until it is told to stop.
func runPeer(cmd *cobra.Command, config peer.Config) error {
	for {
		p, err := peer.Start(cmd.Context(), config)
		if err != nil {
			return cli.Unstarted(cmd, err)
		}
		config.Log.Info("copeer is running", "id", p.ID(), "page", p.URL())
		select {
		case <-cmd.Context().Done():
			return p.Close()
		case <-p.Cloned():
		}
		if host, port, _ := net.SplitHostPort(config.HTTP); port == "0" {
			config.HTTP = net.JoinHostPort(host, p.URL()[strings.LastIndex(p.URL(), ":")+1:])
		}
		if err := p.Close(); err != nil {
			return err
		}
		config.Log.Info("starting again, with an identity of its own")
	}
}

// shareDesktop makes way for another user's peer on the same computer: where the
// default port is taken, it chooses a later one, and adds the user to the default name.
func shareDesktop(cmd *cobra.Command) {
	free := func(address string) bool {
		listener, err := net.Listen("tcp", address)
		return err == nil && listener.Close() == nil
	}
	if cmd.Flags().Changed("http") || free(serving.HTTP) {
		return
	}
	for port := 4670; port < 4770; port++ {
		if address := fmt.Sprint("127.0.0.1:", port); free(address) {
			serving.HTTP = address
			break
		}
	}
	host, _ := os.Hostname() // a peer can do without a name
	if account, err := user.Current(); err == nil && serving.Name == "" {
		serving.Name = host + "/" + filepath.Base(account.Username) // without a Windows domain
	}
}
