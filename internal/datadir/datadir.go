// Package datadir keeps a node's hard state: its key, its database and the
// token with which commands reach the running daemon.
//
// Every file it makes is named copacc.*, and it touches no other.
package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/adrg/xdg"
	"github.com/gofrs/flock"
	"github.com/libp2p/go-libp2p/core/crypto"
	"go.etcd.io/bbolt"
)

const (
	formatFile   = "copacc.format" // the program and the format version
	keyFile      = "copacc.key"
	nextKeyFile  = "copacc.key.next" // during Rekey
	databaseFile = "copacc.db"
	tokenFile    = "copacc.token"
	lockFile     = "copacc.lock"   // locked from Open to Close
	liveFile     = "copacc.live"   // locked from Publish to Close
	daemonFile   = "copacc.daemon" // the owner's process ID and address
)

// ErrInUse means that another process has the directory open.
var ErrInUse = errors.New("in use")

// Dir is an open data directory. Its methods may be called concurrently.
type Dir struct {
	Path string
	Key  crypto.PrivKey
	DB   *bbolt.DB

	token      string
	lock, live *flock.Flock
}

// Default returns the program's directory among the user's data.
func Default(program string) string { return filepath.Join(xdg.DataHome, program) }

// Open opens a program's data directory, and creates it if need be. It refuses
// a directory whose hard state is damaged, and leaves that state as it is.
func Open(path, program string) (*Dir, error) {
	if path == "" {
		return nil, errors.New("the data directory's name is empty; give one with --data")
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("data directory %s is a file, not a directory; choose another with --data", path)
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, unusable(path, err)
	}
	// Before the lock, so that nothing is added to a directory that is not ours.
	if _, err := checkFormat(path, program); err != nil {
		return nil, err
	}
	if err := checkOwner(path); err != nil {
		return nil, err
	}
	d := &Dir{Path: path}
	d.lock, d.live = flock.New(d.file(lockFile)), flock.New(d.file(liveFile))
	if locked, err := d.lock.TryLock(); err != nil {
		return nil, unusable(path, err)
	} else if !locked {
		return nil, fmt.Errorf("data directory %s is %w by %s; stop that one, or give this one its own directory with --data",
			path, ErrInUse, owner(path, program))
	}
	if err := d.load(program); err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Dir) load(program string) error {
	// This only improves another process's error, so a full disk may refuse it.
	_ = d.describe("")

	created, err := checkFormat(d.Path, program)
	if err != nil {
		return err
	}
	if !created {
		if err := d.create(program); err != nil {
			return err
		}
	}
	if err := d.finishCreation(); err != nil {
		return err
	}
	if err := d.resumeRekeying(); err != nil {
		return err
	}
	if d.Key, err = d.readKey(); err != nil {
		return err
	}
	if d.DB, err = d.openDatabase(); err != nil {
		return err
	}
	return d.loadToken()
}

// Close closes the database and gives the directory up.
func (d *Dir) Close() error {
	if d.lock.Locked() {
		_ = os.Remove(d.file(daemonFile)) // harmless if it stays: the locks decide
	}
	err := d.live.Unlock()
	if d.DB != nil {
		err = errors.Join(err, d.DB.Close())
	}
	return errors.Join(err, d.lock.Unlock())
}

func (d *Dir) file(name string) string { return filepath.Join(d.Path, name) }

func (d *Dir) has(name string) bool {
	_, err := os.Lstat(d.file(name))
	return !errors.Is(err, fs.ErrNotExist)
}

func unusable(path string, err error) error {
	return fmt.Errorf("cannot use data directory %s: %w; check its permissions and free space, or choose another with --data", path, err)
}

func damaged(path, name, how string) error {
	return fmt.Errorf("data directory %s is damaged: %s %s; restore the directory from a backup, or move it away to start afresh with a new identity",
		path, name, how)
}
