// Package seal encrypts a title, so that caches can hold, check and pass on its
// chunks without being able to read them.
//
// A sealed title is a row of records, each a nonce, AES-256-GCM ciphertext and a tag.
// A record's number is its associated data, so records cannot change places. A chunk
// is a whole number of records, and as large as any other chunk.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/wire"
)

const (
	// RecordSize is as in TLS, so a slow origin's first bytes play as soon as over HTTPS.
	RecordSize = 16 << 10
	// PlainChunk is how many of a file's bytes one sealed chunk holds.
	PlainChunk = perChunk * plainRecord

	secretSize  = 32
	nonceSize   = 12
	overhead    = nonceSize + 16
	plainRecord = RecordSize - overhead
	perChunk    = wire.DefaultChunkSize / RecordSize
)

var errForged = wire.Fail(wire.Cause_CAUSE_UNAVAILABLE, "a chunk does not open with its title's key")

// Size returns how long a file is once it is sealed.
func Size(plain int64) int64 { return plain + (plain+plainRecord-1)/plainRecord*overhead }

// PlainSize is the reverse of Size.
func PlainSize(sealed int64) int64 {
	return sealed/RecordSize*plainRecord + max(sealed%RecordSize-overhead, 0)
}

// NewSecret returns the secret for a new title.
func NewSecret() []byte {
	secret := make([]byte, secretSize)
	_, _ = rand.Read(secret) // it never fails
	return secret
}

// Key seals and opens one title. It is safe for concurrent use.
type Key struct {
	aead     cipher.AEAD
	nonceKey []byte
}

// NewKey derives a title's key from its secret.
func NewKey(secret []byte) (*Key, error) {
	if len(secret) != secretSize {
		return nil, fmt.Errorf("a title's secret has %d bytes, not %d", secretSize, len(secret))
	}
	keys, err := hkdf.Expand(sha256.New, secret, "copacc sealed title 1", 2*secretSize)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(keys[:secretSize])
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCM(block)
	return &Key{aead, keys[secretSize:]}, err
}

// seal appends the records of plain, the first of which has a given number. The
// nonce is an HMAC of the record. So a chunk that is read again has the same CID,
// and a file that changes unnoticed never has two texts under one nonce.
func (k *Key) seal(to, plain []byte, number int64) []byte {
	mac := hmac.New(sha256.New, k.nonceKey)
	for record := range slices.Chunk(plain, plainRecord) {
		place := binary.BigEndian.AppendUint64(nil, uint64(number))
		mac.Reset()
		mac.Write(place)
		mac.Write(record)
		nonce := mac.Sum(nil)[:nonceSize]
		to, number = k.aead.Seal(append(to, nonce...), nonce, record, place), number+1
	}
	return to
}

// open is the reverse of seal.
func (k *Key) open(to, sealed []byte, number int64) (_ []byte, err error) {
	place := make([]byte, 8)
	for record := range slices.Chunk(sealed, RecordSize) {
		if len(record) <= overhead {
			return nil, errForged
		}
		binary.BigEndian.PutUint64(place, uint64(number))
		if to, err = k.aead.Open(to, record[:nonceSize], record[nonceSize:], place); err != nil {
			return nil, errForged
		}
		number++
	}
	return to, nil
}

// Seal returns the chunk for the PlainChunk bytes at an index, without its CID.
func (k *Key) Seal(index int, plain []byte) *chunk.Chunk {
	c := chunk.New(int(Size(int64(len(plain)))))
	k.seal(c.Data[:0], plain, int64(index)*perChunk)
	return c
}

// Open is the reverse of Seal.
func (k *Key) Open(index int, sealed []byte) (*chunk.Chunk, error) {
	c := chunk.New(int(PlainSize(int64(len(sealed)))))
	if _, err := k.open(c.Data[:0], sealed, int64(index)*perChunk); err != nil {
		c.Release()
		return nil, err
	}
	return c, nil
}

// Flow returns a flow for the plain bytes of a chunk, which passes each record that
// is complete on to sealed. Only one goroutine at a time may extend it, and none
// once stop is called.
func (k *Key) Flow(index, plainLength int, sealed *chunk.Flow) (plain *chunk.Flow, stop func()) {
	if sealed == nil || int64(sealed.From) >= Size(int64(plainLength)) {
		return nil, func() {}
	}
	var c *chunk.Chunk
	next := sealed.From / RecordSize
	plain = &chunk.Flow{From: next * plainRecord}
	plain.Grew = func() {
		from, to := next*plainRecord, plain.From+plain.Len()
		if to < plainLength {
			to -= to % plainRecord
		}
		if to <= from {
			return
		}
		if c == nil {
			c = chunk.New(int(Size(int64(plainLength))))
		}
		done := k.seal(c.Data[:next*RecordSize], plain.Copy(from, to-from), int64(index*perChunk+next))
		next = (len(done) + RecordSize - 1) / RecordSize
		sealed.Extend(c, done[sealed.From:])
	}
	return plain, func() {
		plain.Close()
		c.Release()
	}
}
