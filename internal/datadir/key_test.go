package datadir

import (
	"errors"
	"os"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
)

func TestACrashWhileRekeyingLeavesOneIdentityOrTheOther(t *testing.T) {
	for _, crash := range []string{"before the commit", "after the commit", "never"} {
		d, _ := backedUp(t)
		old, _ := crypto.MarshalPrivateKey(d.Key)
		want, _, _ := crypto.GenerateEd25519Key(nil)
		next, _ := crypto.MarshalPrivateKey(want)
		var err error
		if crash == "before the commit" {
			want = d.Key
		} else {
			err = d.Rekey(want, Changes{})
		}
		if crash != "never" {
			err = errors.Join(err, os.WriteFile(d.file(keyFile), old, 0o600), os.WriteFile(d.file(nextKeyFile), next, 0o600))
		}
		if err = errors.Join(err, d.Close()); err != nil {
			t.Fatal(err)
		}
		again, err := Open(d.Path, "coproxy")
		if err != nil {
			t.Fatalf("%s: %v", crash, err)
		}
		if !again.Key.Equals(want) || (again.Token() == d.Token()) != want.Equals(d.Key) {
			t.Errorf("%s: it has the wrong key or token", crash)
		}
		again.Close()
	}
}
