//go:build unix

// Package manual holds the README and the docs to the product: it runs the commands
// of the README and the tutorial, and follows every link.
package manual

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/media/clip"
	"github.com/copacc/copacc/internal/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

var block = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```")

// commands returns the lines of all code blocks of a page.
func commands(t *testing.T, page string) (lines []string) {
	for _, found := range block.FindAllStringSubmatch(read(t, filepath.Join(rig.Root(), page)), -1) {
		for line := range strings.Lines(found[2]) {
			line, _, _ = strings.Cut(line, " # ")
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	return lines
}

// terminal is a new user's bash, in the clone. Its daemons stay on loopback, on
// free ports, and its browser only notes what it is given.
type terminal struct {
	t     *testing.T
	home  string
	input io.Writer
	lines *bufio.Scanner
}

func newTerminal(t *testing.T) *terminal {
	term := &terminal{t: t, home: t.TempDir()}
	bin := filepath.Join(term.home, "stand-ins")
	must(t, os.Mkdir(bin, 0o755))
	for _, browser := range []string{"xdg-open", "open"} {
		must(t, os.WriteFile(filepath.Join(bin, browser), []byte("#!/bin/sh\necho \"$1\" >\"$HOME/opened\"\n"), 0o755))
	}
	// Go keeps its caches and settings, but installs into the new home.
	settings, err := exec.Command("go", "env", "GOCACHE", "GOMODCACHE", "GOENV").Output()
	must(t, err)
	kept := strings.Split(string(settings), "\n")
	shell := exec.Command(testenv.Need(t, "bash"), "--norc")
	shell.Env = []string{"HOME=" + term.home, "GOCACHE=" + kept[0], "GOMODCACHE=" + kept[1], "GOENV=" + kept[2], "GOPATH=" + filepath.Join(term.home, "go"), "PATH=" + bin}
	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		if _, err := os.Stat(filepath.Join(dir, "copeer")); err != nil {
			shell.Env[len(shell.Env)-1] += ":" + dir
		}
	}
	for _, variable := range os.Environ() {
		if strings.HasPrefix(variable, "GO") || strings.HasPrefix(variable, "CGO") {
			shell.Env = append([]string{variable}, shell.Env...)
		}
	}
	for _, program := range []string{"COPROXY", "COPEER"} {
		shell.Env = append(shell.Env, program+"_CONFIG=none", program+"_MDNS=false", program+"_LISTEN=/ip4/127.0.0.1/tcp/0", program+"_HTTP=127.0.0.1:0")
	}
	shell.Env = append(shell.Env, "GOBIN=", "TMPDIR="+t.TempDir())
	// With its programs already in place, go install has nothing to link.
	must(t, os.MkdirAll(filepath.Join(term.home, "go", "bin"), 0o755))
	for _, program := range []string{"coproxy", "copeer"} {
		must(t, os.WriteFile(filepath.Join(term.home, "go", "bin", program), []byte(read(t, rig.Program(t, program))), 0o755))
	}
	output, writer, err := os.Pipe()
	must(t, err)
	shell.Dir, shell.Stdout, shell.Stderr, shell.SysProcAttr = rig.Root(), writer, writer, &syscall.SysProcAttr{Setpgid: true}
	term.input, err = shell.StdinPipe()
	must(t, err)
	must(t, shell.Start())
	must(t, writer.Close())
	must(t, output.SetReadDeadline(time.Now().Add(8*time.Minute)))
	term.lines = bufio.NewScanner(output)
	t.Cleanup(func() {
		_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) // the shell's own group
		_ = shell.Wait()
		_, _ = io.Copy(io.Discard, output) // until all of the group have gone
		output.Close()
	})
	return term
}

// until returns what is printed up to a line that matches.
func (term *terminal) until(pattern string) string {
	term.t.Helper()
	var printed strings.Builder
	for wanted := regexp.MustCompile(pattern); term.lines.Scan(); {
		if printed.WriteString(term.lines.Text() + "\n"); wanted.Match(term.lines.Bytes()) {
			return printed.String()
		}
	}
	term.t.Fatalf("%q was never printed:\n%s", pattern, &printed)
	return ""
}

var fixedPort = regexp.MustCompile(`127\.0\.0\.1:\d+`)

// run types a line, and returns what it prints. A daemon is left running once it says that it runs.
func (term *terminal) run(line string) string {
	term.t.Helper()
	line = fixedPort.ReplaceAllString(line, "127.0.0.1:0")
	if regexp.MustCompile(`^(coproxy serve|copeer run|copeer demo$)`).MatchString(line) {
		fmt.Fprintf(term.input, "%s </dev/null &\n", strings.TrimSuffix(line, "&"))
		printed := term.until(`is running|Press Ctrl-C|^co(proxy|peer): `)
		if !strings.Contains(printed, "is running") && !strings.Contains(printed, "Ctrl-C") {
			term.t.Fatalf("%s failed:\n%s", line, printed)
		}
		return printed
	}
	fmt.Fprintf(term.input, "{ %s\n} </dev/null; echo \"exit status $?\"\n", line)
	printed := term.until(`exit status \d+$`)
	if !strings.HasSuffix(printed, "exit status 0\n") {
		term.t.Fatalf("%s failed:\n%s", line, printed)
	}
	return printed
}

// opened returns the address that the browser was last given.
func (term *terminal) opened() string {
	return strings.TrimSpace(read(term.t, filepath.Join(term.home, "opened")))
}

func TestTheTutorialGivesOneProxyAndTwoPeersPlaying(t *testing.T) {
	t.Parallel()
	term, text := newTerminal(t), read(t, filepath.Join(rig.Root(), "docs/tutorial.md"))
	gateways := map[string]bool{}
	for _, line := range commands(t, "docs/tutorial.md") {
		switch printed := term.run(line); {
		case strings.HasPrefix(line, "copeer search") && !strings.Contains(printed, "films/first_film.mp4"):
			t.Errorf("search prints %q", printed)
		case strings.HasPrefix(line, "copeer watch"):
			gateway, _, _ := strings.Cut(term.opened(), "/#watch=")
			rig.Expect(t, gateway+"/v/films/first_film.mp4", []byte(read(t, filepath.Join(term.home, "copacc-tutorial/videos/first_film.mp4"))))
			gateways[gateway] = true
		case strings.HasPrefix(line, "coproxy status"):
			promised := regexp.MustCompile("`([^`]* from origins)`").FindStringSubmatch(text)[1]
			if !strings.Contains(printed, promised) || !strings.Contains(printed, "anna") || !strings.Contains(printed, "ben") {
				t.Errorf("the status lacks %q or a peer:\n%s", promised, printed)
			}
		}
	}
	if len(gateways) != 2 {
		t.Errorf("the video was watched on %v", gateways)
	}
}

