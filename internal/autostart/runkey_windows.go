package autostart

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/adrg/xdg"
	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"
)

// A Windows service needs an administrator, so a Run key has "copeer service start"
// called at login. That starts a supervisor without a window, which runs the peer.
// The user's key comes from Install, and the computer's from the MSI.
const runKey = `Software\Microsoft\Windows\CurrentVersion\Run`

// launcher starts copeer.exe without the console that Windows would open for it.
const launcher = "copeerw.exe"

// record is what the user has installed, if anything, and the latest supervisor.
type record struct {
	Service
	PID     uint32
	Created windows.Filetime
}

func file(base string) string { return filepath.Join(xdg.ConfigHome, name, base) }

func load() (r record, err error) {
	text, err := os.ReadFile(file("service.json"))
	if err == nil {
		err = json.Unmarshal(text, &r)
	}
	return r, err
}

func (r record) save() error {
	text, err := json.Marshal(r)
	if err == nil {
		err = os.MkdirAll(file(""), 0o700)
	}
	if err != nil {
		return err
	}
	return os.WriteFile(file("service.json"), text, 0o600)
}

// Install defines the service, in place of any earlier one, and starts it.
func Install(s Service) (Installed, error) {
	if _, err := Uninstall(); err != nil {
		return Installed{}, err
	}
	if err := (record{Service: s}).save(); err != nil {
		return Installed{}, err
	}
	program := filepath.Join(filepath.Dir(s.Program), launcher)
	if _, err := os.Stat(program); err != nil {
		program = s.Program
	}
	key, _, err := registry.CreateKey(registry.CURRENT_USER, runKey, registry.SET_VALUE)
	if err == nil {
		err = errors.Join(key.SetStringValue(name, `"`+program+`" service start`), key.Close())
	}
	if err != nil {
		return Installed{}, fmt.Errorf("cannot write the registry: %w; put a shortcut to 'copeer run' in the Startup folder instead", err)
	}
	return Installed{`HKCU\` + runKey, file("service.log")}, Start()
}

// Start starts the installed service in the background, unless it runs.
func Start() error {
	r, _, err := installed()
	if err != nil {
		return err
	}
	command := hidden(r.Program, "service", "supervise", "--config=none")
	if err := command.Start(); err != nil {
		return err
	}
	return command.Process.Release()
}

// open returns a process with the time of its start, which tells it from a
// later one of the same ID.
func open(pid uint32) (process windows.Handle, created windows.Filetime, err error) {
	process, err = windows.OpenProcess(windows.PROCESS_QUERY_LIMITED_INFORMATION|windows.PROCESS_TERMINATE|windows.SYNCHRONIZE, false, pid)
	if err != nil {
		return process, created, err
	}
	var ended, kernel, user windows.Filetime
	if err = windows.GetProcessTimes(process, &created, &ended, &kernel, &user); err != nil {
		_ = windows.CloseHandle(process)
	}
	return process, created, err
}

// Uninstall stops the service and removes it. It reports whether there was one.
func Uninstall() (found bool, err error) {
	if r, err := load(); err == nil {
		found = true
		if process, created, err := open(r.PID); err == nil {
			// A process without a console takes no signal. Its state survives this.
			if created == r.Created && windows.TerminateProcess(process, 0) == nil {
				_, _ = windows.WaitForSingleObject(process, 10_000)
			}
			_ = windows.CloseHandle(process)
		}
	}
	key, err := registry.OpenKey(registry.CURRENT_USER, runKey, registry.SET_VALUE)
	if err == nil {
		err = key.DeleteValue(name)
		found = found || err == nil
		_ = key.Close()
	}
	for _, err := range []error{err, os.Remove(file("service.json"))} {
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return found, err
		}
	}
	return found, nil
}
