// Package layout holds the import rules of docs/architecture.md.
package layout

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/copacc/copacc/"

// floors lists the packages from the ground up. An entry covers the packages below it.
var floors = [][]string{
	{"wire", "internal/api", "internal/blame", "internal/httpcache", "internal/units", "internal/version", "internal/player", "internal/testenv", "internal/textfile", "internal/autostart"},
	{"internal/chunk", "internal/name", "internal/model", "internal/settings"},
	{"internal/node", "internal/store", "internal/datadir", "internal/media", "internal/web", "internal/scenario", "internal/accesslog"},
	{"internal/exchange"},
	{"internal/fetch", "internal/daemon", "internal/multicast", "internal/doctor"},
	{"internal/gateway", "internal/cli"},
	{"peer", "proxy", "internal/sim"},
	{"internal/swarm", "internal/report"},
	{"cmd", "integration", "examples", "packaging"},
}

// impure is what the mathematics must do without.
var impure = []string{"os", "net", "net/http", "log", "log/slog", "crypto/rand"}

func place(path string) (floor int, entry string) {
	for floor, entries := range floors {
		for _, entry := range entries {
			if path == entry || strings.HasPrefix(path, entry+"/") {
				return floor, entry
			}
		}
	}
	return -1, ""
}

func TestAPackageImportsOnlyFromFloorsBelowItsOwn(t *testing.T) {
	listing, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	packages := 0
	for line := range strings.Lines(string(listing)) {
		packages++
		paths := strings.Fields(line)
		importer := strings.TrimPrefix(paths[0], module)
		floor, entry := place(importer)
		if floor < 0 {
			t.Errorf("%s is on no floor; add it here and to docs/architecture.md", importer)
			continue
		}
		for _, path := range paths[1:] {
			imported, ours := strings.CutPrefix(path, module)
			if otherFloor, otherEntry := place(imported); ours && otherEntry != entry && otherFloor >= floor {
				t.Errorf("%s imports %s, which is not below it", importer, imported)
			}
			if entry == "internal/model" && slices.Contains(impure, path) {
				t.Errorf("%s is to be pure, but imports %s", importer, path)
			}
		}
	}
	if packages < len(floors) {
		t.Fatalf("found only %d packages", packages)
	}
}
