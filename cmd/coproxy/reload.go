package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/proxy"
)

// reloadable has the flags that proxy.Reload takes in, and join, which counts only at a first start.
var reloadable = []string{"origin", "revalidate", "uplink", "uplink-schedule", "bandwidth", "cache", "allow-host", "allow-origin", "join"}

func init() {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Apply a changed configuration without stopping",
		Long: `Have the running proxy read its configuration file again, as SIGHUP does. Viewings go
on. A wrong file changes nothing. The command names the settings that need a restart.`,
		Args: cli.Takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			done, err := cli.Post[api.Reloaded](cmd, "/api/reload", api.Empty{})
			if err != nil {
				return err
			} else if asJSON {
				return cli.PrintJSON(cmd.OutOrStdout(), done)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "Reloaded %s. Libraries: %s.\n",
				cmp.Or(done.File, "without a configuration file"), cmp.Or(strings.Join(done.Libraries, ", "), "none"))
			if len(done.NeedRestart) > 0 {
				fmt.Fprintf(cmd.ErrOrStderr(), "These settings have changed too, but need a restart: %s.\n", strings.Join(done.NeedRestart, ", "))
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	root.AddCommand(cmd)
}

// reloader gives a running proxy the configuration that a new start would have.
type reloader struct {
	running *cobra.Command
	started proxy.Config
	mu      sync.Mutex
}

func (r *reloader) reload(apply func(proxy.Config) error) (done proxy.Reloaded, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err = cli.Again(r.running, serveCommand(func(cmd *cobra.Command, config proxy.Config) error {
		done = proxy.Reloaded{File: cli.Config(cmd).Path, Libraries: []string{}, NeedRestart: r.needRestart(cmd)}
		for _, library := range config.Libraries {
			done.Libraries = append(done.Libraries, library.Name)
		}
		err := apply(config)
		if err == nil {
			rememberFolders(cmd, config)
		}
		return err
	}))
	if err != nil {
		r.started.Log.Error("the configuration was not reloaded, and the proxy runs as before", "error", err)
		return done, fmt.Errorf("%w\nNothing was changed, and the proxy runs as before", err)
	}
	r.started.Log.Info("the configuration was reloaded", "file", done.File, "libraries", done.Libraries)
	if len(done.NeedRestart) > 0 {
		r.started.Log.Warn("some changed settings need a restart", slog.String("settings", strings.Join(done.NeedRestart, ", ")))
	}
	return done, nil
}

func (r *reloader) needRestart(fresh *cobra.Command) []string {
	names := []string{}
	fresh.Flags().VisitAll(func(flag *pflag.Flag) {
		fixed := !slices.Contains(reloadable, flag.Name) || flag.Name == "cache" && r.started.Rewards.Game != proxy.GameOff
		if old := r.running.Flag(flag.Name); fixed && old != nil && old.Value.String() != flag.Value.String() {
			names = append(names, flag.Name)
		}
	})
	return names
}
