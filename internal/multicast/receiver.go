package multicast

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// maxHeard bounds the datagrams that wait for their Cast, and maxCasts the
	// casts that they belong to. That is 16 MiB.
	maxHeard = 13_600
	maxCasts = 256
	// quietFor is the silence after which no more of a cast is waited for.
	quietFor = 15 * time.Millisecond
	// socketBuffer is asked of the system, which may grant less.
	socketBuffer = 4 << 20
)

// Receiver keeps the latest datagrams of a group, still sealed.
type Receiver struct {
	leave   func()
	reading sync.WaitGroup

	mu    sync.Mutex
	casts []*heard // oldest first
	held  int
}

// heard is the datagrams of one cast, by packet number.
type heard struct {
	serial    uint64
	datagrams map[int][]byte
}

// Join joins a group on the interface that leads to the sender.
func Join(group netip.AddrPort, sender net.IP) (*Receiver, error) {
	if l := simulatedLink(group); l != nil {
		r := &Receiver{}
		r.leave = func() { l.receivers.Delete(r) }
		l.receivers.Store(r, nil)
		return r, nil
	}
	conn, err := net.ListenMulticastUDP(family(group), interfaceTo(sender), net.UDPAddrFromAddrPort(group))
	if err != nil {
		return nil, fmt.Errorf("cannot join %v: %w", group, err)
	}
	_ = conn.SetReadBuffer(socketBuffer)               // a smaller one only means more repairs
	r := &Receiver{leave: func() { _ = conn.Close() }} // nothing was written
	r.reading.Go(func() {
		// Windows fails a read that does not fit, so there is room for any datagram.
		buffer := make([]byte, 1<<16)
		for {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			r.hear(buffer[:n])
		}
	})
	return r, nil
}

// interfaceTo returns the interface on whose link an address is, or nil for the system's choice.
func interfaceTo(ip net.IP) *net.Interface {
	devices, _ := net.Interfaces()
	for _, device := range devices {
		addrs, _ := device.Addrs()
		for _, addr := range addrs {
			if subnet, ok := addr.(*net.IPNet); ok && subnet.Contains(ip) {
				return &device
			}
		}
	}
	return nil
}

// Close leaves the group.
func (r *Receiver) Close() {
	r.leave()
	r.reading.Wait()
}

func (r *Receiver) hear(datagram []byte) {
	if len(datagram) <= headerSize+tagSize || len(datagram) > headerSize+packetSize+tagSize {
		return
	}
	serial, number := binary.BigEndian.Uint64(datagram), int(binary.BigEndian.Uint16(datagram[8:]))
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.held >= maxHeard || len(r.casts) >= maxCasts {
		r.remove(0)
	}
	at := r.find(serial)
	if at < 0 {
		at, r.casts = len(r.casts), append(r.casts, &heard{serial, map[int][]byte{}})
	}
	if datagrams := r.casts[at].datagrams; datagrams[number] == nil {
		datagrams[number] = slices.Clone(datagram)
		r.held++
	}
}

func (r *Receiver) find(serial uint64) int {
	for at, cast := range slices.Backward(r.casts) {
		if cast.serial == serial {
			return at
		}
	}
	return -1
}

func (r *Receiver) remove(at int) map[int][]byte {
	datagrams := r.casts[at].datagrams
	r.casts, r.held = slices.Delete(r.casts, at, at+1), r.held-len(datagrams)
	return datagrams
}

// take returns what has come of a cast. The announcement may overtake datagrams
// that are still in the socket, so it waits for the last one or for silence.
func (r *Receiver) take(serial uint64, count int) map[int][]byte {
	const looks = 5
	r.mu.Lock()
	defer r.mu.Unlock()
	for quiet, before, began := 0, -1, time.Now(); ; quiet++ {
		if r.held != before && time.Since(began) < 10*quietFor {
			quiet, before = 0, r.held
		}
		switch at := r.find(serial); {
		case at >= 0 && (at < len(r.casts)-1 || r.casts[at].datagrams[count-1] != nil || quiet == looks):
			return r.remove(at)
		case quiet == looks:
			return nil
		}
		r.mu.Unlock()
		time.Sleep(quietFor / looks)
		r.mu.Lock()
	}
}
