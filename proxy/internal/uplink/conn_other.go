//go:build !linux

package uplink

import (
	"cmp"
	"net"
	"time"
)

func roundTrip(_ *net.TCPConn, dialling time.Duration) time.Duration { return dialling }

func unread(*net.TCPConn) int { return 0 }

func clampWindow(*net.TCPConn, int) {}

// setBuffer sets the receive buffer for a window, or the widest for 0, or the
// largest part of that which the system allows.
func setBuffer(c *net.TCPConn, window int) {
	for bytes := cmp.Or(window, widestWindow); bytes >= leastWindow && c.SetReadBuffer(bytes) != nil; {
		bytes /= 2
	}
}
