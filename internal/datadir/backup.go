package datadir

import (
	"archive/tar"
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"go.etcd.io/bbolt"
)

// A backup is a tar archive of the hard state, which starts with the format file.
// The SHA-256 of the archive follows it.

// CIDFolder holds a proxy's CIDs, in a file for each title.
const CIDFolder = "copacc.cids"

var cidFile = regexp.MustCompile(`^` + regexp.QuoteMeta(CIDFolder) + `/[0-9a-f]{32}$`)

// Backup writes the hard state as it is at one instant, while the daemon goes on.
func (d *Dir) Backup(w io.Writer) error {
	sum := sha256.New()
	archive, now := tar.NewWriter(io.MultiWriter(w, sum)), time.Now()
	begin := func(name string, size int64) error {
		return archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: now})
	}
	add := func(name string) error {
		content, err := os.ReadFile(d.file(name))
		if err == nil {
			err = begin(name, int64(len(content)))
		}
		if err == nil {
			_, err = archive.Write(content)
		}
		return err
	}
	for _, name := range []string{formatFile, keyFile, tokenFile} {
		if err := add(name); err != nil && (name != tokenFile || !errors.Is(err, fs.ErrNotExist)) {
			return err
		}
	}
	err := d.DB.View(func(tx *bbolt.Tx) error {
		err := begin(databaseFile, tx.Size())
		if err == nil {
			_, err = tx.WriteTo(archive)
		}
		return err
	})
	if err != nil {
		return err
	}
	// CIDs only grow, so later ones fit the database. A title may go meanwhile.
	titles, err := os.ReadDir(d.file(CIDFolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, title := range titles {
		if name := path.Join(CIDFolder, title.Name()); cidFile.MatchString(name) {
			if err := add(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	if err := archive.Close(); err != nil {
		return err
	}
	_, err = w.Write(sum.Sum(nil))
	return err
}

// SaveBackup puts a backup in a file, whole or not at all, and returns its size.
// An earlier file of that name stays until then.
func SaveBackup(name string, backup io.Reader) (size int64, err error) {
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return 0, fmt.Errorf("%s is a folder or a device; name a file, such as %s", name, filepath.Join(name, "coproxy.backup"))
	}
	if _, err := os.Lstat(filepath.Join(filepath.Dir(name), formatFile)); err == nil && strings.HasPrefix(strings.ToLower(filepath.Base(name)), "copacc.") {
		return 0, fmt.Errorf("in a data directory, names like %s are the proxy's own; keep the backup on another disk", filepath.Base(name))
	}
	file, err := os.CreateTemp(filepath.Dir(name), ".backup*")
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return 0, fmt.Errorf("cannot write in %s: %w", filepath.Dir(name), failure.Err)
	} else if err != nil {
		return 0, err
	}
	defer os.Remove(file.Name())
	if size, err = io.Copy(file, backup); err == nil {
		err = checkSum(file)
	}
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), name)
	}
	if err != nil {
		return 0, fmt.Errorf("no backup was made, and %s is as it was: %w", name, err)
	}
	syncDirectory(filepath.Dir(name))
	return size, nil
}

// checkSum reads a whole backup, and leaves the file at its start.
func checkSum(file *os.File) error {
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	start := make([]byte, len(formatFile))
	if _, err := file.ReadAt(start, 0); err != nil && !errors.Is(err, io.EOF) {
		return err
	} else if string(start) != formatFile || size < sha256.Size {
		return errors.New("it is not a backup that 'coproxy backup' made, or its start is damaged")
	}
	sum, stated := sha256.New(), make([]byte, sha256.Size)
	_, err = io.Copy(sum, io.NewSectionReader(file, 0, size-sha256.Size))
	if err == nil {
		_, err = file.ReadAt(stated, size-sha256.Size)
	}
	if err == nil && !bytes.Equal(stated, sum.Sum(nil)) {
		return errors.New("it is damaged or cut short, since its checksum does not match")
	}
	_, errSeek := file.Seek(0, io.SeekStart)
	return errors.Join(err, errSeek)
}

// Restore makes a data directory from a backup. It refuses a directory that has
// been used, and makes none from a backup that is damaged.
func Restore(backup, dir, program string) (err error) {
	file, err := os.Open(backup)
	if err != nil {
		return fmt.Errorf("cannot read the backup: %w", err)
	}
	defer file.Close()
	if err := checkSum(file); err != nil {
		return fmt.Errorf("cannot restore %s: %w; nothing was changed, so try another copy", backup, err)
	}
	d := &Dir{Path: dir}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return unusable(dir, err)
	}
	// Before the lock, so that nothing is added to a used directory, and again under it.
	if err := d.checkUnused(); err != nil {
		return err
	}
	lock := flock.New(d.file(lockFile))
	if locked, err := lock.TryLock(); err != nil {
		return unusable(dir, err)
	} else if !locked {
		return fmt.Errorf("data directory %s is %w by %s; restore into a new directory with --data", dir, ErrInUse, owner(dir, program))
	}
	defer lock.Close()
	if err := d.checkUnused(); err != nil {
		return err
	}
	staging := &Dir{Path: d.file("copacc.restoring")}
	defer os.RemoveAll(staging.Path)
	if err := staging.unpack(file, program); err != nil {
		return fmt.Errorf("cannot restore %s: %w", backup, err)
	}
	if err := d.adopt(staging); err != nil {
		return unusable(dir, err)
	}
	return d.finishCreation()
}

func (d *Dir) checkUnused() error {
	if d.has(formatFile) || d.has(keyFile) || d.has(databaseFile) {
		return fmt.Errorf("data directory %s has been used, and a restore would replace its identity; nothing was changed. Stop its daemon and move it away, or restore into a new directory with --data", d.Path)
	}
	return nil
}

// unpack fills a new directory from a backup, and checks the result.
func (d *Dir) unpack(backup io.Reader, program string) error {
	if err := errors.Join(os.RemoveAll(d.Path), os.MkdirAll(d.file(CIDFolder), 0o700)); err != nil {
		return err
	}
	for archive := tar.NewReader(bufio.NewReader(backup)); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return d.verify(false)
		} else if err != nil {
			return err
		}
		name := header.Name
		if name != formatFile && name != keyFile && name != tokenFile && name != databaseFile && !cidFile.MatchString(name) {
			return fmt.Errorf("it holds the unknown file %.60q; restore it with the release that made it", name)
		}
		file, err := os.OpenFile(d.file(name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		if _, err = io.Copy(file, archive); err == nil && !cidFile.MatchString(name) {
			err = file.Sync() // a CID that a power cut spoils reads as unknown
		}
		if err = errors.Join(err, file.Close()); err == nil && name == formatFile {
			_, err = checkFormat(d.Path, program)
		}
		if err != nil {
			return err
		}
	}
}

// adopt moves another directory's state here. As in create, the format file commits to it.
func (d *Dir) adopt(from *Dir) error {
	if err := os.RemoveAll(d.file(CIDFolder)); err != nil {
		return err
	}
	for name, to := range map[string]string{keyFile: keyFile + draft, databaseFile: databaseFile + draft, tokenFile: tokenFile, CIDFolder: CIDFolder} {
		if err := os.Rename(from.file(name), d.file(to)); err != nil && from.has(name) {
			return err
		}
	}
	syncDirectory(d.Path)
	defer syncDirectory(d.Path)
	return os.Rename(from.file(formatFile), d.file(formatFile))
}
