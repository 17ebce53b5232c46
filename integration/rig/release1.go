package rig

import (
	"archive/zip"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/copacc/copacc/internal/testenv"
)

// release1 is the commit of release 1.
const release1 = "832921489bf3"

// Build is a directory that holds copeer and coproxy.
type Build string

// Current returns the programs of this checkout.
func Current(t testing.TB) Build {
	t.Helper()
	return Build(filepath.Dir(Program(t, "copeer")))
}

// Release1 returns the programs of release 1, built from the repository's history.
func Release1(t testing.TB) Build {
	t.Helper()
	if exec.Command(testenv.Need(t, "git"), "-C", Root(), "cat-file", "-e", release1+"^{commit}").Run() != nil {
		testenv.Missing(t, "this checkout lacks release 1, which is commit "+release1)
	}
	dir, err := buildRelease1()
	if err != nil {
		t.Fatalf("cannot build release 1: %v", err)
	}
	return Build(dir)
}

var buildRelease1 = sync.OnceValues(func() (string, error) {
	return buildShared(release1, func(dir string) (string, error) {
		source := filepath.Join(dir, "source")
		if _, err := os.Stat(source); err == nil {
			return source, nil
		}
		packed, err := exec.Command("git", "-C", Root(), "archive", "--format=zip", release1).Output()
		if err != nil {
			return "", fmt.Errorf("git archive: %w", err)
		}
		archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
		if err != nil {
			return "", err
		}
		unpacked, err := os.MkdirTemp(dir, "unpacked")
		if err != nil {
			return "", err
		}
		if err := os.CopyFS(unpacked, archive); err != nil {
			return "", err
		}
		return source, os.Rename(unpacked, source)
	})
})
