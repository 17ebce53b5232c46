//go:build !linux

package uplink

import (
	"net"
	"time"
)

func roundTrip(_ *net.TCPConn, dialling time.Duration) time.Duration { return dialling }

// setWindow sets the receive buffer, or the largest part of it that the system allows.
func setWindow(c *net.TCPConn, bytes int) {
	for bytes >= leastWindow && c.SetReadBuffer(bytes) != nil {
		bytes /= 2
	}
}
