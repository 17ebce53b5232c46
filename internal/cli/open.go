package cli

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/pkg/browser"
	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/datadir"
)

// Browse prints a page's address, and opens it if this computer has a browser.
func Browse(cmd *cobra.Command, url string) error {
	harmless, err := withTicket(cmd, url)
	if err != nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout(), url)
	browser.Stdout, browser.Stderr = io.Discard, io.Discard
	if browser.OpenURL(harmless) != nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "No browser could be started; open that address yourself.")
	}
	return nil
}

// withTicket swaps the token in an address, if there is one, for a ticket that
// works once. Other accounts can read a browser's command line.
func withTicket(cmd *cobra.Command, url string) (string, error) {
	base, fields, found := strings.Cut(url, "/#token=")
	if !found {
		return url, nil
	}
	token, _, _ := strings.Cut(fields, "&")
	d := Daemon{datadir.Endpoint{URL: base, Token: token}, cmd.Root().Name()}
	got, err := decode[api.Ticket](d.Do(cmd.Context(), http.MethodPost, "/api/ticket", nil)) //nolint:bodyclose // decode closes it
	return base + "/#ticket=" + got.Ticket + fields[len(token):], err
}

// OpenCommand returns the command that opens a daemon's page with its controls.
func OpenCommand(short string) *cobra.Command {
	return &cobra.Command{
		Use: "open", Short: short, Args: Takes(0, 0),
		Long: short + ".\n\nThe address that it prints holds the token that unlocks the controls, so do not pass it on.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			d, err := AwaitDaemon(cmd)
			if err != nil {
				return err
			}
			return Browse(cmd, d.URL+"/#token="+d.Token)
		},
	}
}
