package titles

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/exchange"
	"github.com/copacc/copacc/internal/httpcache"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/wire"
)

const (
	// saveStoredEvery spares the disk a write for each revalidation that changes nothing.
	saveStoredEvery = 10 * time.Minute
	// maxViewers bounds the viewers of one title that are remembered for one member.
	maxViewers = 16
)

// ResponseOf unpacks what an origin last said. For nil, that was nothing, and long ago.
func ResponseOf(s *wire.Stored) httpcache.Response {
	return httpcache.Response{
		Status: StatusOf(s), Header: exchange.Header(s.GetHead().GetFields()),
		Requested: time.UnixMilli(s.GetRequestedUnixMs()), Received: time.UnixMilli(s.GetReceivedUnixMs()),
	}
}

// StatusOf returns the status with which an origin sends the whole file.
func StatusOf(s *wire.Stored) int { return cmp.Or(int(s.GetHead().GetStatus()), http.StatusOK) }

// Usable reports whether a copy may be served while its origin cannot be asked.
func Usable(s *wire.Stored) bool {
	until := s.GetUsableUntilUnixMs()
	return until == 0 || time.Now().UnixMilli() < until
}

// Stored returns the origin's last word on the title, which must not be changed.
// It is nil for a title that release 1 has saved.
func (t *Title) Stored() *wire.Stored {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.stored
}

func (t *Title) setStored(s *wire.Stored) {
	if s.GetUsableUntilUnixMs() != t.stored.GetUsableUntilUnixMs() || s.GetNoStore() != t.stored.GetNoStore() {
		t.view = nil
	}
	t.stored = s
}

// Confirm notes the origin's latest word on a title. It saves that if a restart
// would otherwise let the title be served more freely, or much less so.
func (s *Table) Confirm(t *Title, latest *wire.Stored) {
	t.mu.Lock()
	saved := t.record.Stored
	t.setStored(latest)
	t.mu.Unlock()
	if latest.GetDenied() != saved.GetDenied() || (latest.GetUsableUntilUnixMs() == 0) != (saved.GetUsableUntilUnixMs() == 0) ||
		ResponseOf(latest).Header.Get("Cache-Control") != ResponseOf(saved).Header.Get("Cache-Control") ||
		latest.GetReceivedUnixMs()-saved.GetReceivedUnixMs() > saveStoredEvery.Milliseconds() {
		s.Amend(t, func(record *wire.Record) { record.Stored = t.Stored() })
	}
}

// AddViewer notes how a member's player has asked for the title.
func (t *Title) AddViewer(member peer.ID, v *origin.Viewer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.viewers == nil {
		t.viewers = map[peer.ID][]*origin.Viewer{}
	}
	others := slices.DeleteFunc(t.viewers[member], func(other *origin.Viewer) bool { return other.Credentials == v.Credentials })
	t.viewers[member] = append(others[max(0, len(others)+1-maxViewers):], v)
}

// Viewer returns the latest viewer at a member, or nil.
func (t *Title) Viewer(member peer.ID) *origin.Viewer {
	t.mu.Lock()
	defer t.mu.Unlock()
	if all := t.viewers[member]; len(all) > 0 {
		return all[len(all)-1]
	}
	return nil
}

// Respelt reports whether a viewer spells the title's path unlike all those whom its
// server has accepted. Some servers know a,b.mp4 but not a%2Cb.mp4.
func (t *Title) Respelt(v *origin.Viewer) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, accepted := range t.viewers {
		if slices.ContainsFunc(accepted, func(other *origin.Viewer) bool { return other.Name.SpeltPath() == v.Name.SpeltPath() }) {
			return false
		}
	}
	library := t.libraries.Get(t.Name.Library)
	return len(t.viewers) > 0 && library != nil && library.Remote()
}

// DropViewer forgets a viewer whom the origin has refused, and reports whether
// the member has another. Its last one stays, or it would borrow somebody else's.
func (t *Title) DropViewer(member peer.ID, v *origin.Viewer) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(t.viewers[member]), func(other *origin.Viewer) bool { return other == v })
	if len(others) > 0 {
		t.viewers[member] = others
	}
	return len(others) > 0
}
