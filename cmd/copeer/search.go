package main

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/browse"
	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/name"
)

func init() {
	var asJSON bool
	var limit int
	cmd := &cobra.Command{
		Use:   "search WORDS...",
		Short: "Find videos in all libraries",
		Long: `Find the files that have all the words in their names or folders. Case, accents and
the order of the words do not matter. Each line is a name that watch and get take.`,
		Example: "  copeer search electricity year 8",
		Args:    cli.Takes(1, -1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if limit < 1 || limit > browse.MaxLimit {
				return cli.Usage(fmt.Errorf("--limit must be from 1 to %d", browse.MaxLimit))
			}
			query := url.Values{"q": {strings.Join(args, " ")}, "limit": {strconv.Itoa(limit)}}
			found, err := cli.Get[api.Found](cmd, "/api/search?"+query.Encode())
			if err != nil {
				return err
			} else if asJSON {
				return cli.PrintJSON(cmd.OutOrStdout(), found)
			}
			for _, result := range found.Results {
				if n, err := name.Parse(result.Name); err == nil {
					fmt.Fprintln(cmd.OutOrStdout(), cli.Printable(n.Display()))
				}
			}
			if found.Total == 0 {
				fmt.Fprintln(cmd.ErrOrStderr(), "Nothing has all of these words.")
			} else if found.Total > len(found.Results) {
				fmt.Fprintf(cmd.ErrOrStderr(), "These are the best %d of %d. Add a word, or raise --limit.\n", len(found.Results), found.Total)
			}
			if found.Incomplete {
				fmt.Fprintln(cmd.ErrOrStderr(), "Some folders have not been searched yet. Try again later.")
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.Flags().IntVar(&limit, "limit", browse.DefaultLimit, "the most results to print")
	root.AddCommand(cmd)
}
