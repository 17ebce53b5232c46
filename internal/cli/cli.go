// Package cli holds what the two programs' command lines have in common.
package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/settings"
)

// usageError marks a wrong call.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// Usage marks err as a wrong call, which exits with status 2.
func Usage(err error) error {
	if err == nil {
		return nil
	}
	return usageError{err}
}

// Main runs a program and returns its exit status: 0 for success, 2 for a
// wrong call, 1 for anything else. SIGINT and SIGTERM end the command's
// context; a second signal ends the process.
func Main(root *cobra.Command) int {
	if os.Getenv("GOGC") == "" {
		// Chunk buffers hold no pointers, so collecting often costs little and lowers the peak.
		debug.SetGCPercent(40)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)

	if len(os.Args) > 1 {
		cobra.MousetrapHelpText = "" // at a Windows login the parent is Explorer, as after a double click
	}
	root.SilenceErrors, root.SilenceUsage = true, true
	addCompletion(root)
	addExamples(root)
	ran := false
	noteRuns(root, &ran)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	fmt.Fprintf(root.ErrOrStderr(), "%s: %s\n", root.Name(), redact(settings.Blame(cmd, err).Error()))
	if _, wrong := errors.AsType[usageError](err); wrong || !ran {
		fmt.Fprintf(root.ErrOrStderr(), "Run '%s --help' for usage.\n", cmd.CommandPath())
		return 2
	}
	return 1
}

var userInfo, query = regexp.MustCompile(`://\S*@`), regexp.MustCompile(`(://[^\s?]*\?)[^\s"']+`)

// redact takes credentials out of the URLs in a message, which may quote a misplaced argument.
func redact(text string) string {
	return query.ReplaceAllString(userInfo.ReplaceAllString(text, "://***@"), "$1***")
}

// addExamples gives a group its commands' first examples, and a command that
// needs no arguments itself.
func addExamples(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		addExamples(cmd)
		if cmd.Example != "" || cmd.Use != cmd.Name() {
			continue
		}
		var lines []string
		for _, sub := range cmd.Commands() {
			first, _, _ := strings.Cut(sub.Example, "\n")
			lines = append(lines, first)
		}
		cmd.Example = cmp.Or(strings.Join(lines, "\n"), "  "+cmd.CommandPath())
	}
}

// noteRuns records that a command's own code was reached: whatever fails
// before that is a wrong call. So is a group of commands called without one.
func noteRuns(cmd *cobra.Command, ran *bool) {
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case run != nil:
			*ran = true
			return run(cmd, args)
		case len(args) > 0:
			return fmt.Errorf("unknown command %q", args[0])
		default:
			fmt.Fprintln(cmd.ErrOrStderr(), cmd.UsageString())
			return errors.New("name a command")
		}
	}
	for _, sub := range cmd.Commands() {
		noteRuns(sub, ran)
	}
}

// PrintJSON writes one indented JSON object.
func PrintJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
