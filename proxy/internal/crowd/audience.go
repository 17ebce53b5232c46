// Package crowd runs the sharing policies on the live viewings of one title. It
// says which viewings share a stream, who is sent a chunk that passes, and how
// long a fetch may wait. It has no clock, lock or network. Positions are seconds
// of playback.
package crowd

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/chunk"
	"github.com/copacc/copacc/internal/model/cost"
	"github.com/copacc/copacc/internal/model/share"
)

const (
	// assumedBuffer is the bytes that a viewing can keep until it reports more.
	assumedBuffer = 8 << 20
	// maxMarks bounds the chunks that are remembered for one viewing.
	maxMarks = 8192
	// readAlong is how many chunks past an ask the origin may send unasked.
	readAlong = 24
)

// Title is what an audience watches: a file, or a rendition.
type Title struct {
	Length float64
	// Prefix is how much of the start the proxy keeps.
	Prefix float64
	// Rate is the mean bytes per second.
	Rate float64
	// Timed is set if deadlines can be trusted.
	Timed bool
}

// Piece is a chunk with the seconds that it plays.
type Piece struct {
	Key chunk.Key
	share.Span
	// Short is set on a file's last chunk, which viewers fetch out of turn.
	Short bool
	// Opening is set on a segment's first chunk, which comes before it is asked for.
	Opening bool
}

// reach is how far a viewing has come if it fetches the piece.
func (p Piece) reach() float64 {
	if p.Short {
		return 0
	}
	return p.To
}

// ID names a viewing. Node is a peer, this proxy, or a proxy that speaks for a viewer of its own.
type ID struct {
	Node    peer.ID
	Viewing uint32
}

// Report is what a viewing says of itself.
type Report struct {
	// Position is where playback stands, and Next the start of the next chunk to be read.
	Position, Next float64
	// BufferBytes is 0 while the player is not reading.
	BufferBytes int64
	Seeks       uint32
	// Download is set if the viewing must never be held back.
	Download bool
	// Person is the same for all viewings of one viewer.
	Person ID
}

// Member is one viewing in an audience.
type Member struct {
	ID ID
	// Backlog is the number of chunks that wait to be sent to it.
	Backlog int

	Report
	// Reported is zero while the viewing is known only by its asks.
	Began, Reported time.Time

	// stream is 0 while it is not reading. What it asks for before shared is its patch.
	// Under MMerge, that is its stream's patch, and it hears the stream target too.
	stream, target int
	shared         float64
	// front is the end of the furthest chunk that it has asked for or been sent.
	front float64
	// wanted is the end of the furthest chunk that it has room for by its own word.
	wanted  float64
	lastAsk chunk.Key
	marks   map[chunk.Key]mark
}

// mark says that a member has a chunk, or soon will.
type mark struct {
	end   float64
	asked bool
}

// Audience is the viewings of one title.
type Audience struct {
	Title Title

	choice   Choice
	scheme   cost.Scheme
	members  []*Member
	streams  int
	arrivals arrivals
}

// New returns an audience without members.
func New(title Title, choice Choice) *Audience {
	return &Audience{Title: title, choice: choice, scheme: choice.Usual()}
}

// Members returns the members, oldest first. The slice must not be changed.
func (a *Audience) Members() []*Member { return a.members }

// Scheme returns the scheme that was last chosen.
func (a *Audience) Scheme() cost.Scheme { return a.scheme }

// Add takes in a viewing that is first heard of at a position.
func (a *Audience) Add(id ID, position float64, now time.Time) *Member {
	m := &Member{ID: id, Began: now, Report: Report{Position: position, Next: position, BufferBytes: assumedBuffer}, marks: map[chunk.Key]mark{}}
	a.members = append(a.members, m)
	a.admit(m, now)
	return m
}

// Remove lets a viewing go. Its stream goes on for the rest.
func (a *Audience) Remove(m *Member) {
	m.stream = 0
	a.members = slices.DeleteFunc(a.members, func(each *Member) bool { return each == m })
}

// Update takes a report, and tells whether the viewing has newly joined others.
func (a *Audience) Update(m *Member, r Report, now time.Time) (joined bool) {
	first := m.Reported.IsZero()
	// Only a change is reported, so silence was a pause.
	unsettled := now.Sub(m.Reported) > silentAfter || now.Sub(m.Began) < silentAfter
	if first && !r.Download {
		a.arrivals.add(r.Person, now)
	}
	if r.Seeks != m.Seeks || r.BufferBytes == 0 {
		m.stream, m.front, m.wanted = 0, 0, 0
		clear(m.marks)
	}
	m.Report, m.Reported = r, now
	maps.DeleteFunc(m.marks, func(_ chunk.Key, k mark) bool { return k.end < r.Next })
	if r.BufferBytes == 0 {
		return false
	}
	if first || a.scheme != cost.Tapping && a.head(m.stream)-m.Next > a.buffer(m) {
		m.stream = 0
	}
	return (m.stream == 0 || unsettled || a.scheme == cost.Tapping || a.scheme == cost.MMerge) && a.admit(m, now)
}

// Reading reports whether the member's player is reading.
func (m *Member) Reading() bool { return m.stream != 0 }

func (a *Audience) buffer(m *Member) float64 { return float64(m.BufferBytes) / a.Title.Rate }

// head is the next second that a stream will fetch.
func (a *Audience) head(stream int) (position float64) {
	for _, m := range a.members {
		if m.stream == stream {
			position = max(position, m.front, m.Next)
		}
	}
	return position
}

