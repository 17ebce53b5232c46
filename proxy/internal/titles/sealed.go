package titles

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"

	"google.golang.org/protobuf/proto"

	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/internal/seal"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/wire"
)

// Sealed reports whether the title's chunks are encrypted.
func (t *Title) Sealed() bool { return t.Record().Manifest.Sealed }

// SealKey returns the key of a sealed title.
func (t *Title) SealKey() (*seal.Key, error) { return seal.NewKey(t.Record().Secret) }

// Evidence returns what shows that the origin gives a viewer this version.
func (t *Title) Evidence() origin.Evidence {
	record := t.Record()
	return origin.Evidence{Version: versionOf(record), Sample: record.Sample, Redirected: record.Stored.GetRedirected()}
}

// forPeers returns a manifest as any member may read it. That of a sealed title
// has none of the origin's names.
func (t *Title) forPeers(m *wire.Manifest) *wire.Manifest {
	if !m.Sealed {
		return m
	}
	m = proto.CloneOf(m)
	m.Name, m.ModifiedUnix = name.Name{Library: t.Name.Library, Path: t.ID.String()}.String(), 0
	if part := m.PartOf; part != nil {
		part.Rendition, part.Presentation = pseudonym(part.Rendition), pseudonym(part.Presentation)
	}
	return m
}

// pseudonymKey lasts as long as the process, which outlasts a viewing.
var pseudonymKey = seal.NewSecret()

func pseudonym(text string) string {
	mac := hmac.New(sha256.New, pseudonymKey)
	mac.Write([]byte(text))
	return hex.EncodeToString(mac.Sum(nil)[:16])
}
