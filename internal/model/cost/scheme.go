// Package cost gives the expected transmission cost of one title at one home
// proxy, under each way of sharing streams between viewers.
//
// Times are in seconds and requests arrive as a Poisson process. A cost is the
// sum over paths of the path's unit cost times its mean number of streams.
package cost

import (
	"fmt"
	"slices"
	"strings"
)

// Scheme is a way of delivering a title to viewers who overlap in time.
type Scheme int

// The schemes. The last four can multicast from a proxy to its viewers.
const (
	// Unicast gives every viewer a stream of its own.
	Unicast Scheme = iota
	// SBatch fetches one suffix for all who arrive while the prefix plays.
	SBatch
	// UPatch lets later viewers share a suffix too, and patches what they missed.
	UPatch
	// MPatch multicasts a whole stream, and patches what later viewers missed.
	MPatch
	// MMerge merges each stream into the closest earlier one.
	MMerge
	// SuffixMulticast is SBatch with the suffix multicast to the batch.
	SuffixMulticast
	// Tapping lets a viewer keep whatever is sent to any viewer ahead of it.
	Tapping
)

var schemeNames = []string{"unicast", "sbatch", "upatch", "mpatch", "mmerge", "suffix-multicast", "tapping"}

// ParseScheme reads the name that String prints, in any case.
func ParseScheme(name string) (Scheme, error) {
	i := slices.Index(schemeNames, strings.ToLower(strings.TrimSpace(name)))
	if i < 0 {
		return 0, fmt.Errorf("%q is not a scheme; use one of %s", name, strings.Join(schemeNames, ", "))
	}
	return Scheme(i), nil
}

func (s Scheme) String() string {
	if s < 0 || int(s) >= len(schemeNames) {
		return fmt.Sprintf("scheme(%d)", int(s))
	}
	return schemeNames[s]
}

// Multicast reports whether viewers can share streams on the last hop too.
func (s Scheme) Multicast() bool { return s >= MPatch }

// Batches reports whether sharing depends on the length of the prefix. Such a
// scheme sends every viewer a prefix of its own.
func (s Scheme) Batches() bool { return s == SBatch || s == UPatch || s == SuffixMulticast }

// Paths holds the cost of one stream on each kind of path.
type Paths struct {
	Origin float64 // origin to proxy
	Proxy  float64 // proxy to proxy
	Peer   float64 // between a proxy and one of its peers, either way
}

// DefaultPaths returns the costs 10:3:1.
func DefaultPaths() Paths { return Paths{Origin: 10, Proxy: 3, Peer: 1} }
