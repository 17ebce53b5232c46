package sharing

import (
	"strings"
	"testing"

	"github.com/copacc/copacc/proxy"
)

func TestWrongSettingsNameTheCure(t *testing.T) {
	const group = "239.255.46.50:4652"
	for settings, want := range map[proxy.Sharing]string{
		{Scheme: "patch"}:                       "tapping, or auto",
		{Multicast: "10.0.0.1:4652"}:            group,
		{MulticastInterface: "eth0"}:            "needs a group",
		{Multicast: group, MulticastRate: 1000}: "at least 2Mbit",
		{Multicast: group, Scheme: "upatch"}:    "use auto, mpatch",
	} {
		if err := settings.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v", settings, err)
		}
	}
	if err := (proxy.Sharing{Scheme: "MMerge", Multicast: group}).Check(); err != nil {
		t.Error(err)
	}
}
