package exchange

import (
	"slices"
	"testing"
	"time"
)

func TestAViewingIsToldWhatOthersHaveBooked(t *testing.T) {
	var p Promises
	began := time.Now()
	expect := func(what string, got []int64, want ...int64) {
		t.Helper()
		if !slices.Equal(got, want) {
			t.Errorf("%s: promised %v, want %v", what, got, want)
		}
	}
	expect("the first", p.Book("a", Booking{1, []int64{1, 2, 3}}, began))
	expect("a second later", p.Book("b", Booking{1, []int64{10}}, began.Add(time.Second)), 2, 3)
	expect("another viewing of one member", p.Book("a", Booking{2, nil}, began.Add(time.Second)), 12, 3)
	expect("a renewal", p.Book("a", Booking{1, slices.Repeat([]int64{7}, 1000)}, began.Add(time.Second)), 10)
	expect("an overlong booking", p.Book("b", Booking{1, nil}, began.Add(time.Second)), slices.Repeat([]int64{7}, bookedSeconds)...)
	later := began.Add(2*time.Second + BookingLife)
	expect("after they lapse", p.Book("c", Booking{1, nil}, later))
	for viewing := range uint32(10 * maxBookings) {
		p.Book("c", Booking{viewing, []int64{1}}, later)
	}
	expect("one member's many viewings", p.Book("a", Booking{1, nil}, later), maxBookings)
}
