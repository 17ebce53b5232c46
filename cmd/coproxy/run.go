package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/proxy"
)

// runProxy runs the daemon until it is told to stop.
func runProxy(cmd *cobra.Command, config proxy.Config) error {
	hangup := make(chan os.Signal, 1)
	signal.Notify(hangup, syscall.SIGHUP)
	config.OnReload = (&reloader{running: cmd, started: config}).reload
	p, err := proxy.Start(cmd.Context(), config)
	if err != nil {
		return cli.Unstarted(cmd, err)
	}
	rememberFolders(cmd, config)
	config.Log.Info("coproxy is running", "id", p.ID(), "dashboard", p.URL())
	if len(config.Libraries) == 0 && config.Invite == "" {
		config.Log.Warn("this proxy has no library of its own; add one with --origin NAME=URL")
	}
	if err := cli.ReportReady(); err != nil {
		config.Log.Warn("cannot tell systemd that the proxy is ready", "error", err)
	}
	for {
		select {
		case <-hangup:
			_, _ = config.OnReload(p.Reload) // it logs the outcome
		case <-cmd.Context().Done():
			return p.Close()
		}
	}
}
