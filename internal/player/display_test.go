//go:build linux

package player

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/copacc/copacc/internal/testenv"
)

func TestAPlayerOfTheServiceGetsThePresentDisplay(t *testing.T) {
	dir := t.TempDir()
	seen := filepath.Join(dir, "seen")
	for program, script := range map[string]string{
		"systemctl": `printf '%s\n' DISPLAY=:7 "XAUTHORITY=\$'/home/a b/.X'" SECRET=1`,
		"mpv":       `echo "$DISPLAY,$XAUTHORITY,$SECRET,$1" >` + seen,
	} {
		if err := os.WriteFile(filepath.Join(dir, program), []byte("#!/bin/sh\n"+script), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PATH", dir)
	t.Setenv("INVOCATION_ID", "1")
	t.Setenv("DISPLAY", ":0") // of a session that has ended
	if err := Launch(Video{Address: "http://127.0.0.1/v"}); err != nil {
		t.Fatal(err)
	}
	var got []byte
	testenv.Eventually(t, "the player runs", func() bool { got, _ = os.ReadFile(seen); return len(got) > 0 })
	if string(got) != ":7,/home/a b/.X,,http://127.0.0.1/v\n" {
		t.Errorf("the player got %q", got)
	}
}
