//go:build linux

package chaos

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copacc/copacc/integration/netns"
	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/internal/testenv"
)

// clockVariable names a file with the seconds by which a process's clock is off.
const clockVariable = "COPACC_TEST_CLOCK"

const offsetSource = `package time

import (
	"syscall"
	"unsafe"
)

var wallOffset = func() *int64 {
	path, _ := syscall.Getenv("` + clockVariable + `")
	if fd, err := syscall.Open(path, syscall.O_RDONLY, 0); err == nil {
		if mapped, err := syscall.Mmap(fd, 0, 8, syscall.PROT_READ, syscall.MAP_SHARED); err == nil {
			return (*int64)(unsafe.Pointer(&mapped[0]))
		}
	}
	return new(int64)
}()
`

// buildWithClock builds the programs on a time package whose wall clock the test
// can move, since a kernel has only one. That compiles every dependency again.
func buildWithClock(t *testing.T) (dir string) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	root, err := exec.Command("go", "env", "GOROOT").Output()
	must(err)
	dir, pkg := t.TempDir(), filepath.Join(strings.TrimSpace(string(root)), "src", "time")
	source, err := os.ReadFile(filepath.Join(pkg, "time.go"))
	must(err)
	const opening = "func Now() Time {\n\tsec, nsec, mono := runtimeNow()\n"
	if !strings.Contains(string(source), opening) {
		t.Fatal("time.Now has changed, and this test must follow")
	}
	replace := map[string]string{}
	for name, text := range map[string]string{
		"time.go": strings.Replace(string(source), opening, opening+"\tsec += *wallOffset\n", 1), "offset.go": offsetSource,
	} {
		replace[filepath.Join(pkg, name)] = filepath.Join(dir, name)
		must(os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	must(err)
	must(os.WriteFile(filepath.Join(dir, "overlay.json"), overlay, 0o600))
	build := exec.Command("go", "build", "-overlay", filepath.Join(dir, "overlay.json"), "-o", dir+"/", "./cmd/...")
	build.Dir, build.Stderr = rig.Root(), os.Stderr
	must(build.Run())
	return dir
}

func TestANodeWhoseClockWasHoursWrongComesBack(t *testing.T) {
	if !*withClock {
		t.Skip("it needs -clock")
	}
	programs := buildWithClock(t)
	for transport, listen := range map[string]string{"TCP": "/ip4/0.0.0.0/tcp/4650", "QUIC": "/ip4/0.0.0.0/udp/4650/quic-v1"} {
		t.Run(transport, func(t *testing.T) { startAtWrongTimes(t, programs, listen) })
	}
}

func startAtWrongTimes(t *testing.T, programs, listen string) {
	lan := netns.NewBridge(t, "10.1.0.0/24")
	films := startOrigin(t, lan)
	hub := newNode(t, lan, "hub", filepath.Join(programs, "coproxy"), "serve", "--origin", "films="+films.url, "--revalidate", "2s", "--listen", listen)
	desktop := newNode(t, lan, "desktop", filepath.Join(programs, "copeer"), "run", "--join", hub.invite(), "--listen", listen)
	title := 0
	for _, n := range []*node{desktop, hub} {
		for _, ahead := range []time.Duration{9 * time.Hour, -9 * time.Hour} {
			n.kill()
			n.setClock(ahead)
			n.launch()
			title++
			// The proxy sees a version at the wrong time, and must still notice the next.
			testenv.Eventually(t, "the proxy plays", func() bool { return (&viewing{node: hub, title: title}).read() == nil })
			testenv.Eventually(t, "the node has started", func() bool { _, err := n.status(); return err == nil })
			films.versions[title].Add(1)
			n.setClock(0)
			began := time.Now()
			testenv.Eventually(t, "the new version plays", func() bool {
				v := viewing{node: desktop, title: title}
				return v.read() == nil && bytes.Equal(v.got, content(title, 1))
			})
			t.Logf("with the clock of the %s off by %v, it took %v", n.name, ahead, time.Since(began).Round(100*time.Millisecond))
		}
	}
}
