package units_test

import (
	"testing"
	"time"

	"github.com/copacc/copacc/internal/units"
)

func TestDeadlinesReadAsPeopleWriteThem(t *testing.T) {
	now := time.Date(2027, 1, 4, 9, 0, 0, 0, time.FixedZone("east", 3600)) // a Monday
	for text, want := range map[string]string{
		"Monday 08:00": "11 08:00", "mon 10:00": "04 10:00", " FRIDAY,  at 7.30 PM ": "08 19:30", "tomorrow 12am": "05 00:00", "sat": "09 00:00",
		"Tuesday 8": "05 08:00", "08:00": "05 08:00", "today 23:59": "04 23:59", "2027-01-20T08:00": "20 08:00", "2027-01-20T08:00:00Z": "20 09:00", "36h": "05 21:00",
		"": "", "8": "", "today 08:00": "", "-1h": "", "25:00": "", "13pm": "", "2027-02-30 08:00": "", "someday": "", "2020-01-01": "",
	} {
		at, err := units.ParseDeadline(text, now)
		if got := at.In(now.Location()).Format("02 15:04"); (err != nil) != (want == "") || err == nil && got != want {
			t.Errorf("%q is %s (%v), want %q", text, got, err, want)
		}
	}
}
