package origin

import (
	"context"
	"net/http"

	"github.com/copacc/copacc/internal/name"
)

// Opened is the last video that a guarded origin has given a viewer. It stays in
// memory, so that the doctor has a success to hold a refusal against.
type Opened struct {
	Name name.Name
	Size int64
	// Unshareable is nil if the video could be cached.
	Unshareable error
}

// NoteOpened remembers a video for the doctor.
func (l *Library) NoteOpened(o Opened) {
	o.Name = l.withoutTokens(o.Name)
	l.opened.Store(&o)
}

// LastOpened returns what NoteOpened was last told, or nil.
func (l *Library) LastOpened() *Opened { return l.opened.Load() }

// withoutTokens leaves the ignored parameters out of an address.
func (l *Library) withoutTokens(n name.Name) name.Name {
	n.Query = dropParameters(n.Query, l.ignoreQuery)
	return n
}

// AskAsStranger asks for the start of a file without any credentials, under the
// site's own name if it has one.
func (l *Library) AskAsStranger(ctx context.Context, n name.Name) (*Response, error) {
	h := http.Header{}
	if front := l.Front(); len(front) > 0 && !l.Fronts(l.server.base.Host) {
		h.Set("Host", front[0])
	}
	h.Set("Range", "bytes=0-1023")
	return l.Forward(ctx, l.Viewer(l.withoutTokens(n), h), Want{})
}
