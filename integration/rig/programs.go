// Package rig sets up whole-system tests: real processes or real nodes in one
// process, an origin that counts its bytes, and players.
package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gofrs/flock"

	"github.com/copacc/copacc/integration/netns"
)

// Root returns the directory of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Dir(filepath.Dir(filepath.Dir(file)))
}

var build = sync.OnceValues(func() (string, error) {
	return buildShared(fmt.Sprintf("%08x", crc32.ChecksumIEEE([]byte(Root()))), func(string) (string, error) { return Root(), nil })
})

// buildShared builds both programs into a directory that all test packages share,
// so that they are linked once. source says where the module is.
func buildShared(name string, source func(dir string) (string, error)) (string, error) {
	// A developer's own configuration must not reach a test.
	if err := errors.Join(os.Setenv("COPEER_CONFIG", "none"), os.Setenv("COPROXY_CONFIG", "none")); err != nil {
		return "", err
	}
	dir := filepath.Join(os.TempDir(), fmt.Sprintf("copacc-test-%d-%s", os.Getuid(), name))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	module, err := source(dir)
	if err != nil {
		return "", err
	}
	command := exec.Command("go", "build", "-o", dir+string(filepath.Separator), "./cmd/...")
	command.Dir = module
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return dir, nil
}

// Program returns the path of copeer or coproxy.
func Program(t testing.TB, name string) string {
	t.Helper()
	dir, err := build()
	if err != nil {
		t.Fatalf("cannot build the programs: %v", err)
	}
	return filepath.Join(dir, name)
}

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Run runs copeer or coproxy to its end.
func Run(t testing.TB, name string, args ...string) Result {
	t.Helper()
	return Current(t).run(t, nil, name, args...)
}

// command prepares one of the programs, inside a network namespace unless host is nil.
func (b Build) command(ctx context.Context, host *netns.Host, name string, args []string) *exec.Cmd {
	line := append([]string{filepath.Join(string(b), name)}, args...)
	if host != nil {
		line = host.Command(line[0], args...).Args
	}
	return exec.CommandContext(ctx, line[0], line[1:]...)
}

func (b Build) run(t testing.TB, host *netns.Host, name string, args ...string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	var stdout, stderr bytes.Buffer
	command := b.command(ctx, host, name, args)
	command.Stdout, command.Stderr = &stdout, &stderr
	err := command.Run()
	if _, ended := errors.AsType[*exec.ExitError](err); err != nil && !ended || ctx.Err() != nil {
		t.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, &stderr)
	}
	return Result{stdout.String(), stderr.String(), command.ProcessState.ExitCode()}
}
