//go:build linux

package chaos

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/copacc/copacc/wire"
)

// fault does something to a node for a while, and undoes it.
type fault struct {
	name string
	// fatal faults end the process.
	fatal   bool
	inflict func(n *node, lasts time.Duration, random *rand.Rand)
}

var nodeFaults = []fault{
	{"kill -9", true, func(n *node, lasts time.Duration, _ *rand.Rand) {
		defer n.absent.begin()()
		n.kill()
		n.checkDisk()
		time.Sleep(lasts)
		n.start()
	}},
	{"restart", true, func(n *node, _ time.Duration, _ *rand.Rand) {
		defer n.absent.begin()()
		n.signal(syscall.SIGTERM)
		select {
		case <-n.exited:
			n.start()
		case <-time.After(time.Minute):
			n.t.Errorf("%s does not stop", n.name)
			n.signal(syscall.SIGQUIT)
		}
	}},
	{"freeze", false, func(n *node, lasts time.Duration, _ *rand.Rand) {
		// Its own viewer is only delayed, and must still be served.
		defer n.frozen.begin()()
		n.signal(syscall.SIGSTOP)
		time.Sleep(lasts)
		n.signal(syscall.SIGCONT)
	}},
	{"partition", false, func(n *node, lasts time.Duration, _ *rand.Rand) {
		defer n.absent.begin()()
		n.drop("", lasts)
	}},
	{"packet loss", false, func(n *node, lasts time.Duration, random *rand.Rand) {
		n.drop(fmt.Sprintf("numgen random mod 100 < %d", 2+random.IntN(9)), lasts)
	}},
	{"full disk", false, func(n *node, lasts time.Duration, _ *rand.Rand) {
		ballast := filepath.Join(n.disk, "ballast")
		_ = os.WriteFile(ballast, make([]byte, 16*mib), 0o600) // it is meant to fail
		time.Sleep(lasts)
		os.Remove(ballast)
	}},
	{"rot", false, func(n *node, _ time.Duration, _ *rand.Rand) {
		for path, size := range n.chunkFiles() {
			if file, err := os.OpenFile(path, os.O_WRONLY, 0); err == nil {
				_, _ = file.WriteAt([]byte("rot"), max(0, size/2-3)) // it may have been evicted
				file.Close()
			}
		}
	}},
}

// lie has a peer's files forged together with the CIDs in their names, so that it
// serves wrong bytes in good faith.
var lie = fault{"lying peer", true, func(n *node, _ time.Duration, _ *rand.Rand) {
	defer n.absent.begin()()
	n.liar.Store(true)
	n.kill()
	for path, size := range n.chunkFiles() {
		if at := strings.LastIndex(path, "-baf"); at >= 0 {
			forged := make([]byte, size)
			os.Remove(path)
			if err := os.WriteFile(path[:at+1]+wire.Sum(forged).String(), forged, 0o600); err != nil {
				n.t.Error(err)
			}
		}
	}
	n.start()
}}

// jump moves the node's wall clock. Two clocks stay less than an hour apart,
// past which TLS refuses.
var jump = fault{"jumping clock", false, func(n *node, _ time.Duration, random *rand.Rand) {
	n.setClock(time.Duration(random.Int64N(3400)-1700) * time.Second)
}}

func (n *node) setClock(ahead time.Duration) {
	file, err := os.OpenFile(filepath.Join(n.disk, "clock"), os.O_WRONLY, 0)
	if err == nil {
		defer file.Close()
		err = binary.Write(file, binary.NativeEndian, int64(ahead.Seconds()))
	}
	if err != nil {
		n.t.Error(err)
	}
}

func (n *node) drop(condition string, lasts time.Duration) {
	n.host.NFT("add rule ip faults in iifname eth0 " + condition + " drop")
	time.Sleep(lasts)
	n.host.NFT("flush chain ip faults in")
}
