// Package process is what the parts of a proxy know of the process that they run in.
package process

import (
	"context"
	"log/slog"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"
)

// Never is a wait that only a signal ends.
const Never = 1000 * time.Hour

// Env is what every part is given.
type Env struct {
	// Self is this proxy, and Started when it started.
	Self    peer.ID
	Started time.Time
	Log     *slog.Logger
	// Ctx ends when the proxy stops.
	Ctx context.Context
	// Go runs work that the proxy waits for. It reports false once that has stopped.
	Go func(work func()) bool
	// Sleep waits for a time or a signal, and reports false if the proxy has stopped.
	Sleep func(d time.Duration, wake <-chan struct{}) bool
}

// State keeps single values of hard state.
type State interface {
	LoadMessage(key string, m proto.Message) error
	SaveMessage(key string, m proto.Message) error
}
