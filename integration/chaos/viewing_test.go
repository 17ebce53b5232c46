//go:build linux

package chaos

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/copacc/copacc/wire"
)

// viewing reads a title from an offset to its end, through a node's gateway.
type viewing struct {
	node          *node
	title, offset int
	began         time.Time

	// version is the one that the response has named, if there is one.
	version int
	got     []byte
}

func (v *viewing) read() error {
	request, _ := http.NewRequest(http.MethodGet, fmt.Sprintf("%s/v/films/%d", gateway, v.title), nil)
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-", v.offset))
	v.version = -1
	response, err := v.node.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusPartialContent {
		text, _ := io.ReadAll(response.Body) // only for the message
		return fmt.Errorf("%s: %s", response.Status, text)
	}
	if _, err := fmt.Sscanf(response.Header.Get("ETag"), `"%d"`, &v.version); err != nil {
		return fmt.Errorf("the ETag is not the origin's: %w", err)
	}
	v.got = make([]byte, titleSize-v.offset)
	count, err := io.ReadFull(response.Body, v.got)
	v.got = v.got[:count]
	return err
}

// judge counts a viewing that has just failed under one of three excuses, or under
// none. An outage counts only if it overlaps the viewing.
func (c *chaos) judge(v viewing, err error) {
	current := int(c.origin.versions[v.title].Load())
	var holders []string
	if v.version < 0 || v.version == current {
		holders = c.holders(v, current)
	}
	switch {
	case v.node.absent.since(v.began):
		c.nodeAway.Add(1)
	case v.version >= 0 && v.version < current:
		c.replaced.Add(1)
	case len(holders) == 0:
		c.nobodyHadIt.Add(1)
	default:
		c.unexcused.Add(1) // the run goes on, since the next may be of another kind
		c.t.Logf("at %s, %s failed title %d from %d after %d bytes and %v, though %v had the next bytes: %v",
			time.Now().Format("15:04:05.000"), v.node.name, v.title, v.offset, len(v.got), time.Since(v.began), holders, err)
	}
}

// holders names those who have had a viewing's next chunk, and have been in reach, since it began.
func (c *chaos) holders(v viewing, version int) (names []string) {
	if !c.origin.absent.since(v.began) {
		names = append(names, "the origin")
	}
	start := (v.offset + len(v.got)) / wire.DefaultChunkSize * wire.DefaultChunkSize
	want := content(v.title, version)[start:min(start+wire.DefaultChunkSize, titleSize)]
	for _, n := range slices.Concat(c.proxies, c.peers) {
		if !n.absent.since(v.began) && !n.frozen.since(v.began) && !n.liar.Load() && n.holds(want, v.began) {
			names = append(names, n.name)
		}
	}
	return names
}

// holds reports whether a chunk has been whole on the node's disk since a moment.
func (n *node) holds(chunk []byte, since time.Time) bool {
	for path := range n.chunkFiles() {
		if info, err := os.Stat(path); err == nil && info.ModTime().Before(since) {
			if data, _ := os.ReadFile(path); bytes.Equal(data, chunk) { // it may have been evicted
				return true
			}
		}
	}
	return false
}
