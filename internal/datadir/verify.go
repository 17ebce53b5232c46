package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// damage says what is wrong with a database, to follow its name in a sentence.
type damage string

func (d damage) Error() string { return string(d) }

func corrupt[T any](detail T) damage { return damage(fmt.Sprintf("is corrupt (%.100v)", detail)) }

// verifyDatabase reads a whole database without changing it. bbolt trusts its
// file: it takes an empty one for new, and panics or faults on a broken one.
func verifyDatabase(path string, publicKey []byte) (err error) {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.Size() == 0 {
		return damage("is empty")
	}
	var file *os.File
	open := func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
		file, err = os.OpenFile(name, flag, mode)
		return file, err
	}
	// Opening read-only looks at nothing but the two checksummed meta pages.
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: lockWait, OpenFile: open})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return fmt.Errorf("another program has %s open", databaseFile)
	} else if _, system := errors.AsType[*fs.PathError](err); system {
		return err
	} else if err != nil {
		return corrupt(err)
	}
	defer db.Close()
	defer unlock(file)
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = corrupt(cause)
		}
	}()
	return db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return damage("is truncated")
		}
		if err := checkPages(path, tx); err != nil {
			return err
		}
		var first error
		for problem := range tx.Check() {
			if first == nil {
				first = corrupt(problem)
			}
		}
		if first != nil {
			return first
		}
		if own := tx.Bucket([]byte(ownBucket)); own == nil || !bytes.Equal(own.Get([]byte(publicKeyKey)), publicKey) {
			return damage("does not belong with " + keyFile)
		}
		return nil
	})
}
