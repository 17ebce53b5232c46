package cli

import (
	"errors"
	"net"
	"os"
)

// ReportReady tells systemd that the daemon answers, if its unit has Type=notify.
func ReportReady() error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", socket)
	if err != nil {
		return err
	}
	_, err = conn.Write([]byte("READY=1\n"))
	return errors.Join(err, conn.Close())
}
