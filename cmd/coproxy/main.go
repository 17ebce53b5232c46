// Command coproxy is the hub of a COPACC neighborhood.
package main

import (
	"os"

	"github.com/copacc/copacc/internal/cli"
)

func main() {
	root.SetArgs(withReportFile(os.Args[1:]))
	os.Exit(cli.Main(root))
}

// root is the program. Each command's file adds itself to it.
var root = cli.Program("coproxy", "The hub of a cooperative video cache",
	`coproxy stands in front of your video servers, and makes its own disk and
those of its peers into one cache.

  coproxy serve --origin films=https://media.example/films/
  coproxy invite        then, on each desktop: copeer run --join INVITE

Every flag has a variable, such as COPROXY_CACHE, and a key in the configuration file.`)

func init() { root.AddCommand(cli.OpenCommand("Open the dashboard in the browser")) }
