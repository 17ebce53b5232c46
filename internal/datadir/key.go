package datadir

import (
	"bytes"
	"crypto/ed25519"
	"os"

	"github.com/libp2p/go-libp2p/core/crypto"
)

func (d *Dir) readKey() (crypto.PrivKey, error) { return d.readKeyFrom(keyFile) }

func (d *Dir) readKeyFrom(name string) (crypto.PrivKey, error) {
	encoded, err := os.ReadFile(d.file(name))
	if err != nil {
		return nil, unusable(d.Path, err)
	}
	key, err := crypto.UnmarshalPrivateKey(encoded)
	if err != nil || !intact(key) {
		return nil, damaged(d.Path, name, "does not hold a valid key")
	}
	return key, nil
}

// intact reports whether the two halves of an Ed25519 key belong together.
func intact(key crypto.PrivKey) bool {
	raw, err := key.Raw()
	return err == nil && key.Type() == crypto.Ed25519 && bytes.Equal(raw, ed25519.NewKeyFromSeed(raw[:ed25519.SeedSize]))
}

// Rekey gives the directory another key and token from its next Open, along with
// some changes. It is the database that commits to the key.
func (d *Dir) Rekey(key crypto.PrivKey, changes Changes) error {
	encoded, err := crypto.MarshalPrivateKey(key)
	if err == nil {
		changes[At(ownBucket, publicKeyKey)], err = key.GetPublic().Raw()
	}
	if err == nil {
		err = replaceFile(d.file(nextKeyFile), encoded)
	}
	if err == nil {
		err = changes.Save(d.DB)
	}
	if err != nil {
		return unusable(d.Path, err)
	}
	return d.finishRekeying()
}

func (d *Dir) finishRekeying() error {
	_ = os.Remove(d.file(tokenFile)) // Open makes a new one
	if err := os.Rename(d.file(nextKeyFile), d.file(keyFile)); err != nil {
		return unusable(d.Path, err)
	}
	syncDirectory(d.Path)
	return nil
}

// resumeRekeying finishes a Rekey that a crash has cut off after its commit.
func (d *Dir) resumeRekeying() error {
	if key, err := d.readKeyFrom(nextKeyFile); err == nil {
		if public, err := key.GetPublic().Raw(); err == nil && verifyDatabase(d.file(databaseFile), public) == nil {
			return d.finishRekeying()
		}
	}
	return nil
}
