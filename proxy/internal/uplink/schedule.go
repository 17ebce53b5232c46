package uplink

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/hours"
)

// leastCap is 64 kbit/s. Under a lower cap an origin would give a response up.
const leastCap units.Rate = 8000

// Schedule gives the cap for each time of day. The zero Schedule has no cap.
type Schedule struct {
	usual   units.Rate
	periods []period
}

type period struct {
	hours hours.Span
	limit units.Rate
}

// NewSchedule returns a schedule with a usual cap, which is 0 or negative for none.
func NewSchedule(usual units.Rate) (Schedule, error) {
	if usual <= 0 {
		return Schedule{}, nil
	}
	return Schedule{usual: usual}, CheckCap(usual)
}

// CheckCap refuses a cap under which nothing could be read.
func CheckCap(limit units.Rate) error {
	if limit != units.Unlimited && limit < leastCap {
		return errors.New("the cap must be at least 64kbit; write unlimited for no cap")
	}
	return nil
}

// Add reads a period such as "22:00-06:00=50Mbit". Where periods overlap, the one
// that was added first counts.
func (s *Schedule) Add(text string) error {
	span, rate, _ := strings.Cut(text, "=")
	if strings.TrimSpace(span) == "" || strings.TrimSpace(rate) == "" {
		return fmt.Errorf("%q is not hours with a rate; write it like 22:00-06:00=50Mbit", text)
	}
	var p period
	var err error
	if p.hours, err = hours.Parse(strings.TrimSpace(span)); err != nil {
		return err
	}
	if p.limit, err = units.ParseRate(strings.TrimSpace(rate)); err != nil {
		return err
	}
	if err := CheckCap(p.limit); err != nil {
		return fmt.Errorf("%q: %w", text, err)
	}
	s.periods = append(s.periods, p)
	return nil
}

// At returns the cap in bytes per second at a moment of local time, or 0 for none.
func (s Schedule) At(now time.Time) units.Rate {
	for _, p := range s.periods {
		if wait, _ := p.hours.Until(now); wait == 0 {
			return max(p.limit, 0)
		}
	}
	return s.usual
}
