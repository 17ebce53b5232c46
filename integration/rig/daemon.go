package rig

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/datadir"
	"github.com/copacc/copacc/internal/swarm"
	"github.com/copacc/copacc/internal/testenv"
)

// Daemon is a real copeer or coproxy process, on loopback unless its arguments
// say otherwise. It is stopped when the test ends.
type Daemon[Status any] struct {
	// Dir is its data directory, and URL its gateway while it runs.
	Dir, URL string
	// Inside is the gateway's address in the daemon's own network namespace.
	Inside string
	// Build and Args are those of its next start.
	Build Build
	Args  []string

	t       testing.TB
	host    *netns.Host // or nil
	program string
	log     string
	command *exec.Cmd
	exited  chan struct{}
}

// Peer and Proxy are the two daemons.
type (
	Peer  = Daemon[api.PeerStatus]
	Proxy = Daemon[api.ProxyStatus]
)

// StartProxy runs "coproxy serve" with further flags, and waits until it is healthy.
func StartProxy(t testing.TB, flags ...string) *Proxy {
	t.Helper()
	return Current(t).StartProxy(t, flags...)
}

// StartProxy starts this build's proxy.
func (b Build) StartProxy(t testing.TB, flags ...string) *Proxy {
	t.Helper()
	return startDaemon[api.ProxyStatus](t, b, nil, "coproxy", "serve", flags)
}

// StartPeer runs "copeer run" in a proxy's neighborhood, and waits until it is healthy.
func StartPeer(t testing.TB, home *Proxy, flags ...string) *Peer {
	t.Helper()
	return Current(t).StartPeer(t, home, flags...)
}

// StartPeer starts this build's peer.
func (b Build) StartPeer(t testing.TB, home *Proxy, flags ...string) *Peer {
	t.Helper()
	return startDaemon[api.PeerStatus](t, b, nil, "copeer", "run", append([]string{"--join", home.Must("invite")}, flags...))
}

func startDaemon[Status any](t testing.TB, build Build, host *netns.Host, program, verb string, flags []string) *Daemon[Status] {
	t.Helper()
	scratch := t.TempDir()
	d := &Daemon[Status]{t: t, Build: build, host: host, program: program, Dir: filepath.Join(scratch, "data"), log: filepath.Join(scratch, "log")}
	d.Args = append([]string{verb, "--data", d.Dir, "--http", "127.0.0.1:0", "--mdns=false", "--verbose"}, flags...)
	if !slices.Contains(flags, "--listen") {
		d.Args = append(d.Args, "--listen", swarm.Loopback)
	}
	t.Cleanup(func() {
		d.Kill()
		if log := d.Log(); t.Failed() {
			t.Logf("the end of %s's log, in %s:\n%s", program, scratch, log[max(0, len(log)-3000):])
		} else if strings.Contains(log, "goroutine ") {
			t.Errorf("%s printed a stack trace:\n%s", program, log)
		}
	})
	d.Start()
	return d
}

// Launch starts the process without waiting for it.
func (d *Daemon[Status]) Launch() {
	d.t.Helper()
	log, err := os.OpenFile(d.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		d.t.Fatal(err)
	}
	defer log.Close()
	command, exited := d.Build.command(context.Background(), d.host, d.program, d.Args), make(chan struct{})
	command.Stdout, command.Stderr = log, log
	if err := command.Start(); err != nil {
		d.t.Fatal(err)
	}
	d.command, d.exited = command, exited
	go func() {
		defer close(exited)
		_ = command.Wait() // Stop looks at the status
	}()
}

// AwaitHealth waits until /healthz says 200.
func (d *Daemon[Status]) AwaitHealth() {
	d.t.Helper()
	testenv.Eventually(d.t, d.program+" is healthy", func() bool {
		select {
		case <-d.exited:
			d.t.Fatalf("%s has exited:\n%s", d.program, d.Log())
		default:
		}
		endpoint, err := datadir.Find(d.Dir, d.program)
		if err != nil {
			return false
		}
		d.expose(endpoint.URL)
		response, err := Try(http.MethodGet, d.URL+"/healthz")
		return err == nil && response.Status == http.StatusOK
	})
}

// Start starts the process, also again after Kill or Stop, and waits until it is healthy.
func (d *Daemon[Status]) Start() {
	d.t.Helper()
	d.Launch()
	d.AwaitHealth()
}

// PID returns the process's ID.
func (d *Daemon[Status]) PID() int { return d.command.Process.Pid }

// Kill is kill -9.
func (d *Daemon[Status]) Kill() {
	if d.command != nil {
		_ = d.command.Process.Kill() // it may have ended
		<-d.exited
	}
}

// Stop sends SIGTERM, and fails the test unless the process ends with status 0.
func (d *Daemon[Status]) Stop() {
	d.t.Helper()
	d.Signal(syscall.SIGTERM)
	select {
	case <-d.exited:
	case <-time.After(time.Minute):
		d.t.Fatalf("%s does not stop", d.program)
	}
	if status := d.command.ProcessState.ExitCode(); status != 0 {
		d.t.Fatalf("%s stopped with status %d", d.program, status)
	}
}

// Signal sends a signal, and skips the test on a system that cannot.
func (d *Daemon[Status]) Signal(signal os.Signal) {
	d.t.Helper()
	if signal == nil || d.command.Process.Signal(signal) != nil {
		testenv.Missing(d.t, "this system cannot send the signal")
	}
}

// Freeze stops the process without ending it, and Thaw lets it go on.
func (d *Daemon[Status]) Freeze() { d.Signal(freeze) }

// Thaw undoes Freeze.
func (d *Daemon[Status]) Thaw() { d.Signal(thaw) }

// Log returns all that the process has printed, in all its starts.
func (d *Daemon[Status]) Log() string {
	text, _ := os.ReadFile(d.log) // no file, no log
	return string(text)
}

// Run runs another command of the same program on the same data directory.
func (d *Daemon[Status]) Run(args ...string) Result {
	d.t.Helper()
	return d.Build.run(d.t, d.host, d.program, append(args, "--data", d.Dir)...)
}

// Must is Run for a command that has to succeed. It returns the trimmed output.
func (d *Daemon[Status]) Must(args ...string) string {
	d.t.Helper()
	result := d.Run(args...)
	if result.Status != 0 {
		d.t.Fatalf("%s %q: status %d\n%s", d.program, args, result.Status, result.Stderr)
	}
	return strings.TrimSpace(result.Stdout)
}

// Status returns what "status --json" would print, without starting a process.
func (d *Daemon[Status]) Status() Status {
	d.t.Helper()
	return GetJSON[Status](d.t, d.URL+"/api/status")
}

// GetJSON fetches and decodes a JSON value.
func GetJSON[T any](t testing.TB, url string) (value T) {
	t.Helper()
	if err := json.Unmarshal(Read(t, url), &value); err != nil {
		t.Fatalf("%s: %v", url, err)
	}
	return value
}
