package exchange

import (
	"bufio"
	"context"
	"maps"
	"math"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/wire"
)

const (
	// BookingLife is how long a booking holds unless it is renewed.
	BookingLife = 5 * time.Second
	// bookedSeconds is how far ahead a booking reaches.
	bookedSeconds = 64
	// maxBookings bounds the viewings of one member that a holder keeps bookings for.
	maxBookings = 16
)

// Booking is what a viewing will need of a holder.
type Booking struct {
	Viewing uint32
	// Bytes has an entry for each second from now.
	Bytes []int64
}

// Availability is a holder's rate over time: in each second from now, Rate less
// what is Promised to other viewings. Rate is 0 if the holder has no cap.
type Availability struct {
	Rate     int64
	Promised []int64
}

// Promises is the bookings that a holder has taken. They bind it to nothing: it
// still serves the earliest deadline first. They let viewings plan around each other.
type Promises struct {
	mu       sync.Mutex
	byMember map[peer.ID]map[uint32]promise
}

type promise struct {
	made  time.Time
	bytes []int64
}

// Book replaces a viewing's booking, and returns the bytes that all other
// viewings have booked for each second from now.
func (p *Promises) Book(member peer.ID, b Booking, now time.Time) (promised []int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.byMember[member], b.Viewing)
	for id, own := range p.byMember {
		if maps.DeleteFunc(own, func(_ uint32, each promise) bool { return now.Sub(each.made) > BookingLife }); len(own) == 0 {
			delete(p.byMember, id)
		}
		for _, each := range own {
			past := int(now.Sub(each.made).Round(time.Second) / time.Second)
			for second, bytes := range each.bytes[min(max(past, 0), len(each.bytes)):] {
				if second == len(promised) {
					promised = append(promised, 0)
				}
				promised[second] += bytes
			}
		}
	}
	if p.byMember == nil {
		p.byMember = map[peer.ID]map[uint32]promise{}
	}
	if p.byMember[member] == nil {
		p.byMember[member] = map[uint32]promise{}
	}
	if len(p.byMember[member]) < maxBookings {
		p.byMember[member][b.Viewing] = promise{now, b.Bytes[:min(len(b.Bytes), bookedSeconds)]}
	}
	return promised
}

func (p *Promises) has(member peer.ID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.byMember[member] != nil
}

// Book tells a holder what a viewing will need, and returns what it has left.
// Nodes of release 1 do not answer.
func (c *Client) Book(ctx context.Context, holder peer.ID, b Booking) (Availability, error) {
	var answer wire.Availability
	err := c.bookings.call(ctx, holder, func(stream *turnStream) error {
		if err := wire.WriteMessage(stream, &wire.Booking{Viewing: b.Viewing, Kib: toKiB(b.Bytes)}); err != nil {
			return err
		}
		return wire.ReadMessage(stream.reader, &answer, wire.MaxSmallMessage)
	})
	return Availability{max(answer.Rate, 0), fromKiB(answer.PromisedKib)}, err
}

func (s *Server) serveBookings(stream network.Stream, from node.Member, limiter *rate.Limiter) {
	reader := bufio.NewReaderSize(stream, readBuffer)
	for limiter.Wait(context.Background()) == nil {
		var m wire.Booking
		_ = stream.SetDeadline(time.Now().Add(linkIdle))
		if wire.ReadMessage(reader, &m, wire.MaxSmallMessage) != nil {
			return
		}
		promised := s.promises.Book(from.ID, Booking{m.Viewing, fromKiB(m.Kib)}, time.Now())
		left := s.pacer.left(func(other *session) bool { return other == nil || !s.promises.has(other.to.ID) })
		if wire.WriteMessage(stream, &wire.Availability{Rate: left, PromisedKib: toKiB(promised)}) != nil {
			return
		}
	}
}

func toKiB(bytes []int64) (kib []uint32) {
	for _, each := range bytes[:min(len(bytes), bookedSeconds)] {
		kib = append(kib, uint32(min((each+1023)>>10, math.MaxUint32)))
	}
	return kib
}

func fromKiB(kib []uint32) (bytes []int64) {
	for _, each := range kib[:min(len(kib), bookedSeconds)] {
		bytes = append(bytes, int64(each)<<10)
	}
	return bytes
}
