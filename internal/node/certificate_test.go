package node

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/sec"
)

func TestACertificateIsMadeAgainOnlyWhenTheClockGoesBack(t *testing.T) {
	made, now := 0, time.Unix(1e9, 0)
	transport, err := newRenewingTLS(func() (sec.SecureTransport, error) { made++; return nil, nil }, func() time.Time { return now })
	if err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		by   time.Duration
		want int
	}{{time.Minute, 1}, {-5 * time.Hour, 2}, {time.Minute, 2}, {9 * time.Hour, 2}} {
		now = now.Add(step.by)
		if transport.current(); made != step.want {
			t.Errorf("after %v there have been %d certificates, want %d", step.by, made, step.want)
		}
	}
}
