//go:build !linux

package netns

import (
	"errors"
	"os"
)

func openTunnel(string) (*os.File, error) { return nil, errors.ErrUnsupported }
