package uplink_test

import (
	"bytes"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

func TestAPrefetchWaitsForAViewerAndNeverTheReverse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path, began := uplink.New(uplink.Schedule{}).Path(), time.Now()
		viewer, prefetch := path.Begin(), path.Begin()
		prefetch.Claim(uplink.Claim{Purpose: uplink.Prefetch, Due: began.Add(5 * time.Minute)})
		viewer.Claim(uplink.Claim{Purpose: uplink.Viewing, Due: began})
		if err := viewer.Turn(t.Context()); err != nil || time.Since(began) > 0 {
			t.Errorf("the viewer waited %v: %v", time.Since(began), err)
		}
		const needed = 300 * time.Millisecond
		time.AfterFunc(needed, viewer.Rest)
		if err := prefetch.Turn(t.Context()); err != nil || time.Since(began) < needed || time.Since(began) > needed+time.Second {
			t.Errorf("the prefetch had its turn after %v: %v", time.Since(began), err)
		}
	})
}

func TestALongResponseComesAtTheCapOfTheHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		schedule, err := uplink.NewSchedule(units.Mbit)
		if night := time.Now().Add(time.Hour); err == nil {
			err = schedule.Add(night.Format("15:04-") + night.Add(time.Hour).Format("15:04") + "=4Mbit")
		}
		if err != nil {
			t.Fatal(err)
		}
		transfer, film := uplink.New(schedule).Path().Begin(), make([]byte, 8<<20)
		for _, limit := range []units.Rate{units.Mbit, 4 * units.Mbit} {
			began := time.Now()
			transfer.Claim(uplink.Claim{Purpose: uplink.Viewing})
			if err := transfer.Ask(t.Context(), int64(len(film))); err != nil {
				t.Fatal(err)
			}
			body := transfer.Body(t.Context(), bytes.NewReader(film), int64(len(film)))
			read, err := io.Copy(io.Discard, body)
			body.Close()
			transfer.Rest()
			if share := float64(read) / time.Since(began).Seconds() / float64(limit); err != nil || share < 0.9 || share > 1.05 {
				t.Errorf("it came at %.2f of a cap of %v: %v", share, limit, err)
			}
			time.Sleep(time.Hour)
		}
	})
}
