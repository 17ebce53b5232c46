// Package testenv tells tests what the machine offers, and waits for conditions.
package testenv

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"testing"
	"time"
)

// Missing skips the test for want of something, or fails it when CI=true.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("CI must run this test, but %s", reason)
	}
	t.Skip(reason)
}

// Long skips a test that takes minutes, unless COPACC_LONG=1 asks for it.
func Long(t testing.TB) {
	t.Helper()
	if os.Getenv("COPACC_LONG") != "1" {
		t.Skip("this test is long: set COPACC_LONG=1 to run it")
	}
}

// Need returns the path of the first of these programs that is installed.
func Need(t testing.TB, programs ...string) string {
	t.Helper()
	for _, program := range programs {
		if path, err := exec.LookPath(program); err == nil {
			return path
		}
	}
	Missing(t, programs[0]+" is not installed")
	return ""
}

// Eventually waits until the condition holds, and fails the test if it does
// not within a minute.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Bytes returns n random bytes, the same for the same seed.
func Bytes(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // never fails
	return data
}
