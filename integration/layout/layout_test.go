// Package layout holds the code to the picture and the floors of docs/architecture.md.
package layout

import (
	"bytes"
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "github.com/copacc/copacc/"

// impure is what the mathematics must do without.
var impure = []string{"os", "net", "net/http", "log", "log/slog", "crypto/rand"}

// mostInRoot bounds the lines in each daemon's root, and mostUntested those of a part
// without tests. Tests do not count.
var mostInRoot = map[string]int{"proxy": 2000, "peer": 1000}

const mostUntested = 150

// listed is a package as "go list" describes it. Paths in this module are relative to it.
type listed struct {
	ImportPath, Dir                             string
	Imports, GoFiles, TestGoFiles, XTestGoFiles []string
	// IgnoredGoFiles are for other systems.
	IgnoredGoFiles []string
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func list(t *testing.T, patterns ...string) (packages []listed) {
	t.Helper()
	command := exec.Command("go", append([]string{"list", "-json"}, patterns...)...)
	command.Dir = "../.."
	listing, err := command.Output()
	must(t, err)
	for decoder := json.NewDecoder(bytes.NewReader(bytes.ReplaceAll(listing, []byte(`"`+module), []byte(`"`)))); decoder.More(); {
		var p listed
		must(t, decoder.Decode(&p))
		packages = append(packages, p)
	}
	if len(packages) == 0 {
		t.Fatalf("no package matches %v", patterns)
	}
	return packages
}

// sources returns the text of a package's files for all systems, tests aside.
func (p listed) sources(t *testing.T) (texts []string) {
	t.Helper()
	for _, file := range slices.Concat(p.GoFiles, p.IgnoredGoFiles) {
		if !strings.HasSuffix(file, "_test.go") {
			text, err := os.ReadFile(filepath.Join(p.Dir, file))
			must(t, err)
			texts = append(texts, string(text))
		}
	}
	return texts
}

// forTests reports whether a package, such as proxytest, only serves tests.
func forTests(importPath string) bool { return strings.HasSuffix(importPath, "test") }

func architecture(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile("../../docs/architecture.md")
	must(t, err)
	return string(text)
}

// floors reads the table of packages. In a row, a bare name after one under internal
// is under internal too. An entry covers the packages below it.
func floors(t *testing.T) map[string]int {
	floors := map[string]int{}
	for _, row := range regexp.MustCompile(`(?m)^\| (\d+) \| (.*?) \|`).FindAllStringSubmatch(architecture(t), -1) {
		floor, err := strconv.Atoi(row[1])
		must(t, err)
		parent := ""
		for entry := range strings.SplitSeq(strings.ReplaceAll(row[2], "`", ""), ", ") {
			if strings.HasPrefix(entry, "internal/") {
				parent = "internal"
			}
			floors[path.Join(parent, strings.TrimPrefix(entry, "internal/"))] = floor
		}
	}
	return floors
}

func TestAPackageImportsOnlyFromFloorsBelowItsOwn(t *testing.T) {
	floors, packages := floors(t), list(t, "./...")
	entries := map[string]string{}
	for _, p := range packages {
		for entry := range floors {
			if strings.HasPrefix(p.ImportPath+"/", entry+"/") {
				entries[p.ImportPath] = entry
			}
		}
	}
	for _, p := range packages {
		entry, placed := entries[p.ImportPath]
		if !placed {
			t.Errorf("%s is on no floor; add it to the table in docs/architecture.md", p.ImportPath)
			continue
		}
		for _, imported := range p.Imports {
			if other, ours := entries[imported]; ours && other != entry && floors[other] >= floors[entry] {
				t.Errorf("%s imports %s, which is not below it", p.ImportPath, imported)
			}
			if entry == "internal/model" && slices.Contains(impure, imported) {
				t.Errorf("%s is to be pure, but imports %s", p.ImportPath, imported)
			}
		}
	}
}

// picture returns the line on which each part is drawn. A part in the left box is the peer's.
func picture(t *testing.T) map[string]int {
	drawing := strings.Split(architecture(t), "```")[1]
	const leftBoxEnds = 30
	lines := map[string]int{}
	for number, line := range strings.Split(drawing, "\n") {
		for _, at := range regexp.MustCompile(`\[(\w+)\]`).FindAllStringSubmatchIndex(line, -1) {
			daemon := "proxy"
			if len([]rune(line[:at[0]])) < leftBoxEnds {
				daemon = "peer"
			}
			lines[daemon+"/internal/"+line[at[2]:at[3]]] = number
		}
	}
	if len(lines) == 0 {
		t.Fatal("docs/architecture.md has no picture of the parts")
	}
	return lines
}

func TestAPartImportsOnlyThoseBelowItInThePicture(t *testing.T) {
	lines, packages := picture(t), list(t, "./peer/internal/...", "./proxy/internal/...")
	for part := range lines {
		if !slices.ContainsFunc(packages, func(p listed) bool { return p.ImportPath == part }) {
			t.Errorf("the picture in docs/architecture.md has %s, which does not exist", part)
		}
	}
	for _, p := range packages {
		own, drawn := lines[p.ImportPath]
		for _, imported := range p.Imports {
			switch line, isPart := lines[imported]; {
			case forTests(p.ImportPath):
			case mostInRoot[imported] > 0:
				t.Errorf("%s imports the root of %s", p.ImportPath, imported)
			case isPart && !drawn:
				t.Errorf("%s imports %s, and so is a part; draw it in docs/architecture.md", p.ImportPath, imported)
			case isPart && line <= own:
				t.Errorf("%s imports %s, which is not below it in docs/architecture.md", p.ImportPath, imported)
			}
		}
	}
}

func TestTheRootsAreSmallAndEveryLargePartHasTests(t *testing.T) {
	for _, p := range list(t, "./peer/...", "./proxy/...") {
		lines := strings.Count(strings.Join(p.sources(t), ""), "\n")
		switch most, isRoot := mostInRoot[p.ImportPath]; {
		case isRoot && lines > most:
			t.Errorf("the root of %s has %d lines, and may have %d; move a job into a part", p.ImportPath, lines, most)
		case !isRoot && !forTests(p.ImportPath) && lines > mostUntested && len(p.TestGoFiles)+len(p.XTestGoFiles) == 0:
			t.Errorf("%s has %d lines, and no test of its own", p.ImportPath, lines)
		}
	}
}

// No part imports a root, so only a root's own types could hold a whole daemon.
func TestNoFieldHoldsAWholeDaemon(t *testing.T) {
	for _, p := range list(t, "./peer", "./proxy") {
		for _, text := range p.sources(t) {
			file, err := parser.ParseFile(token.NewFileSet(), "", text, parser.SkipObjectResolution)
			must(t, err)
			for node := range ast.Preorder(file) {
				if fields, ok := node.(*ast.StructType); ok {
					for _, field := range fields.Fields.List {
						if held := wholeDaemon.FindString(types.ExprString(field.Type)); held != "" {
							t.Errorf("in %s, the field %v holds a %s; give it only what it needs", p.ImportPath, field.Names, held)
						}
					}
				}
			}
		}
	}
}

var wholeDaemon = regexp.MustCompile(`\*(Proxy|Peer)\b`)
