package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/libp2p/go-libp2p/core/crypto"
)

// draft ends the name of a file that is not yet in force.
const draft = ".new"

// create drafts the key and the database, and commits to them by writing the
// format file. After a crash before that instant the next Open starts over;
// after a later one it finishes. So a missing file always means damage.
func (d *Dir) create(program string) error {
	if d.has(keyFile) || d.has(databaseFile) {
		return damaged(d.Path, formatFile, "is missing")
	}
	if err := d.draftState(); err != nil {
		return unusable(d.Path, err)
	}
	if err := replaceFile(d.file(formatFile), fmt.Appendf(nil, formatLine, program, formatVersion)); err != nil {
		return unusable(d.Path, err)
	}
	return nil
}

func (d *Dir) draftState() error {
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return err
	}
	encoded, err := crypto.MarshalPrivateKey(key)
	if err != nil {
		return err
	}
	if err := writeSynced(d.file(keyFile+draft), encoded); err != nil {
		return err
	}
	if err := createDatabase(d.file(databaseFile+draft), key); err != nil {
		return err
	}
	syncDirectory(d.Path)
	return nil
}

// finishCreation puts the drafts of a committed creation in force.
func (d *Dir) finishCreation() error {
	for _, name := range []string{keyFile, databaseFile} {
		if d.has(name) {
			continue
		}
		if err := os.Rename(d.file(name+draft), d.file(name)); errors.Is(err, fs.ErrNotExist) {
			return damaged(d.Path, name, "is missing")
		} else if err != nil {
			return unusable(d.Path, err)
		}
		syncDirectory(d.Path)
	}
	return nil
}

// replaceFile gives a file new content, all at once and durably.
func replaceFile(path string, content []byte) error {
	if err := writeSynced(path+draft, content); err != nil {
		return err
	}
	if err := whileShared(func() error { return os.Rename(path+draft, path) }); err != nil {
		return err
	}
	syncDirectory(filepath.Dir(path))
	return nil
}

func writeSynced(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close())
}

// syncDirectory makes renames durable, on the file systems that can.
func syncDirectory(path string) {
	if runtime.GOOS == "windows" {
		return
	}
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}
