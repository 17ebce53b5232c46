package logfile

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

func TestALogKeepsItsLatestLinesInTwoFiles(t *testing.T) {
	w := &Writer{Path: filepath.Join(t.TempDir(), "logs", "peer.log")}
	line := func(i byte) []byte { return bytes.Repeat([]byte{i}, Limit/2) }
	for i := range byte(5) {
		if _, err := w.Write(line(i)); err != nil {
			t.Fatal(err)
		}
	}
	old, _ := os.ReadFile(w.Path + ".old")
	latest, _ := os.ReadFile(w.Path)
	files, _ := os.ReadDir(filepath.Dir(w.Path))
	if !bytes.Equal(old, append(line(2), line(3)...)) || !bytes.Equal(latest, line(4)) || len(files) != 2 {
		t.Errorf("there are %d files, with %d and %d bytes", len(files), len(old), len(latest))
	}
}
