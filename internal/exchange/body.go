package exchange

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/copacc/copacc/wire"
)

// maxBody bounds the data in one Body message.
const maxBody = 64 << 10

// Fields returns an HTTP header as it travels.
func Fields(h http.Header) (fields []*wire.Field) {
	for _, name := range slices.Sorted(maps.Keys(h)) {
		for _, value := range h[name] {
			fields = append(fields, &wire.Field{Name: name, Value: []byte(value)})
		}
	}
	return fields
}

// Header is the reverse of Fields.
func Header(fields []*wire.Field) http.Header {
	h := http.Header{}
	for _, field := range fields {
		h.Add(field.Name, string(field.Value))
	}
	return h
}

// sendBody has no deadline, since a player may pause for as long as it likes.
func sendBody(stream network.Stream, body io.Reader) error {
	_ = stream.SetWriteDeadline(time.Time{})
	for data := make([]byte, maxBody); ; {
		n, err := body.Read(data)
		message := &wire.Body{Data: data[:n], End: errors.Is(err, io.EOF)}
		if err != nil && !message.End {
			message.Failure = wire.FailureOf(err)
		}
		if lost := wire.WriteMessage(stream, message); lost != nil || err != nil {
			return lost
		}
	}
}

// receivedBody reads the Body messages that follow an answer. It may be closed
// while it is being read.
type receivedBody struct {
	stream   *turnStream
	received func(bytes int)
	// done is called once, by whichever comes first: the last message, or Close.
	done    sync.Once
	release func()

	data []byte
	err  error
}

func (b *receivedBody) Read(p []byte) (int, error) {
	for len(b.data) == 0 && b.err == nil {
		var message wire.Body
		if err := wire.ReadMessage(b.stream.reader, &message, maxBody+wire.MaxSmallMessage); err != nil {
			b.err = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "the response broke off on its way from the proxy: %v", err)
			break
		}
		b.data = message.Data
		b.received(len(b.data))
		if message.Failure != nil {
			b.err = message.Failure
		} else if message.End {
			b.err = io.EOF
		}
		if b.err != nil {
			b.done.Do(b.release)
		}
	}
	n := copy(p, b.data)
	if b.data = b.data[n:]; len(b.data) > 0 {
		return n, nil
	}
	return n, b.err
}

func (b *receivedBody) Close() error {
	b.done.Do(func() { _ = b.stream.Reset() })
	return nil
}
