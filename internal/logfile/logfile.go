// Package logfile writes a log that cannot fill the disk.
package logfile

import (
	"os"
	"path/filepath"
	"sync"
)

// Limit is the size at which a log becomes the old one, which it replaces.
const Limit = 4 << 20

// Writer appends to a file. It keeps none open, so that other programs may move or
// delete it. It is safe for concurrent use.
type Writer struct {
	Path string
	mu   sync.Mutex
}

func (w *Writer) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	flags := os.O_WRONLY | os.O_CREATE | os.O_APPEND
	if info, err := os.Stat(w.Path); err != nil {
		_ = os.MkdirAll(filepath.Dir(w.Path), 0o700) // opening says what is wrong
	} else if info.Mode().IsRegular() && info.Size()+int64(len(p)) > Limit && os.Rename(w.Path, w.Path+".old") != nil {
		flags = os.O_WRONLY | os.O_TRUNC // Windows moves no file that somebody is reading
	}
	file, err := os.OpenFile(w.Path, flags, 0o600)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	return file.Write(p)
}
