package cli

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/settings"
)

// completePatience is how long a press of Tab waits for the daemon.
const completePatience = 3 * time.Second

// addCompletion adds the command that prints the shells' scripts.
func addCompletion(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	group, _, err := root.Find([]string{"completion"})
	if err != nil || group == root {
		return
	}
	group.Short = "Print a script that makes Tab complete commands and video names"
	for _, shell := range group.Commands() {
		shell.Example = fmt.Sprintf(map[string]string{
			"bash": "  source <(%s completion bash)", "zsh": "  source <(%s completion zsh)", "fish": "  %s completion fish | source",
			"powershell": "  %s completion powershell | Out-String | Invoke-Expression",
		}[shell.Name()], root.Name())
	}
}

// CompleteName completes LIBRARY/PATH from the running daemon's libraries.
func CompleteName(cmd *cobra.Command, _ []string, typed string) (names []string, directive cobra.ShellCompDirective) {
	directive = cobra.ShellCompDirectiveNoFileComp
	if file, err := settings.Load(cmd.Root()); err != nil || file.Apply(cmd) != nil {
		return nil, directive
	}
	folder := ""
	if end := strings.LastIndex(typed, "/"); end >= 0 {
		folder, _ = name.Argument(typed[:end+1]) // a wrong name completes to nothing
	}
	ctx, cancel := context.WithTimeout(cmd.Root().Context(), completePatience)
	defer cancel()
	cmd.SetContext(ctx)
	if _, err := FindDaemon(cmd); err != nil {
		return nil, directive
	}
	listing, _ := Get[api.Listing](cmd, "/api/library?name="+url.QueryEscape(folder)) // so does a folder that cannot be listed
	for _, entry := range listing.Entries {
		if n, err := name.Parse(entry.Name); err == nil && strings.HasPrefix(n.Display(), typed) {
			names = append(names, Printable(n.Display()))
			if n.IsFolder() {
				directive |= cobra.ShellCompDirectiveNoSpace
			}
		}
	}
	return names, directive
}
