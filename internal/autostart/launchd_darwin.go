package autostart

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/adrg/xdg"
	"github.com/kardianos/service"
)

func logDir() string { return filepath.Join(xdg.Home, "Library", "Logs") }

func launchAgent(s Service) (service.Service, error) {
	return service.New(nil, &service.Config{
		Name: name, Executable: s.Program, Arguments: s.Args,
		Option: service.KeyValue{"UserService": true, "RunAtLoad": true, "KeepAlive": true, "LogDirectory": logDir()},
	})
}

// Install defines the service, in place of any earlier one, and starts it.
func Install(s Service) (Installed, error) {
	// launchd never shortens a log. The user's own --log overrides this one.
	log := filepath.Join(logDir(), name+".log")
	s.Args = slices.Concat(s.Args[:1], []string{"--log=" + log}, s.Args[1:])
	agent, err := launchAgent(s)
	if err == nil {
		_, err = Uninstall()
	}
	if err == nil {
		err = os.MkdirAll(logDir(), 0o700)
	}
	if err == nil {
		err = agent.Install()
	}
	if err == nil {
		err = agent.Start()
	}
	if err != nil {
		return Installed{}, fmt.Errorf("launchd: %w; log in at the desktop, and run this without sudo", err)
	}
	return Installed{filepath.Join(xdg.Home, "Library", "LaunchAgents", name+".plist"), log}, nil
}

// Uninstall stops the service and removes it. It reports whether there was one.
func Uninstall() (bool, error) {
	agent, err := launchAgent(Service{})
	if err != nil {
		return false, err
	}
	if err = agent.Uninstall(); errors.Is(err, os.ErrNotExist) {
		return false, nil
	}
	return true, err
}
