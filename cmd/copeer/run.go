package main

import (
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
		PreRunE: func(*cobra.Command, []string) error { return serving.Check() },
		RunE: func(cmd *cobra.Command, _ []string) error {
			log := serving.Logger(cmd)
			p, err := peer.Start(cmd.Context(), peer.Config{
				DataDir: cli.DataDir(cmd), Name: serving.Name, Invite: serving.Invite,
				CacheBytes: int64(cache), UploadRate: int64(upload), Private: private,
				Listen: serving.Listen, Advertise: serving.Advertise, MDNS: serving.MDNS, HTTP: serving.HTTP,
				AllowHosts: serving.AllowHosts, AllowOrigins: serving.AllowOrigins, Log: log,
			})
			if err != nil {
				return cli.Unstarted(cmd, err)
			}
			log.Info("copeer is running", "id", p.ID(), "page", p.URL())
			<-cmd.Context().Done()
			return p.Close()
		},
	}
	serving.Register(cmd)
	cmd.Flags().Var(&cache, "cache", "the most disk that the cache takes")
	cmd.Flags().Var(&upload, "upload", "the most that is sent to others, each second; 0 serves no one")
	cmd.Flags().BoolVar(&private, "private", false, "talk only to the proxy, so that no neighbour learns what is watched here")
	settings.MarkDaemon(cmd)
	return cmd
}
