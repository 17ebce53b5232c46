package uplink

import (
	"cmp"
	"slices"
	"time"

	"github.com/copacc/copacc/internal/units"
)

// usagePeriod is the time over which the rates that are shown were measured.
const usagePeriod = 2 * time.Second

// Usage is the state of the link. Rates count the bytes of bodies.
type Usage struct {
	// Cap is 0 while there is none.
	Rate, Cap units.Rate
	// Users has the busiest first.
	Users []User
}

// User is one file's part of the link's rate, for one purpose and member.
type User struct {
	Purpose      Purpose
	File, Member string
	Rate         units.Rate
}

// meter counts bytes since the start, and by user in the last whole period.
type meter struct {
	total     int64
	byPurpose map[Purpose]int64
	began     time.Time
	// The keys of these have no rate.
	current, previous map[User]int64
}

func newMeter() meter {
	return meter{byPurpose: map[Purpose]int64{}, began: time.Now(), current: map[User]int64{}}
}

func (m *meter) add(claim Claim, bytes int, now time.Time) {
	m.roll(now)
	m.total += int64(bytes)
	m.byPurpose[claim.Purpose] += int64(bytes)
	m.current[User{Purpose: claim.Purpose, File: claim.File, Member: claim.Member}] += int64(bytes)
}

func (m *meter) roll(now time.Time) {
	periods := now.Sub(m.began) / usagePeriod
	if periods == 0 {
		return
	}
	if m.previous = m.current; periods > 1 {
		m.previous = nil
	}
	m.current, m.began = map[User]int64{}, m.began.Add(periods*usagePeriod)
}

// Usage returns the link's rate and cap, and who is using it.
func (l *Link) Usage() Usage {
	now := time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.meter.roll(now)
	usage := Usage{Cap: l.schedule.Load().At(now)}
	for user, bytes := range l.meter.previous {
		if user.Rate = units.Rate(float64(bytes) / usagePeriod.Seconds()); user.Rate > 0 {
			usage.Rate, usage.Users = usage.Rate+user.Rate, append(usage.Users, user)
		}
	}
	slices.SortFunc(usage.Users, func(a, b User) int {
		return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.File, b.File), cmp.Compare(a.Member, b.Member), cmp.Compare(a.Purpose, b.Purpose))
	})
	return usage
}

// Bytes returns how many bytes of bodies have been read for a purpose.
func (l *Link) Bytes(purpose Purpose) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.meter.byPurpose[purpose]
}

// Cap returns the cap at a time, or 0 for none.
func (l *Link) Cap(at time.Time) units.Rate { return l.schedule.Load().At(at) }
