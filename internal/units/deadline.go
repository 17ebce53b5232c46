package units

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// dayAndTime matches a day, a time of day, or both.
var dayAndTime = regexp.MustCompile(`^(?:([a-z]{3,}|\d{4}-\d\d-\d\d)(?:[ ,t]+(?:at )?|$))?(?:(\d\d?)(?:[:.](\d\d))? ?([ap]m)?)?$`)

// ParseDeadline reads a moment after now, in now's time zone: "Monday 08:00", "tomorrow
// 7:30pm", "08:00", "2027-01-11 08:00", a time in RFC 3339, or a span such as "36h".
// A day without a time means its start.
func ParseDeadline(text string, now time.Time) (time.Time, error) {
	at, ok := parseDeadline(strings.Join(strings.Fields(text), " "), now)
	switch {
	case !ok:
		return at, fmt.Errorf("%q is not a time; write it like 'Monday 08:00', 'tomorrow 14:30', '2027-01-11 08:00' or 36h", text)
	case !at.After(now):
		return at, fmt.Errorf("%s has passed; give a later time", at.Format("Monday 2 January 2006 15:04"))
	}
	return at, nil
}

func parseDeadline(text string, now time.Time) (time.Time, bool) {
	if at, err := time.Parse(time.RFC3339, text); err == nil {
		return at, true
	}
	if span, err := time.ParseDuration(strings.TrimPrefix(text, "in ")); err == nil {
		return now.Add(span), true
	}
	found := dayAndTime.FindStringSubmatch(strings.ToLower(text))
	if found == nil || text == "" {
		return now, false
	}
	day, half := found[1], found[4]
	hour, _ := strconv.Atoi(found[2]) // a part that is left out is 0
	minute, _ := strconv.Atoi(found[3])
	// A number alone could as well be a count of hours or days.
	if hour > 23 || minute > 59 || half != "" && (hour < 1 || hour > 12) || day+found[3]+half == "" {
		return now, false
	}
	if half != "" {
		hour = hour%12 + map[string]int{"pm": 12}[half]
	}
	on := func(date time.Time, later int) time.Time {
		return time.Date(date.Year(), date.Month(), date.Day()+later, hour, minute, 0, 0, now.Location())
	}
	if date, err := time.Parse(time.DateOnly, day); err == nil {
		return on(date, 0), true
	}
	if later, ok := map[string]int{"today": 0, "tomorrow": 1}[day]; ok {
		return on(now, later), true
	}
	for later := range 8 {
		if at := on(now, later); at.After(now) && strings.HasPrefix(strings.ToLower(at.Weekday().String()), day) {
			return at, true
		}
	}
	return now, false
}
