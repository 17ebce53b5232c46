package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/settings"
	"github.com/copacc/copacc/proxy"
)

// httpsOf reads the flags for TLS. A path in the configuration file starts at that file.
func httpsOf(cmd *cobra.Command) proxy.HTTPS {
	path := func(name string) string {
		flag := cmd.Flag(name)
		if settings.FromFile(flag) && flag.Value.String() != "" {
			return cli.Config(cmd).Resolve(flag.Value.String())
		}
		return flag.Value.String()
	}
	return proxy.HTTPS{Addr: cmd.Flag("https").Value.String(), CertFile: path("tls-cert"), KeyFile: path("tls-key")}
}

// httpsFlags adds the flags for TLS, and returns their check.
func httpsFlags(flags *pflag.FlagSet, c *proxy.HTTPS) func() error {
	flags.StringVar(&c.Addr, "https", "", "the `HOST:PORT` at which videos and fronted sites are served over TLS")
	flags.StringVar(&c.CertFile, "tls-cert", "", "the PEM `FILE` with the certificate and its chain; a renewed one is used at once")
	flags.StringVar(&c.KeyFile, "tls-key", "", "the PEM `FILE` with the certificate's key")
	return func() error { return c.Check() }
}