func TestTheReadmeGetsToAPlayingSwarm(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "mpv")
	term, films, invite := newTerminal(t), rig.NewLibrary(t), ""
	films.Put("intro.mp4", rig.Film(t, clip.Options{Duration: time.Second}))
	term.run(`mkdir -p ~/.config/mpv && printf 'vo=null\nao=null\nframes=5\n' >~/.config/mpv/mpv.conf`)
	played := false
	for _, line := range commands(t, "README.md") {
		printed := term.run(strings.NewReplacer("/srv/films", films.Dir, "INVITE", invite).Replace(line))
		invite = regexp.MustCompile(`copacc1\w+`).FindString(printed + invite)
		played = played || strings.Contains(line, "mpv") && strings.Contains(printed, "VO: [null]")
	}
	if !played {
		t.Error("mpv has shown no picture")
	}
}

func TestEveryLinkLeadsSomewhereAndEveryPageIsListed(t *testing.T) {
	pages, err := filepath.Glob(filepath.Join(rig.Root(), "docs", "*.md"))
	must(t, err)
	readme := filepath.Join(rig.Root(), "README.md")
	for _, page := range append(pages, readme) {
		if page != readme && !strings.Contains(read(t, readme), "(docs/"+filepath.Base(page)) {
			t.Errorf("the README does not list %s", filepath.Base(page))
		}
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(block.ReplaceAllString(read(t, page), ""), -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(target); err != nil || link[2] != "" && !hasHeading(read(t, target), link[2]) {
				t.Errorf("%s links to %s#%s, which does not exist", filepath.Base(page), link[1], link[2])
			}
		}
	}
}

func hasHeading(text, anchor string) bool {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(text, -1) {
		if strings.ReplaceAll(regexp.MustCompile(`[^\w\- ]`).ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}
