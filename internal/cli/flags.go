package cli

import (
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"unicode"

	ma "github.com/multiformats/go-multiaddr"
	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/logfile"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/settings"
	"github.com/copacc/copacc/internal/version"
)

// Program returns a root command with the flags that every command takes.
func Program(name, short, long string) *cobra.Command {
	root := &cobra.Command{Use: name, Short: short, Long: long, Version: version.String(), PersistentPreRunE: configure}
	root.SetFlagErrorFunc(flagError)
	root.PersistentFlags().String("config", "", "the configuration `FILE`, or none (default "+settings.UserPath(name)+")")
	root.PersistentFlags().String("data", datadir.Default(name), "the data `DIR`, which holds the identity and the cache")
	_ = root.MarkPersistentFlagDirname("data") // fails only for an unknown flag
	return root
}

// DataDir returns the value of --data.
func DataDir(cmd *cobra.Command) string { return cmd.Flag("data").Value.String() }

// Serving holds the flags that both daemons take.
type Serving struct {
	Name, Invite, HTTP, Log  string
	Listen, Advertise        []string
	AllowHosts, AllowOrigins []string
	MDNS, Verbose            bool
}

// Register adds the flags, with the values that s has as their defaults.
func (s *Serving) Register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&s.Name, "name", "", "the `NAME` that other members see (default: this computer's)")
	flags.StringVar(&s.Invite, "join", "", "join with this `INVITE`, unless this computer is a member already")
	flags.StringVar(&s.HTTP, "http", s.HTTP, "the `HOST:PORT` of the gateway and the page")
	flags.StringArrayVar(&s.Listen, "listen", s.Listen, "a libp2p `MULTIADDR` to listen on; may be repeated")
	flags.StringArrayVar(&s.Advertise, "advertise", nil, "a `MULTIADDR` that invites and members are given in place of this computer's own; may be repeated")
	flags.StringArrayVar(&s.AllowHosts, "allow-host", nil, "a further `NAME` by which the gateway may be called; may be repeated")
	flags.StringArrayVar(&s.AllowOrigins, "allow-origin", nil, "the `URL` of a web site whose pages may embed the videos; may be repeated")
	flags.BoolVar(&s.MDNS, "mdns", true, "let members find a proxy that has changed its address on the LAN; off when listening on loopback only")
	flags.StringVar(&s.Log, "log", "", "write the log to a `FILE`, and keep its last 4 to 8 MiB (default: standard error)")
	flags.BoolVarP(&s.Verbose, "verbose", "v", false, "log the details too")
}

// Check refuses values that cannot be right.
func (s *Serving) Check() error {
	_, port, err := net.SplitHostPort(s.HTTP)
	if _, errPort := strconv.ParseUint(port, 10, 16); err != nil || errPort != nil {
		return Usage(fmt.Errorf("--http %q is not HOST:PORT; write it like 127.0.0.1:8080", s.HTTP))
	}
	for _, addr := range s.Listen {
		if _, err := ma.NewMultiaddr(addr); err != nil {
			return Usage(fmt.Errorf("--listen %q is not a multiaddress; write it like /ip4/0.0.0.0/tcp/4650", addr))
		}
	}
	if _, err := node.ParseAdvertise(s.Advertise); err != nil {
		return Usage(fmt.Errorf("--advertise: %w", err))
	}
	for i, origin := range s.AllowOrigins {
		if s.AllowOrigins[i] = strings.TrimSuffix(origin, "/"); strings.Count(s.AllowOrigins[i], "/") != 2 {
			return Usage(fmt.Errorf("--allow-origin %q is not a site's address; write it like https://intranet.example", origin))
		}
	}
	if s.Log != "" {
		if _, err := (&logfile.Writer{Path: s.Log}).Write(nil); err != nil {
			return Usage(fmt.Errorf("--log: %w", err))
		}
	}
	if s.Invite != "" {
		if err := node.CheckInvite(s.Invite); err != nil {
			return Usage(fmt.Errorf("--join: %w", err))
		}
	}
	return nil
}

// Logger returns the daemon's log.
func (s *Serving) Logger(cmd *cobra.Command) *slog.Logger {
	level := slog.LevelInfo
	if s.Verbose {
		level = slog.LevelDebug
	}
	out := cmd.ErrOrStderr()
	if s.Log != "" {
		out = &logfile.Writer{Path: s.Log}
	}
	return slog.New(slog.NewTextHandler(out, &slog.HandlerOptions{Level: level}))
}

// Unstarted returns why a daemon did not start, unless a signal stopped it.
func Unstarted(cmd *cobra.Command, err error) error {
	if cmd.Context().Err() == nil {
		return err
	}
	return nil
}

// Printable keeps other people's text from steering a terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// Takes checks a command's arguments against the names in its usage line: at
// least least, and at most most unless that is negative.
func Takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least {
			return fmt.Errorf("something is missing; the form is: %s", cmd.UseLine())
		}
		if most >= 0 && len(args) > most {
			if cmd.Flag("join") != nil && node.CheckInvite(args[most]) == nil {
				return fmt.Errorf("an invite goes after --join: %s --join INVITE", cmd.CommandPath())
			}
			return fmt.Errorf("%q is one argument too many; the form is: %s (quote a name that has spaces)", args[most], cmd.UseLine())
		}
		return nil
	}
}
