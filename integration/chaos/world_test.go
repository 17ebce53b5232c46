//go:build linux

// Package chaos runs real processes under constant viewing and seeded faults.
//
//	go test ./integration/chaos                                a short run
//	go test ./integration/chaos -run Chaos -faults 1000 -clock -timeout 30m
//
// Each node has a network namespace and a small file system of its own.
package chaos

import (
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
)

const (
	mib       = 1 << 20
	cacheSize = 6 * mib
	uploadCap = 40 * units.Mbit
	gateway   = "http://127.0.0.1:8080"
)

// spell is a time during which something is out of order.
type spell struct{ from, to time.Time }

// outages records such times.
type outages struct {
	mu     sync.Mutex
	spells []*spell
}

func (o *outages) begin() (end func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	s := &spell{from: time.Now()}
	o.spells = append(o.spells, s)
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		s.to = time.Now()
	}
}

func (o *outages) since(moment time.Time) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.spells) > 0 && (o.spells[len(o.spells)-1].to.IsZero() || o.spells[len(o.spells)-1].to.After(moment))
}

// node is one process on a computer of its own.
type node struct {
	t                        *testing.T
	name, program, disk, dir string
	args                     []string
	host                     *netns.Host
	client                   *http.Client
	proxy                    bool
	// An immortal node is never restarted, so that a leak in it adds up.
	immortal bool

	// busy is held by the fault that the node suffers.
	busy    sync.Mutex
	command *exec.Cmd
	exited  chan struct{}
	// absent is when it is stopped or cut off.
	absent, frozen outages
	// A liar is rightly blocked as a source.
	liar atomic.Bool
}

func newNode(t *testing.T, lan *netns.Bridge, name, program string, args ...string) *node {
	n := &node{t: t, name: name, program: program, host: lan.Add(), disk: t.TempDir(), proxy: args[0] == "serve"}
	if err := syscall.Mount("tmpfs", n.disk, "tmpfs", 0, "size=12m"); err != nil {
		testenv.Missing(t, "a small file system cannot be mounted: "+err.Error())
	}
	n.dir, n.client = filepath.Join(n.disk, "data"), n.host.Client()
	n.args = append(args, "--data", n.dir, "--name", name, "--cache", fmt.Sprint(cacheSize), "--http", gateway[len("http://"):], "--mdns=false", "-v")
	logs := t.TempDir()
	n.host.NFT("table ip faults { chain in { type filter hook input priority 0; }; }")
	if err := os.WriteFile(filepath.Join(n.disk, "clock"), make([]byte, 8), 0o600); err != nil {
		t.Fatal(err)
	}
	log, err := os.Create(filepath.Join(logs, "log"))
	if err != nil {
		t.Fatal(err)
	}
	n.command = &exec.Cmd{Stderr: log}
	t.Cleanup(func() {
		n.kill()
		_ = syscall.Unmount(n.disk, syscall.MNT_DETACH)
		log.Close()
		if text, _ := os.ReadFile(log.Name()); t.Failed() {
			kept := filepath.Join(t.ArtifactDir(), name+".log")
			t.Log("with -artifacts, the log stays in", kept, os.WriteFile(kept, text, 0o600))
		}
	})
	n.start()
	return n
}

func (n *node) start() {
	n.launch()
	n.awaitHealth()
}

func (n *node) launch() {
	command, exited := n.host.Command(n.program, n.args...), make(chan struct{})
	command.Stderr, command.Env = n.command.Stderr, append(os.Environ(), clockVariable+"="+filepath.Join(n.disk, "clock"))
	if err := command.Start(); err != nil {
		n.t.Error(err)
		return
	}
	n.command, n.exited = command, exited
	go func() {
		defer close(exited)
		if err := command.Wait(); err != nil && command.ProcessState.ExitCode() >= 0 {
			n.t.Errorf("%s has ended by itself: %v", n.name, err)
		}
	}()
}

func (n *node) awaitHealth() {
	for began := time.Now(); !n.t.Failed(); time.Sleep(20 * time.Millisecond) {
		if _, err := n.get("/healthz"); err == nil {
			return
		} else if time.Since(began) > time.Minute {
			n.t.Errorf("%s does not become healthy: %v", n.name, err)
		}
	}
}

func (n *node) signal(signal syscall.Signal) {
	if n.command.Process != nil {
		_ = n.command.Process.Signal(signal) // it may have ended
	}
}

func (n *node) kill() {
	if n.signal(syscall.SIGKILL); n.exited != nil {
		<-n.exited
	}
}

func (n *node) get(path string) ([]byte, error) {
	response, err := n.client.Get(gateway + path)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", response.Status, body)
	}
	return body, err
}

func (n *node) status() (status api.PeerStatus, err error) {
	body, err := n.get("/api/status")
	if err == nil {
		err = json.Unmarshal(body, &status)
	}
	return status, err
}

func (n *node) invite(flags ...string) string {
	return n.host.Must(n.program, append([]string{"invite", "--data", n.dir}, flags...)...)
}

// metric returns a value without labels, or -1.
func (n *node) metric(name string) (value float64) {
	body, _ := n.get("/metrics")
	_, after, _ := strings.Cut(string(body), "\n"+name+" ")
	if _, err := fmt.Sscan(after, &value); err != nil {
		return -1
	}
	return value
}

// chunkFiles lists the chunks on the node's disk with their sizes.
func (n *node) chunkFiles() map[string]int64 {
	files := map[string]int64{}
	_ = filepath.WalkDir(filepath.Join(n.dir, "copacc.chunks"), func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return fs.SkipDir
		}
		if info, err := entry.Info(); err == nil && !info.IsDir() && filepath.Base(filepath.Dir(path)) != "copacc.chunks" {
			files[path] = info.Size()
		}
		return nil
	})
	return files
}

// checkDisk needs the process to be dead, so that the files stand still.
func (n *node) checkDisk() {
	var total int64
	for _, size := range n.chunkFiles() {
		total += size
	}
	if total > cacheSize {
		n.t.Errorf("%s has %d bytes of chunks, over its cap of %d", n.name, total, cacheSize)
	}
}
