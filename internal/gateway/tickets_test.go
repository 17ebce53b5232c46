package gateway

import (
	"testing"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/testenv"
)

func TestATicketBuysTheTokenOnceAndNotForLong(t *testing.T) {
	testenv.VirtualTime(t, func(t *testing.T) {
		booth := &tickets{token: "secret"}
		issue := func() api.Ticket {
			ticket, err := booth.issue(t.Context(), api.Empty{})
			if err != nil {
				t.Fatal(err)
			}
			return ticket
		}
		expect := func(what string, ticket api.Ticket, want string) {
			t.Helper()
			if got, err := booth.redeem(t.Context(), ticket); got.Token != want || (err == nil) != (want != "") {
				t.Errorf("%s bought %q (%v), want %q", what, got.Token, err, want)
			}
		}

		first, second := issue(), issue()
		expect("no ticket", api.Ticket{}, "")
		expect("a made-up ticket", api.Ticket{Ticket: first.Ticket[1:]}, "")
		time.Sleep(ticketLife - time.Second)
		expect("a good ticket", first, "secret")
		expect("a used ticket", first, "")
		time.Sleep(time.Second)
		expect("an old ticket", second, "")

		var many []api.Ticket
		for range maxTickets + 1 {
			many = append(many, issue())
		}
		expect("the oldest of too many", many[0], "")
		expect("the next of them", many[1], "secret")
	})
}
