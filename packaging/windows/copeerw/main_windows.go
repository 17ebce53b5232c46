// Command copeerw starts the copeer.exe beside it, with the same arguments and without
// a console. It is linked with -H=windowsgui, so that it has none itself.
package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/windows"
)

func main() {
	self, err := os.Executable()
	if err == nil {
		command := exec.Command(filepath.Join(filepath.Dir(self), "copeer.exe"), os.Args[1:]...)
		command.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NO_WINDOW}
		err = command.Run()
	}
	if err != nil {
		os.Exit(1)
	}
}
