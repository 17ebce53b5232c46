package uplink

import (
	"net"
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

// setWindow bounds the window itself. SO_RCVBUF would be cut to net.core.rmem_max,
// which is too little for a long link, and would switch tuning off for good.
func setWindow(c *net.TCPConn, bytes int) {
	// If this fails the mean rate still keeps to the cap, in larger bursts.
	control(c, func(fd int) { _ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_WINDOW_CLAMP, bytes) })
}

func control(c *net.TCPConn, use func(fd int)) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { use(int(fd)) }) // it fails only on a closed connection
	}
}
