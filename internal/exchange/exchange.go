// Package exchange asks for and serves chunks, and answers questions about
// them, on libp2p streams and within the upload cap.
package exchange

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

const (
	// keepAlive is how often a server that owes chunks shows that it is alive.
	// It is short enough for an asker to tell a busy holder from a frozen one.
	keepAlive = 400 * time.Millisecond
	// silenceLimit is how long either side waits on the other without a sign
	// of life before it gives the stream up.
	silenceLimit = 10 * time.Second
	// readBuffer is small, so that chunk bodies bypass it.
	readBuffer = 512
)

// ErrBadChunk means that the bytes that arrived do not match the CID.
var ErrBadChunk = errors.New("the bytes do not match the chunk's CID")

// Want describes a chunk that is needed.
type Want struct {
	Key chunk.Key
	// Size and CID are what the manifest says; only the asking side has them.
	// The CID may be unknown only when a proxy is asked.
	Size    int
	CID     wire.CID
	Due     time.Time
	Reach   wire.Reach
	Viewing uint32
	// Progress, if set, is kept up to date while the chunk arrives.
	Progress *Progress
	// Flow, if set, gets the bytes as they arrive, but only from a proxy. A proxy
	// has checked what it sends, or is reading it from the origin.
	Flow *chunk.Flow
}

// Progress tells how a chunk is coming along.
type Progress struct {
	// Received counts the bytes so far.
	Received atomic.Int64
	// SpareRate is what the holder last said is left of its upload cap, in
	// bytes per second, or 0.
	SpareRate atomic.Int64
}
