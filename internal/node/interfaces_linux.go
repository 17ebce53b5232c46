package node

import (
	"encoding/binary"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// linkKinds judges the interfaces, by index, by what they are. A bridge is as good
// as its best port, and host-only if all its ports lead to containers or guests.
func linkKinds() map[int]reach {
	dump, _ := syscall.NetlinkRIB(syscall.RTM_GETLINK, syscall.AF_UNSPEC) // without it, the names must do
	messages, _ := syscall.ParseNetlinkMessage(dump)
	kinds, bridged := map[int]reach{}, map[int]bool{}
	for _, m := range messages {
		attributes, err := syscall.ParseNetlinkRouteAttr(&m)
		if err != nil || m.Header.Type != syscall.RTM_NEWLINK {
			continue
		}
		index, kind, master := int(binary.NativeEndian.Uint32(m.Data[4:])), "", 0
		for _, a := range attributes {
			switch value := a.Value; {
			case a.Attr.Type == unix.IFLA_MASTER && len(value) == 4:
				master = int(binary.NativeEndian.Uint32(value))
			case a.Attr.Type&^unix.NLA_F_NESTED == unix.IFLA_LINKINFO && len(value) > 4 && binary.NativeEndian.Uint16(value[2:]) == unix.IFLA_INFO_KIND:
				kind, _, _ = strings.Cut(string(value[4:]), "\x00")
			}
		}
		switch kind {
		case "", "bond", "team":
			kinds[index] = physical
		case "bridge", "dummy":
			kinds[index] = hostOnly
		default:
			kinds[index] = virtual
		}
		if kind != "veth" && kind != "tun" && kind != "dummy" {
			bridged[master] = true
		}
	}
	for bridge := range bridged {
		kinds[bridge] = physical
	}
	return kinds
}
