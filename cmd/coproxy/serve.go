package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/settings"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy"
)

// serve is the daemon, whose flags other commands share.
var serve = serveCommand(runProxy)

func init() { root.AddCommand(serve) }

// serveCommand returns a command that gathers a configuration, and passes it to use.
func serveCommand(use func(*cobra.Command, proxy.Config) error) *cobra.Command {
	serving := cli.Serving{
		HTTP:   "127.0.0.1:4651",
		Listen: []string{"/ip4/0.0.0.0/tcp/4650", "/ip4/0.0.0.0/udp/4650/quic-v1"},
	}
	var config proxy.Config
	var checks []func() error
	cache := 20 * units.GiB
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a proxy",
		Long:  "Run a proxy. With --join it becomes part of another proxy's swarm. Otherwise it starts a new one.",
		Example: `  coproxy serve --origin films=https://media.example/films/ --cache 200GB
  coproxy serve --origin lectures=/srv/lectures --http 0.0.0.0:4651
  coproxy serve --origin films=https://media.example/films/ --join INVITE`,
		Args: cli.Takes(0, 0),
		PreRunE: func(*cobra.Command, []string) error {
			if config.Revalidate < 0 {
				return cli.Usage(errors.New("--revalidate cannot be negative; 0s asks the origin at every request"))
			}
			if config.IndexEvery < 0 {
				return cli.Usage(errors.New("--index-every cannot be negative; 0s reads the folders only when somebody searches"))
			}
			for _, check := range append(checks, config.Cut.Check, serving.Check) {
				err := check()
				if flag := blame.Setting(err); flag != "" {
					err = fmt.Errorf("--%s: %w", flag, err)
				}
				if err != nil {
					return cli.Usage(err)
				}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if config.Libraries, err = libraries(cmd, serving.Logger(cmd)); err != nil {
				return cli.Usage(err)
			}
			config.DataDir, config.Name, config.Invite, config.CacheBytes = cli.DataDir(cmd), serving.Name, serving.Invite, int64(cache)
			config.Listen, config.MDNS, config.HTTP, config.Log = serving.Listen, serving.MDNS, serving.HTTP, serving.Logger(cmd)
			config.Advertise, config.AllowHosts, config.AllowOrigins = serving.Advertise, serving.AllowHosts, serving.AllowOrigins
			config.HTTPS = httpsOf(cmd)
			return use(cmd, config)
		},
	}
	serving.Register(cmd)
	flags := cmd.Flags()
	flags.StringArray("origin", nil, "a library, as `NAME=URL` or NAME=DIR; may be repeated")
	flags.Var(&cache, "cache", "the most disk that the cache takes")
	flags.DurationVar(&config.Revalidate, "revalidate", time.Minute, "how long a file counts as unchanged before the origin is asked again, unless the origin says")
	flags.DurationVar(&config.IndexEvery, "index-every", 12*time.Hour, "how often all folders are read for search while nobody searches; 0s for never")
	flags.StringVar((*string)(&config.Cut), "cut", string(proxy.CutAuto), "how a video is divided among peers; the `CUT` is auto, vertical or horizontal")
	checks = append(checks, httpsFlags(flags, &config.HTTPS))
	checks = append(checks, uplinkFlags(flags, &config.Uplink), bandwidthFlag(flags, &config.Bandwidth),
		planningFlags(flags, &config.Planning), sharingFlags(flags, &config.Sharing), rewardFlags(flags, &config.Rewards))
	settings.MarkDaemon(cmd, libraryTable)
	return cmd
}
