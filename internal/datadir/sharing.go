package datadir

import (
	"errors"
	"io/fs"
	"runtime"
	"syscall"
	"time"
)

// sharingViolation is Windows' ERROR_SHARING_VIOLATION.
const sharingViolation = syscall.Errno(32)

// whileShared tries again for a second where Windows refuses a file because another
// program is reading or replacing it.
func whileShared(try func() error) error {
	for began := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		err := try()
		shared := errors.Is(err, sharingViolation) || errors.Is(err, fs.ErrPermission)
		if runtime.GOOS != "windows" || !shared || time.Since(began) > time.Second {
			return err
		}
	}
}
