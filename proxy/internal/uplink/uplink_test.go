package uplink_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/testenv"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

func TestAPrefetchWaitsForAViewerAndNeverTheReverse(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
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
	testenv.VirtualTime(t, func(t *testing.T) {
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

// line is a link whose rate all responses share, a packet at a time.
type line struct {
	*uplink.Link
	path *uplink.Path
	rate units.Rate

	mu   sync.Mutex
	free time.Time
}

func onLine(t *testing.T, rate, limit units.Rate, story func(ctx context.Context, l *line)) {
	testenv.VirtualTime(t, func(t *testing.T) {
		schedule, err := uplink.NewSchedule(limit)
		if err != nil {
			t.Fatal(err)
		}
		l := &line{Link: uplink.New(schedule), rate: rate}
		l.path = l.Path()
		ctx, stop := context.WithCancel(t.Context())
		story(ctx, l)
		stop()
		time.Sleep(time.Second)
	})
}

// sender is a server on the line, which may pause before each packet.
type sender struct {
	*line
	pause time.Duration
}

func (s sender) Read(p []byte) (int, error) {
	time.Sleep(s.pause)
	n := min(len(p), 1500)
	s.mu.Lock()
	wait := max(time.Until(s.free), 0) + time.Duration(n)*time.Second/time.Duration(s.rate)
	s.free = time.Now().Add(wait)
	s.mu.Unlock()
	time.Sleep(wait)
	return n, nil
}

// reader reads without end, and asks again when it has had to yield.
type reader struct{ bytes, yields atomic.Int64 }

func (l *line) read(ctx context.Context, purpose uplink.Purpose, slack, pause time.Duration) *reader {
	r, transfer := &reader{}, l.path.Begin()
	claim := func() {
		transfer.Claim(uplink.Claim{Purpose: purpose, Due: time.Now().Add(slack), File: string(purpose) + ".mp4", Member: "lab"})
	}
	claim()
	go func() {
		defer transfer.Rest()
		for transfer.Turn(ctx) == nil && transfer.Ask(ctx, -1) == nil {
			body := transfer.Body(ctx, sender{l, pause}, -1)
			body.Resumable = true
			var n int
			var err error
			for buffer := make([]byte, 32<<10); err == nil && ctx.Err() == nil; claim() {
				n, err = body.Read(buffer)
				r.bytes.Add(int64(n))
			}
			if body.Close(); errors.Is(err, uplink.ErrYield) {
				r.yields.Add(1)
			}
		}
	}()
	return r
}

// shares returns what part of the line's rate each reader gets over a time.
func (l *line) shares(over time.Duration, readers ...*reader) (shares []float64) {
	for _, r := range readers {
		shares = append(shares, -float64(r.bytes.Load()))
	}
	time.Sleep(over)
	for i, r := range readers {
		shares[i] = (shares[i] + float64(r.bytes.Load())) / over.Seconds() / float64(l.rate)
	}
	return shares
}

func TestWorkWithTimeToSpareYieldsAtOnceAndGetsWhatIsLeft(t *testing.T) {
	for _, purpose := range []uplink.Purpose{uplink.Viewing, uplink.ReadAhead, uplink.Index, uplink.Prefetch, uplink.Filling} {
		onLine(t, 4*units.Mbit, 0, func(ctx context.Context, l *line) {
			later := l.read(ctx, purpose, time.Minute, 0)
			time.Sleep(10 * time.Second)
			watching, leave := context.WithCancel(ctx)
			viewer := l.read(watching, uplink.Viewing, 0, 0)
			if got := l.shares(time.Second, viewer); got[0] < 0.99 || later.yields.Load() != 1 {
				t.Errorf("beside %s, the viewer's first second had %.2f of the link", purpose, got[0])
			}
			if got := l.shares(time.Minute, viewer); got[0] < 0.97 {
				t.Errorf("beside %s, the viewer's first minute had %.2f of the link", purpose, got[0])
			}
			leave()
			if got := l.shares(10*time.Second, later); got[0] < 0.9 {
				t.Errorf("%s had %.2f of the link after the viewer had left", purpose, got[0])
			}
		})
	}
}

func TestCloseDeadlinesShareTheLink(t *testing.T) {
	onLine(t, 4*units.Mbit, 0, func(ctx context.Context, l *line) {
		got := l.shares(10*time.Second, l.read(ctx, uplink.Viewing, 2*time.Second, 0), l.read(ctx, uplink.Viewing, 4*time.Second, 0))
		if min(got[0], got[1]) < 0.49 {
			t.Errorf("they had %.2f", got)
		}
		if usage := l.Usage(); len(usage.Users) != 1 || usage.Users[0].File != "viewing.mp4" || usage.Users[0].Member != "lab" ||
			usage.Rate < l.rate*99/100 || usage.Rate > l.rate*101/100 {
			t.Errorf("the usage is %+v", usage)
		}
	})
}

func TestAViewerWithASlowServerLeavesTheLinkToOthers(t *testing.T) {
	onLine(t, 20*units.Mbit, 0, func(ctx context.Context, l *line) {
		viewer := l.read(ctx, uplink.Viewing, 0, 20*time.Millisecond)
		alone := l.shares(5*time.Second, viewer)[0]
		download := l.read(ctx, uplink.Viewing, 30*time.Second, 0)
		if got := l.shares(20*time.Second, viewer, download); got[0] < 0.95*alone || got[1] < 0.85 {
			t.Errorf("the viewer had %.3f alone; then it and a download had %.3f", alone, got)
		}
	})
}

func TestUnderACapTheViewerStillGoesFirst(t *testing.T) {
	onLine(t, 100*units.Mbit, 4*units.Mbit, func(ctx context.Context, l *line) {
		prefetch := l.read(ctx, uplink.Prefetch, 5*time.Minute, 0)
		time.Sleep(5 * time.Second)
		viewer := l.read(ctx, uplink.Viewing, 0, 0)
		if got := l.shares(10*time.Second, viewer, prefetch); got[0] < 0.035 || got[0]+got[1] > 0.04 {
			t.Errorf("under a cap of 0.04 of the link, the viewer and a prefetch had %.4f", got)
		}
	})
}

func TestRequestsGrowWithTheDistance(t *testing.T) {
	for delay, want := range map[time.Duration][2]int64{
		time.Millisecond: {0, 0}, 60 * time.Millisecond: {4 << 20, 16 << 20}, 600 * time.Millisecond: {256 << 20, 2 << 30},
	} {
		path := uplink.New(uplink.Schedule{}).Path()
		// One slow answer says nothing about the distance.
		for _, took := range []time.Duration{time.Minute, delay, delay} {
			path.Answered(took)
		}
		if least, _ := path.Begin().Lengths(); least < want[0] || least > want[1] {
			t.Errorf("over %v a request asks for at least %d bytes", delay, least)
		}
	}
}

// gigabit is a server that sends 125 kB in each millisecond.
type gigabit struct{}

func (gigabit) Read(p []byte) (int, error) {
	time.Sleep(time.Millisecond)
	return min(len(p), 125_000), nil
}

func TestAServerThatThinksLongHasNoMoreOnItsWayThanBuffersHold(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		path := uplink.New(uplink.Schedule{}).Path()
		path.Answered(time.Second)
		if _, err := path.Begin().Body(t.Context(), gigabit{}, -1).Read(make([]byte, 1<<20)); err != nil {
			t.Fatal(err)
		}
		if got := path.OnItsWay(); got != uplink.MostOnItsWay {
			t.Errorf("%d bytes count as on their way at %.0f a second", got, path.Rate())
		}
	})
}

func TestAScheduleNamesWhatIsWrongWithIt(t *testing.T) {
	for text, want := range map[string]string{
		"22:00-06:00": "like 22:00-06:00=50Mbit", "=5Mbit": "like 22:00-06:00=50Mbit", "22:00-25:00=5Mbit": "25:00",
		"22:00-06:00=fast": "fast", "22:00-06:00=0": "at least 64kbit", "22:00-06:00=unlimited": "",
	} {
		var schedule uplink.Schedule
		if err := schedule.Add(text); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
