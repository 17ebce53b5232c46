//go:build unix

package bench

import (
	"context"
	"fmt"
	"strconv"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

// The raw stream is stock libp2p on TCP with TLS, from memory to nowhere: no
// disk, no hashing and no HTTP.
const rawProtocol = "/bench/raw"

func rawHost(listen libp2p.Option) (host.Host, error) {
	return libp2p.New(listen, libp2p.Transport(tcp.NewTCPTransport), libp2p.Security(tls.ID, tls.New), libp2p.DisableRelay())
}

// sendStream takes the size, and prints its address.
func sendStream(args []string) error {
	size, err := strconv.Atoi(args[0])
	if err != nil {
		return err
	}
	h, err := rawHost(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	if err != nil {
		return err
	}
	h.SetStreamHandler(rawProtocol, func(s network.Stream) {
		defer s.Close()
		block := make([]byte, 256<<10)
		for sent := 0; sent < size; sent += len(block) {
			if _, err := s.Write(block); err != nil {
				return
			}
		}
	})
	fmt.Printf("%s/p2p/%s\n", h.Addrs()[0], h.ID())
	return untilDismissed()
}

// receiveStream takes the sender's address, and prints MB/s and its milliseconds of processor time.
func receiveStream(args []string) error {
	sender, err := peer.AddrInfoFromString(args[0])
	if err != nil {
		return err
	}
	h, err := rawHost(libp2p.NoListenAddrs)
	if err != nil {
		return err
	}
	began, used := time.Now(), ownTime()
	if err := h.Connect(context.Background(), *sender); err != nil {
		return err
	}
	s, err := h.NewStream(context.Background(), sender.ID, rawProtocol)
	if err != nil {
		return err
	}
	n, err := drain(s)
	if err == nil {
		fmt.Println(megabytesPerSecond(n, time.Since(began)), milliseconds(ownTime()-used))
	}
	return err
}

func ownTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for a wrong first argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
