// Package daemontest gives the parts of a daemon a real Core to stand on, in a
// swarm on a simulated network.
package daemontest

import (
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/wire"
)

// linkBits is the rate of every link, in bits a second.
const linkBits = 100e6

// Swarm is a simulated network with a founder that serves only what a test has it serve.
type Swarm struct {
	*testing.T
	Network *nodetest.Network
	Founder *node.Node
}

// Run runs a story in virtual time, with a one-way delay of 5 ms.
func Run(t *testing.T, story func(s Swarm)) {
	t.Helper()
	testenv.VirtualTime(t, func(t *testing.T) {
		network := nodetest.Simulate(t, 5*time.Millisecond)
		story(Swarm{t, network, nodetest.Found(t, network.Config(t, wire.Role_ROLE_PROXY, linkBits, linkBits))})
	})
}

// Must ends the test at an error.
func (s Swarm) Must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// Node starts a bare node that has joined the swarm.
func (s Swarm) Node(role wire.Role) *node.Node {
	s.Helper()
	return nodetest.Join(s, s.Founder, s.Network.Config(s, role, linkBits, linkBits))
}

// Invite returns the founder's invite for a peer.
func (s Swarm) Invite() string {
	s.Helper()
	invite, _, err := s.Founder.Invite(wire.Role_ROLE_PEER, time.Hour)
	s.Must(err)
	return invite
}

// Open opens a peer's core on a data directory, without joining. It is closed
// by stop, or at the end of the test.
func (s Swarm) Open(dataDir string) (core *daemon.Core, stop func()) {
	s.Helper()
	config := daemon.Config{Role: wire.Role_ROLE_PEER, DataDir: dataDir}
	config.Listen, config.HostOptions = s.Network.Link(linkBits, linkBits)
	core, err := daemon.Open(config)
	s.Must(err)
	stop = sync.OnceFunc(func() { s.Must(core.Close(nil, nil)) })
	s.Cleanup(stop)
	return core, stop
}

// Peer returns the core of a new peer that has joined, and has no store yet.
func (s Swarm) Peer() *daemon.Core {
	s.Helper()
	core, _ := s.Open(s.TempDir())
	s.Must(core.Join(s.Context(), s.Invite()))
	return core
}

// Sign signs a message as the founder.
func (s Swarm) Sign(m proto.Message) *wire.Signed {
	s.Helper()
	signed, err := s.Founder.Sign(m)
	s.Must(err)
	return signed
}

// Manifest describes a title of one page, whose chunks have one byte each.
func Manifest(id byte, name string) *wire.Manifest {
	title := wire.TitleID{id}
	return &wire.Manifest{Title: title[:], Name: name, Size: wire.PageChunks, ChunkSize: 1, Revision: 1, SeenUnixMs: int64(id)}
}

// Chunk returns a chunk of any title that Manifest describes.
func Chunk(index int) *chunk.Chunk { return chunk.Of([]byte{byte(index)}) }

// Bits returns the set of these chunks.
func Bits(indexes ...int) (bits chunk.Bits) {
	for _, index := range indexes {
		bits.Add(index)
	}
	return bits
}

// Page returns the CIDs of some chunks of a title that Manifest describes.
func Page(m *wire.Manifest, indexes ...int) *wire.Page {
	var cids chunk.CIDs
	for _, index := range indexes {
		cids[index] = Chunk(index).CID
	}
	return cids.Page(m.ID(), 0, cids.Known())
}
