package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/proxy"
)

// A library's folder that is missing at the start is a typing mistake, unless the
// proxy has served it before. Then its disk is away.

func foldersFile(cmd *cobra.Command) string { return filepath.Join(cli.DataDir(cmd), "copacc.folders") }

func servedFolders(cmd *cobra.Command) []string {
	text, _ := os.ReadFile(foldersFile(cmd)) // no file, no folders
	return strings.Split(string(text), "\n")
}

func isAway(location string, served []string) bool {
	folder, _ := filepath.Abs(location)
	_, err := os.Stat(folder)
	return err != nil && folder != "" && slices.Contains(served, folder)
}

func rememberFolders(cmd *cobra.Command, config proxy.Config) {
	var folders []string
	for _, library := range config.Libraries {
		if folder, err := filepath.Abs(library.Location); err == nil && !strings.Contains(library.Location, "://") {
			folders = append(folders, folder)
		}
		if library.MayBeAway {
			config.Log.Warn("a library's folder is missing, so only what is cached of it can play; is its disk mounted?", "library", library.Name)
		}
	}
	if slices.Equal(folders, slices.DeleteFunc(servedFolders(cmd), func(line string) bool { return line == "" })) {
		return
	}
	if err := os.WriteFile(foldersFile(cmd), []byte(strings.Join(folders, "\n")), 0o600); err != nil {
		config.Log.Warn("cannot remember the libraries' folders", "error", err)
	}
}
