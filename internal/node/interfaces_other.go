//go:build !linux

package node

// linkKinds has nothing to add to the interfaces' names here.
func linkKinds() map[int]reach { return nil }
