package titles_test

import (
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/proxy/internal/catalog"
	"github.com/copacc/copacc/proxy/internal/proxytest"
	"github.com/copacc/copacc/wire"
)

func TestWhatNoCacheHoldsIsForgottenInTime(t *testing.T) {
	proxytest.Run(t, func(s *proxytest.Swarm) {
		const film, onALaptop, deleted, segment, heldSegment = 1, 2, 3, 4, 5
		table := s.Hub(0).Titles
		for number := byte(film); number <= heldSegment; number++ {
			record := proxytest.Record(number, 1)
			record.Live = number >= segment
			s.Must(table.Save(record))
		}
		table.Retire(wire.TitleID{deleted})
		var told []byte
		table.OnRetire = func(id wire.TitleID) { told = append(told, id[0]) }
		const day = 24 * time.Hour
		for passed := time.Duration(0); passed < catalog.Memory+3*day; passed += day {
			held := func(id wire.TitleID) bool { return id[0] == heldSegment || id[0] == onALaptop && passed%(60*day) == 0 }
			s.Must(table.ForgetLive(held))
			s.Must(table.ForgetUnused(held))
			names, err := table.Catalog.Names()
			s.Must(err)
			young := passed <= catalog.Memory
			for number, want := range map[byte]bool{film: young, onALaptop: true, deleted: young, segment: false, heldSegment: true} {
				if _, known := names[wire.TitleID{number}]; known != want {
					s.Fatalf("after %v, title %d is known: %v", passed, number, known)
				}
			}
			if table.Catalog.Retired(wire.TitleID{deleted}) != young {
				s.Fatalf("after %v, the deleted title's mark is wrong", passed)
			}
			s.After(day)
		}
		if slices.Sort(told); !slices.Equal(told, []byte{film, deleted, segment}) {
			s.Errorf("the proxy's other parts were told to forget %v", told)
		}
	})
}
