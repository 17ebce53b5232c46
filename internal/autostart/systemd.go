//go:build !windows && !darwin

package autostart

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/adrg/xdg"
	"github.com/copacc/copacc/internal/player"
)

// kardianos/service is not used here: its user units are wanted by a target that
// only the system has, and it leaves % and $ in arguments to be expanded.
const unit = `[Unit]
Description=COPACC peer
StartLimitIntervalSec=0

[Service]
ExecStart=%s
Restart=on-failure
RestartSec=10

[Install]
WantedBy=default.target
`

const unitName = name + ".service"

func unitPath() string { return filepath.Join(xdg.ConfigHome, "systemd", "user", unitName) }

// Install defines the service, in place of any earlier one, and starts it.
func Install(s Service) (Installed, error) {
	if err := systemctl("daemon-reload"); err != nil {
		return Installed{}, fmt.Errorf("%w; log in as the user who will watch, without sudo or su, or add 'copeer run' to the desktop's startup programs", err)
	}
	// Most desktops do this themselves at login. Without it a player would have no display.
	if set := slices.DeleteFunc(slices.Clone(player.DisplayVariables), func(v string) bool { return os.Getenv(v) == "" }); len(set) > 0 && os.Getenv("SSH_CONNECTION") == "" {
		_ = systemctl(append([]string{"import-environment"}, set...)...)
	}
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "%", "%%", "\n", `\n`, "\r", `\r`).Replace
	line := `"` + quote(s.Program) + `"`
	for _, arg := range s.Args {
		line += ` "` + strings.ReplaceAll(quote(arg), "$", "$$") + `"`
	}
	path := unitPath()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return Installed{}, err
	}
	if err := os.WriteFile(path, fmt.Appendf(nil, unit, line), 0o644); err != nil {
		return Installed{}, err
	}
	for _, args := range [][]string{{"daemon-reload"}, {"enable", unitName}, {"restart", unitName}} {
		if err := systemctl(args...); err != nil {
			return Installed{}, fmt.Errorf("%w; 'copeer service uninstall' removes %s", err, path)
		}
	}
	return Installed{path, "journalctl --user -u " + name}, nil
}

// Uninstall stops the service and removes it. It reports whether there was one.
func Uninstall() (bool, error) {
	if _, err := os.Lstat(unitPath()); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err := systemctl("disable", "--now", unitName); err != nil {
		return true, fmt.Errorf("%w; try again in the user's own login, or delete %s", err, unitPath())
	}
	return true, errors.Join(os.Remove(unitPath()), systemctl("daemon-reload"))
}

func systemctl(args ...string) error {
	output, err := exec.Command("systemctl", append([]string{"--user"}, args...)...).CombinedOutput()
	switch {
	case errors.Is(err, exec.ErrNotFound):
		return errors.New("this system has no systemd")
	case err != nil:
		return fmt.Errorf("'systemctl --user %s' failed (%w): %s", strings.Join(args, " "), err, bytes.TrimSpace(output))
	}
	return nil
}
