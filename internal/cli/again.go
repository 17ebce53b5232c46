package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/settings"
)

// Again runs a fresh copy of the running command, with the same command line and
// variables, and with the configuration file as it is now.
func Again(running, fresh *cobra.Command) error {
	root := Program(running.Root().Name(), "", "")
	root.AddCommand(fresh)
	if err := again(running, fresh); err != nil {
		return errors.New(redact(settings.Blame(fresh, err).Error()))
	}
	return nil
}

func again(running, fresh *cobra.Command) error {
	// Only the whole program knows the keys of the other commands.
	file, err := settings.Load(running.Root())
	if err != nil {
		return err
	}
	if before := Config(running).Path; before != "" && file.Path == "" {
		return fmt.Errorf("the configuration file %s is gone, or cannot be read", before)
	}
	fresh.SetContext(context.WithValue(running.Context(), configKey{}, file))
	if err := fresh.ParseFlags(os.Args[1:]); err != nil {
		return err
	}
	if err := file.Apply(fresh); err != nil {
		return err
	}
	if err := fresh.PreRunE(fresh, nil); err != nil {
		return err
	}
	return fresh.RunE(fresh, nil)
}
