package main

import (
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/doctor"
	"github.com/copacc/copacc/proxy"
)

func init() {
	cmd := cli.DoctorCommand(serve,
		`Check the configuration, the data directory, the ports, the other proxies and their
clocks, and how each origin serves a file: one that you name, or one that it lists. For a
fronted site, check its name, the certificate, and how it refuses a stranger.`,
		"  coproxy doctor\n  coproxy doctor --origin films=https://media.example/films/ films/intro.mp4",
		func(cmd *cobra.Command, names []string, _ bool) []api.Finding {
			configured, err := libraries(cmd, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
			if err != nil {
				return []api.Finding{doctor.Origin.Failure(err, "mend the library's settings")}
			}
			return proxy.Config{Libraries: configured, HTTP: cmd.Flag("http").Value.String(), HTTPS: httpsOf(cmd)}.Diagnose(cmd.Context(), names...)
		})
	cli.ShareFlags(cmd, serve, "origin", "https", "tls-cert", "tls-key")
	root.AddCommand(cmd)
}
