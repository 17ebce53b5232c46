//go:build !linux && !darwin

package node

import "net"

// boundUnsent does nothing here. Windows sizes a socket's buffer by the link itself.
func boundUnsent(net.Conn, int) {}
