package datadir

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/gofrs/flock"
)

// ErrNotRunning means that no daemon answers for a directory.
var ErrNotRunning = errors.New("not running")

// Endpoint tells a command where the daemon is, and lets it in.
type Endpoint struct {
	URL   string
	Token string
}

// daemon is the content of daemonFile.
type daemon struct {
	PID int    `json:"pid"`
	URL string `json:"url,omitempty"`
}

var validToken = regexp.MustCompile(`^[!-~]{26,256}$`)

// Token returns the secret that the daemon asks of commands.
func (d *Dir) Token() string { return d.token }

// loadToken replaces a missing or damaged token, since commands read it anew
// each time. Deleting the file is thus the way to change it.
func (d *Dir) loadToken() (err error) {
	if d.token, err = readToken(d.Path); err == nil && validToken.MatchString(d.token) {
		return nil
	}
	d.token = rand.Text()
	if err := replaceFile(d.file(tokenFile), []byte(d.token+"\n")); err != nil {
		return unusable(d.Path, err)
	}
	return nil
}

func readToken(path string) (string, error) {
	text, err := os.ReadFile(filepath.Join(path, tokenFile))
	return strings.TrimSpace(string(text)), err
}

// Publish records the daemon's HTTP address for Find, until Close or the end
// of the process.
func (d *Dir) Publish(url string) error {
	if err := d.describe(url); err != nil {
		return unusable(d.Path, err)
	}
	// Find probes this lock and never the one that Open tries, so at worst it
	// makes the daemon wait here for an instant.
	if err := d.live.Lock(); err != nil {
		return unusable(d.Path, err)
	}
	return nil
}

func (d *Dir) describe(url string) error {
	text, err := json.Marshal(daemon{os.Getpid(), url})
	if err != nil {
		return err
	}
	// A crash ends what the file says, so it needs no sync.
	if err := os.WriteFile(d.file(daemonFile+draft), text, 0o600); err != nil {
		return err
	}
	return os.Rename(d.file(daemonFile+draft), d.file(daemonFile))
}

func readDaemon(path string) (found daemon, err error) {
	text, err := os.ReadFile(filepath.Join(path, daemonFile))
	if err == nil {
		err = json.Unmarshal(text, &found)
	}
	return found, err
}

// owner names the process that has a directory open.
func owner(path, program string) string {
	switch found, err := readDaemon(path); {
	case err != nil:
		return "another " + program
	case found.URL == "":
		return fmt.Sprintf("another %s (process %d)", program, found.PID)
	default:
		return fmt.Sprintf("another %s (process %d, at %s)", program, found.PID, found.URL)
	}
}

// Find returns the endpoint of the daemon that runs on a directory. It creates
// and changes nothing.
func Find(path, program string) (Endpoint, error) {
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		return Endpoint{}, fmt.Errorf("data directory %s is a file, not a directory; give the daemon's with --data", path)
	}
	if _, err := checkFormat(path, program); err != nil {
		return Endpoint{}, err
	}
	var endpoint Endpoint
	err := whileShared(func() (err error) {
		endpoint, err = readEndpoint(path)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) || err == nil && endpoint.URL == "" {
		start := program + " run"
		if program == "coproxy" {
			start = program + " serve"
		}
		return Endpoint{}, fmt.Errorf("%s is %w on data directory %s, or is still starting; start it with '%s', or give its directory with --data",
			program, ErrNotRunning, path, start)
	} else if err != nil {
		return Endpoint{}, fmt.Errorf("cannot reach the daemon through data directory %s: %w; run this command as the daemon's user, or restart the daemon", path, err)
	}
	return endpoint, nil
}

// readEndpoint returns the zero Endpoint unless a live daemon has published one.
func readEndpoint(path string) (Endpoint, error) {
	probe := flock.New(filepath.Join(path, liveFile), flock.SetFlag(os.O_RDONLY))
	if free, err := probe.TryRLock(); err != nil {
		return Endpoint{}, err
	} else if free {
		return Endpoint{}, probe.Unlock()
	}
	found, err := readDaemon(path)
	if err != nil {
		return Endpoint{}, err
	}
	token, err := readToken(path)
	return Endpoint{found.URL, token}, err
}
