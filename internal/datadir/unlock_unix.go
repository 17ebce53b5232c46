//go:build unix

package datadir

import (
	"os"
	"syscall"
)

// unlock gives up a reader's lock. bbolt only closes the file, and a child process
// that is being started shares the lock until its exec.
func unlock(file *os.File) {
	_ = syscall.Flock(int(file.Fd()), syscall.LOCK_UN) // else the next Open waits for the child
}