// admit asks the policy about a viewing that has no stream, or has one to
// itself. Streams that tap look for a target at any time.
func (a *Audience) admit(m *Member, now time.Time) (joined bool) {
	var threshold float64
	a.scheme, threshold = a.choice.pick(a.Title, a.Rate(now))
	if a.scheme == cost.MMerge {
		return a.merge(m)
	}
	taps, own := a.scheme == cost.Tapping, m.stream
	var running []share.Stream
	var numbers []int
	for _, other := range a.members {
		position := max(other.front, other.Next)
		switch at := slices.Index(numbers, other.stream); {
		case other == m || other.stream == 0:
		case other.stream == own && !taps:
			return false
		case other.stream == own:
		case taps:
			running, numbers = append(running, share.Stream{Position: other.Next, Patch: other.Next < other.shared}), append(numbers, other.stream)
		case at >= 0:
			running[at].Position = max(running[at].Position, position)
		default:
			running, numbers = append(running, share.Stream{Position: position}), append(numbers, other.stream)
		}
	}
	for i := range running {
		// Reports are too far apart to order those who are side by side, or inside the prefix.
		if m.Next <= a.Title.Prefix || m.Next-running[i].Position < besideWithin {
			running[i].Position = max(running[i].Position, m.Next)
		}
	}
	title := share.Title{Length: a.Title.Length, Prefix: a.Title.Prefix, Threshold: threshold}
	decision := share.For(a.scheme).Admit(title, running, share.Arrival{Position: m.Next, Buffer: a.buffer(m)})
	if decision.Join == share.None {
		if own == 0 {
			a.streams++
			m.stream, m.shared = a.streams, 0
		}
		return false
	}
	for _, each := range a.members {
		if each == m || own != 0 && each.stream == own {
			each.stream, each.shared = numbers[decision.Join], decision.Patch.To
		}
	}
	return true
}

// besideWithin is the seconds by which a report may be out of date.
const besideWithin = 2

// Ask notes that a member is fetching a chunk for itself.
func (m *Member) Ask(p Piece) {
	m.lastAsk, m.wanted = p.Key, max(m.wanted, p.reach())
	m.set(p.Key, mark{p.To, true})
}

// Send notes that a chunk is being sent to a member.
func (m *Member) Send(p Piece) { m.set(p.Key, mark{p.To, false}) }

// Miss undoes Ask or Send: the member did not get the chunk.
func (m *Member) Miss(key chunk.Key) { delete(m.marks, key) }

// Asked reports whether the member is fetching the chunk for itself.
func (m *Member) Asked(key chunk.Key) bool { return m.marks[key].asked }

func (m *Member) set(key chunk.Key, k mark) {
	if len(m.marks) >= maxMarks {
		clear(m.marks)
	}
	m.marks[key] = k
}

// lacks reports whether a member has yet to get a chunk that it will play.
func (m *Member) lacks(p Piece) bool {
	_, has := m.marks[p.Key]
	return m.stream != 0 && !has && p.From >= m.Next
}

// Takes reports whether a member lacks a chunk, and has room for it.
func (a *Audience) Takes(m *Member, p Piece, now time.Time) bool {
	return m.lacks(p) && p.To <= a.room(m, now)
}

// room is how far a member can keep chunks. It has played on since its report,
// and a reader that is faster than that shows it by what it asks for.
func (a *Audience) room(m *Member, now time.Time) float64 {
	reached := m.Next
	if since := now.Sub(m.Reported); since < silentAfter {
		reached = max(reached, m.Position+since.Seconds())
	}
	return max(reached+a.buffer(m), m.wanted+assumedBuffer/a.Title.Rate)
}

// shares reports whether a chunk that a member fetches is for its whole stream.
func (a *Audience) shares(m *Member, p Piece) bool {
	return m.stream != 0 && (a.scheme == cost.Tapping || a.scheme == cost.MMerge || p.To > m.shared)
}

// hears reports whether a member listens to a stream.
func (m *Member) hears(stream int) bool { return m.stream == stream || m.target == stream }

// Pass returns the members who have asked for a chunk that is passing, and those
// who share a stream with them and can take it. A chunk that was pushed to this
// proxy is for all.
func (a *Audience) Pass(p Piece, pushed bool, now time.Time) (askers, listeners []*Member) {
	var nearest *Member
	for _, m := range a.members {
		if m.Asked(p.Key) {
			askers = append(askers, m)
		} else if gap := p.Key.Index - m.lastAsk.Index; m.lastAsk.Title == p.Key.Title && gap > 0 && gap <= readAlong &&
			(nearest == nil || m.lastAsk.Index > nearest.lastAsk.Index) {
			nearest = m
		}
	}
	if p.Opening {
		nearest = a.opener(p)
	}
	if askers == nil && nearest != nil && !pushed {
		askers = []*Member{nearest}
	}
	var streams []int
	for _, m := range askers {
		if m.front = max(m.front, p.reach()); a.shares(m, p) {
			streams = append(streams, m.stream)
		}
	}
	for _, m := range a.members {
		joined := askers == nil && pushed || slices.ContainsFunc(streams, m.hears)
		if joined && a.scheme != cost.Unicast && !slices.Contains(askers, m) && a.Takes(m, p, now) {
			if m.target == 0 || slices.Contains(streams, m.stream) {
				m.front = max(m.front, p.reach())
			}
			listeners = append(listeners, m)
		}
	}
	return askers, listeners
}

// opener returns the member who has come closest to a segment's start, or nil.
func (a *Audience) opener(p Piece) (nearest *Member) {
	least := math.Inf(1)
	for _, m := range a.members {
		if gap := math.Abs(p.From - max(m.wanted, m.Next)); m.Reading() && gap < least {
			nearest, least = m, gap
		}
	}
	return nearest
}
