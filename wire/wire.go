// Package wire is COPACC's network format: protocol IDs, messages, framing and
// signed manifests. docs/protocol.md tells how they are used.
package wire

//go:generate sh -c "protoc --go_out=. --go_opt=paths=source_relative *.proto"

import (
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"
)

// Except on ProtocolJoin, the side that opens a stream first sends its Proof.
const (
	// ProtocolJoin is one JoinRequest and one JoinResponse.
	ProtocolJoin protocol.ID = "/copacc/join/1"
	// ProtocolHome lasts while a peer is attached to a proxy: Reports go up and
	// Notices come down.
	ProtocolHome protocol.ID = "/copacc/home/1"
	// ProtocolAsk is a Question, its Answer, and so on in turns.
	ProtocolAsk protocol.ID = "/copacc/ask/1"
	// ProtocolChunks is Wants one way and Pieces the other, pipelined.
	ProtocolChunks protocol.ID = "/copacc/chunks/1"
	// ProtocolDeliver is a Delivery from a proxy, its Receipt, and so on in turns.
	ProtocolDeliver protocol.ID = "/copacc/deliver/1"
	// ProtocolBook is a Booking, the holder's Availability, and so on in turns.
	ProtocolBook protocol.ID = "/copacc/book/1"
	// ProtocolMulticast announces and repairs multicast chunks, as Channel describes.
	ProtocolMulticast protocol.ID = "/copacc/multicast/1"
	// DHTPrefix keeps the swarm's Kademlia DHT apart from every other.
	DHTPrefix protocol.ID = "/copacc"
)

const (
	// DefaultChunkSize is the chunk size of new manifests.
	DefaultChunkSize = 256 << 10
	// MaxChunkSize bounds the chunk size that a manifest may state.
	MaxChunkSize = 4 << 20
	// MaxChunks bounds one title: 512 GiB at the default chunk size.
	MaxChunks = 1 << 21
	// PageChunks is the number of chunks on one Page.
	PageChunks = 256
	// MaxName bounds a title's name in bytes, query included.
	MaxName = 4096

	// MaxSmallMessage bounds a message without a list in it, and a Proof.
	MaxSmallMessage = 16 << 10
	// MaxReport bounds a Report. A long inventory takes several.
	MaxReport = 1 << 20
	// MaxLargeMessage bounds what only a proxy originates: an Answer with a
	// timeline or a listing, a Notice, a JoinResponse.
	MaxLargeMessage = 24 << 20
)

const (
	// Heartbeat is the longest that either side of ProtocolHome stays silent, and
	// HeartbeatLimit the silence after which the other gives it up.
	Heartbeat      = 2 * time.Second
	HeartbeatLimit = 7 * time.Second
)
