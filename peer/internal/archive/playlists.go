package archive

import (
	"bytes"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/wire"
)

// playlistBucket maps a name to a finished playlist as a proxy signed it. Without
// that, the segments that peers hold could not be played when no proxy answers.
const playlistBucket = "playlists"

// Playlist returns the kept copy of a playlist, or nils.
func (a *Archive) Playlist(name string) (*wire.Document, *wire.Signed) {
	signed, document := &wire.Signed{}, &wire.Document{}
	if !a.load(playlistBucket, name, signed) || proto.Unmarshal(signed.Payload, document) != nil {
		return nil, nil
	}
	return document, signed
}

// AddPlaylist checks that a proxy signed a playlist, and keeps it unless it has
// the same or a later one.
func (a *Archive) AddPlaylist(signed *wire.Signed) (*wire.Document, error) {
	document := &wire.Document{}
	if err := a.verifier.Vouched(signed, document); err != nil {
		return nil, err
	}
	old, _ := a.Playlist(document.Name)
	if document.LastingUnixMs > old.GetLastingUnixMs() && !bytes.Equal(document.Body, old.GetBody()) {
		value, err := proto.Marshal(signed)
		if err == nil {
			err = a.dir.Put(playlistBucket, document.Name, value)
		}
		if err != nil {
			a.log.Warn("cannot save a playlist, which only playing without a proxy needs", "error", err)
		}
	}
	return document, nil
}
