package store

import (
	"encoding/base32"
	"encoding/hex"
	"os"
	"strconv"
	"strings"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

// The layout of a store's directory, where TITLE is hexadecimal:
//
//	TITLE/INDEX-SIZE-CID  a chunk
//	TITLE/INDEX.tmp       a chunk that is being written
//	recency               the order of use
const (
	tempSuffix  = ".tmp"
	recencyName = "recency"
	separator   = string(os.PathSeparator)
)

const blockSize = 4096

// blocks returns the bytes that a chunk counts for.
func blocks(size int) int64 { return int64(max(1, (size+blockSize-1)/blockSize)) * blockSize }

// Blocks returns the bytes that a chunk of some size counts for against the cap.
func Blocks(size int) int64 { return blocks(size) }

// file is all that a chunk's path says.
type file struct {
	key  chunk.Key
	size int
	cid  wire.CID
}

// cidText spells a CID as wire.CID.String does after its leading "b", with
// fewer allocations.
var cidText = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

func (s *Store) folder(title wire.TitleID) string { return s.dir + separator + title.String() }

func (s *Store) appendStem(b []byte, key chunk.Key) []byte {
	b = append(append(b, s.dir...), separator...)
	b = append(hex.AppendEncode(b, key.Title[:]), separator...)
	return strconv.AppendInt(b, int64(key.Index), 10)
}

func (s *Store) tempPath(key chunk.Key) string {
	return string(append(s.appendStem(make([]byte, 0, 256), key), tempSuffix...))
}

func (s *Store) path(f file) string {
	b := append(s.appendStem(make([]byte, 0, 256), f.key), '-')
	b = append(strconv.AppendInt(b, int64(f.size), 10), "-b"...)
	return string(cidText.AppendEncode(b, f.cid.Bytes()))
}

// The parsers accept only what the store itself would write.

func parseFolder(name string) (wire.TitleID, bool) {
	raw, _ := hex.DecodeString(name) // a partial result fails the comparison
	title, err := wire.DecodeTitleID(raw)
	return title, err == nil && title.String() == name
}

func isTemp(name string) bool {
	stem, cut := strings.CutSuffix(name, tempSuffix)
	_, ok := parseNumber(stem, wire.MaxChunks-1)
	return cut && ok
}

func parseFile(title wire.TitleID, name string) (file, bool) {
	indexText, rest, _ := strings.Cut(name, "-")
	sizeText, text, _ := strings.Cut(rest, "-b")
	index, indexOK := parseNumber(indexText, wire.MaxChunks-1)
	size, sizeOK := parseNumber(sizeText, wire.MaxChunkSize)
	var raw, again [64]byte
	if !indexOK || !sizeOK || len(text) != cidText.EncodedLen(wire.CIDLength) {
		return file{}, false
	}
	n, _ := cidText.Decode(raw[:], []byte(text)) // as above
	cid, err := wire.DecodeCID(raw[:n])
	ok := err == nil && string(cidText.AppendEncode(again[:0], raw[:n])) == text
	return file{chunk.Key{Title: title, Index: index}, size, cid}, ok
}

func parseNumber(text string, most int) (int, bool) {
	n, err := strconv.Atoi(text)
	return n, err == nil && n <= most && (text[0] > '0' || text == "0")
}
