//go:build !unix

package datadir

import "os"

// unlock has nothing to do where a child process does not inherit open files.
func unlock(*os.File) {}
