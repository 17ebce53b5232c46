//go:build linux || darwin

package node

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// boundUnsent bounds what waits in a TCP socket beyond what is in flight. Left
// alone, the system takes megabytes.
func boundUnsent(conn net.Conn, bytes int) {
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			// Without the option, more is queued.
			_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes) })
		}
	}
}
