package netns

import (
	"context"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// Command prepares a program to run inside. It keeps the process ID.
func (h *Host) Command(program string, args ...string) *exec.Cmd {
	return exec.Command("ip", append([]string{"netns", "exec", h.name, program}, args...)...)
}

// Must runs a program inside that has to succeed, and returns its trimmed output.
func (h *Host) Must(program string, args ...string) string {
	h.t.Helper()
	var stderr strings.Builder
	command := h.Command(program, args...)
	command.Stderr = &stderr
	output, err := command.Output()
	if err != nil {
		h.t.Fatalf("%s %q: %v\n%s", program, args, err, &stderr)
	}
	return strings.TrimSpace(string(output))
}

// Start runs a program inside until kill is called or the test ends. If the test
// has failed, the end of its output is logged.
func (h *Host) Start(program string, args ...string) (kill func()) {
	h.t.Helper()
	log, err := os.Create(filepath.Join(h.t.TempDir(), "log"))
	if err != nil {
		h.t.Fatal(err)
	}
	defer log.Close()
	command := h.Command(program, args...)
	command.Stdout, command.Stderr = log, log
	if err := command.Start(); err != nil {
		h.t.Fatal(err)
	}
	kill = func() {
		_ = command.Process.Kill() // it may have ended
		_ = command.Wait()
	}
	h.t.Cleanup(func() {
		kill()
		if text, err := os.ReadFile(log.Name()); err == nil && h.t.Failed() {
			h.t.Logf("the end of %s's output on %s:\n%s", filepath.Base(program), h.Addr, text[max(0, len(text)-3000):])
		}
	})
	return kill
}

// Dial connects from inside to a numeric address.
func (h *Host) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = h.enter(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Listen listens inside on a numeric TCP address, until the test ends.
func (h *Host) Listen(address string) (listener net.Listener) {
	h.t.Helper()
	err := h.enter(func() (err error) {
		listener, err = net.Listen("tcp", address)
		return err
	})
	if err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { listener.Close() })
	return listener
}

// Client returns an HTTP client that dials from inside, so 127.0.0.1 is the host's own.
func (h *Host) Client() *http.Client {
	return &http.Client{
		Transport: &http.Transport{DialContext: h.Dial, DisableKeepAlives: true, DisableCompression: true},
		Timeout:   3 * time.Minute,
	}
}

// Received returns the bytes that have arrived on the host's first link.
func (h *Host) Received() int {
	h.t.Helper()
	bytes, err := strconv.Atoi(h.Must("cat", "/sys/class/net/eth0/statistics/rx_bytes"))
	if err != nil {
		h.t.Fatal(err)
	}
	return bytes
}
