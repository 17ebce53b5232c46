package multicast

import (
	"net/netip"
	"sync"
)

// simulated maps a group to its *link, if it is one that Simulate has set up.
var simulated sync.Map

// link carries a group's datagrams inside the process, at once and without loss.
type link struct{ receivers sync.Map }

// Simulate keeps a group off the network until end is called. That lets nodes in
// virtual time multicast, which a socket would not.
func Simulate(group netip.AddrPort) (end func()) {
	simulated.Store(group, &link{})
	return func() { simulated.Delete(group) }
}

func simulatedLink(group netip.AddrPort) *link {
	found, _ := simulated.Load(group)
	l, _ := found.(*link)
	return l
}

func (l *link) WriteToUDPAddrPort(datagram []byte, _ netip.AddrPort) (int, error) {
	for r := range l.receivers.Range {
		r.(*Receiver).hear(datagram)
	}
	return len(datagram), nil
}

func (*link) Close() error { return nil }
