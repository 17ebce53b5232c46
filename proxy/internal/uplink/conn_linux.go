package uplink

import (
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// roundTrip returns the kernel's own measurement of the handshake, which leaves
// out the name look-up and any wait for the processor.
func roundTrip(c *net.TCPConn, dialling time.Duration) time.Duration {
	control(c, func(fd int) {
		if info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO); err == nil && info.Rtt > 0 {
			dialling = time.Duration(info.Rtt) * time.Microsecond
		}
	})
	return dialling
}

// unread returns how many bytes lie in the receive buffer, or 0 if that is not known.
func unread(c *net.TCPConn) (bytes int) {
	control(c, func(fd int) { bytes, _ = unix.IoctlGetInt(fd, unix.SIOCINQ) })
	return bytes
}

// If a call below fails, the mean rate still keeps to the cap, in larger bursts.

func clampWindow(c *net.TCPConn, bytes int) {
	control(c, func(fd int) { _ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_WINDOW_CLAMP, bytes) })
}

// setBuffer fixes the receive buffer for a window. For 0, and for a window beyond
// what a program may ask for, it leaves the buffer to the kernel's tuning.
func setBuffer(c *net.TCPConn, window int) {
	control(c, func(fd int) {
		if window > 0 && window <= largestBuffer() {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, window)
		} else {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0)
		}
	})
}

var largestBuffer = sync.OnceValue(func() int {
	text, _ := os.ReadFile("/proc/sys/net/core/rmem_max") // else 0
	bytes, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return bytes
})

func control(c *net.TCPConn, use func(fd int)) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { use(int(fd)) }) // it fails only on a closed connection
	}
}
