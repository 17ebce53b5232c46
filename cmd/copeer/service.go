package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/copacc/copacc/internal/autostart"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/settings"
	"github.com/copacc/copacc/internal/units"
)

var service = &cobra.Command{
	Use:     "service",
	Short:   "Run the peer whenever you are logged in",
	Example: "  copeer service install --join INVITE\n  copeer service uninstall",
}

func init() {
	install := &cobra.Command{
		Use:   "install",
		Short: "Start the peer now, and at each login",
		Long: `Start the peer now, and at each login to this account. No administrator is needed.

It takes the flags of 'copeer run', and keeps them with the variables that are set now.
The configuration file is read anew at each start. Installing again replaces the service.`,
		Example: "  copeer service install --join INVITE\n  copeer service install --cache 20GB --upload 50Mbit",
		Args:    cli.Takes(0, 0),
		RunE:    installService,
	}
	install.Flags().AddFlagSet(run.Flags())
	service.AddCommand(install, &cobra.Command{
		Use:     "uninstall",
		Short:   "Stop the peer, and start it no more",
		Long:    "Stop the peer, and start it no more. Its membership and its cache stay until 'copeer leave'.",
		Example: "  copeer service uninstall",
		Args:    cli.Takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			found, err := autostart.Uninstall()
			if err == nil && found {
				fmt.Fprintln(cmd.ErrOrStderr(), "Uninstalled. 'copeer leave' deletes the cache too.")
			} else if err == nil {
				fmt.Fprintln(cmd.ErrOrStderr(), "The service was not installed.")
			}
			return err
		},
	})
	root.AddCommand(service)
}

func installService(cmd *cobra.Command, _ []string) error {
	if err := serving.Check(); err != nil {
		return err
	}
	program, err := ownPath()
	if err != nil {
		return err
	}
	args, err := serviceArgs(cmd)
	if err != nil {
		return err
	}
	// Joining now keeps the invite out of the service's command line.
	if serving.Invite != "" {
		if _, err := join(cmd, serving.Invite); err != nil {
			return err
		}
	}
	_, stopped := cli.FindDaemon(cmd)
	installed, err := autostart.Install(autostart.Service{Program: program, Args: args})
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Installed in %s. 'copeer doctor' checks it.\nIts log: %s\n", installed.Definition, installed.Log)
	if stopped == nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "If you started the peer yourself with 'copeer run', stop that one.")
	}
	return nil
}

// ownPath prefers the name on the PATH, which outlasts an upgrade that moves the file.
func ownPath() (string, error) {
	program, err := os.Executable()
	if err != nil {
		return "", err
	}
	if temporary, _ := filepath.Match("go-build*", filepath.Base(filepath.Join(program, "..", "..", ".."))); temporary {
		return "", errors.New("'go run' deletes this program when it ends; use 'go install ./cmd/copeer' first")
	}
	if named, err := exec.LookPath("copeer"); err == nil && filepath.IsAbs(named) {
		a, errA := os.Stat(named)
		b, errB := os.Stat(program)
		if errA == nil && errB == nil && os.SameFile(a, b) {
			return named, nil
		}
	}
	return program, nil
}

// serviceArgs repeats what a service would not find for itself: it has neither
// this command line, nor this environment, nor this working directory.
func serviceArgs(cmd *cobra.Command) (args []string, err error) {
	args = []string{"run"}
	if path := cli.Config(cmd).Path; path != "" || cmd.Flag("config").Changed {
		args = append(args, "--config="+cmp.Or(path, settings.None))
	}
	if !settings.FromFile(cmd.Flag("data")) {
		dir, err := filepath.Abs(cli.DataDir(cmd))
		if err != nil {
			return nil, err
		}
		args = append(args, "--data="+dir)
	}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if flag.Changed && !settings.FromFile(flag) && !slices.Contains([]string{"config", "data", "join"}, flag.Name) {
			for _, value := range exactly(flag.Value) {
				if path, err := filepath.Abs(value); err == nil && value != "" && settings.IsPath(flag) {
					value = path
				}
				args = append(args, "--"+flag.Name+"="+value)
			}
		}
	})
	return args, nil
}

// exactly spells a flag's values without rounding.
func exactly(value pflag.Value) []string {
	switch v := value.(type) {
	case pflag.SliceValue:
		return v.GetSlice()
	case *units.Size:
		return []string{v.Exact()}
	case *units.Rate:
		return []string{v.Exact()}
	}
	return []string{value.String()}
}
