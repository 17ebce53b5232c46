package datadir

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
)

// backedUp returns an open directory with a value and a CID file, and its backup.
func backedUp(t *testing.T) (d *Dir, backup []byte) {
	t.Helper()
	d, err := Open(t.TempDir(), "coproxy")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.Close() })
	var buffer bytes.Buffer
	for _, err := range []error{
		d.Put("ledger", "credit", []byte("42")), os.Mkdir(d.file(CIDFolder), 0o700),
		os.WriteFile(d.file(CIDFolder+"/"+strings.Repeat("a", 32)), []byte("cids"), 0o600), d.Backup(&buffer),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return d, buffer.Bytes()
}

func TestARestoredDirectoryIsTheSame(t *testing.T) {
	d, backup := backedUp(t)
	file, dir := filepath.Join(t.TempDir(), "backup"), filepath.Join(t.TempDir(), "new", "data")
	if _, err := SaveBackup(file, bytes.NewReader(backup)); err != nil {
		t.Fatal(err)
	}
	// A later backup that breaks off leaves the earlier one.
	for _, broken := range []io.Reader{bytes.NewReader(backup[:len(backup)/2]), iotest.ErrReader(io.ErrUnexpectedEOF)} {
		if _, err := SaveBackup(file, broken); err == nil {
			t.Error("half a backup passes for one")
		}
	}
	if err := Restore(file, dir, "coproxy"); err != nil {
		t.Fatal(err)
	}
	restored, err := Open(dir, "coproxy")
	if err != nil {
		t.Fatal(err)
	}
	defer restored.Close()
	credit, _ := restored.Get("ledger", "credit")
	cids, _ := os.ReadFile(restored.file(CIDFolder + "/" + strings.Repeat("a", 32)))
	if !restored.Key.Equals(d.Key) || restored.Token() != d.Token() || string(credit) != "42" || string(cids) != "cids" {
		t.Errorf("it has another key or token, or the credit %q and the CIDs %q", credit, cids)
	}
	if err := Restore(file, dir, "coproxy"); err == nil || !strings.Contains(err.Error(), "has been used") {
		t.Errorf("restoring over it: %v", err)
	}
	if _, err := SaveBackup(restored.file(keyFile), bytes.NewReader(backup)); err == nil {
		t.Error("a backup has replaced the key")
	}
}

func TestADamagedBackupMakesNoDirectory(t *testing.T) {
	_, backup := backedUp(t)
	damaged := [][]byte{nil, []byte("a letter"), backup[:len(backup)-1], backup[:len(backup)/2], append(bytes.Clone(backup), '\n')}
	for at := 0; at < len(backup); at += 997 {
		flipped := bytes.Clone(backup)
		flipped[at] ^= 1
		damaged = append(damaged, flipped)
	}
	file, dir := filepath.Join(t.TempDir(), "backup"), filepath.Join(t.TempDir(), "data")
	for i, content := range damaged {
		if err := os.WriteFile(file, content, 0o600); err != nil {
			t.Fatal(err)
		}
		err := Restore(file, dir, "coproxy")
		if _, missing := os.Stat(dir); err == nil || !strings.Contains(err.Error(), "damaged") || missing == nil {
			t.Fatalf("damage %d: %v", i, err)
		}
	}
}
