package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/node"
)

// Clocks that differ by more than skewWarning are worth mending. Beyond
// skewProblem, invites and credentials may seem to have expired.
const (
	skewWarning = time.Minute
	skewProblem = 24 * time.Hour
)

// Proxies calls on all other proxies that a node knows, and compares clocks.
// One that is silent is a warning; it returns those that answered and accept the node.
// patience is how long the daemon waits for a connection, or 0 if as long as this does.
func Proxies(ctx context.Context, n *node.Node, patience time.Duration) (findings []api.Finding, answered []peer.ID) {
	ids := slices.DeleteFunc(n.Proxies(), func(id peer.ID) bool { return id == n.ID() })
	calls, errs := make([]node.Call, len(ids)), make([]error, len(ids))
	var calling sync.WaitGroup
	for i, id := range ids {
		calling.Go(func() { calls[i], errs[i] = n.CallOn(ctx, id) })
	}
	calling.Wait()
	for i, id := range ids {
		switch err := errs[i]; {
		case errors.Is(err, node.ErrUnreachable):
			findings = append(findings, Proxy.Warning(err.Error(),
				"check that coproxy runs there and that its firewall lets its port in; if it has moved, join again on a new invite"))
		case err != nil:
			findings = append(findings, Proxy.Problem(fmt.Sprintf("proxy %s turns this member away: %v", n.Label(id), err), "ask the proxy's operator"))
		case patience > 0 && calls[i].Connecting > patience:
			answered = append(answered, id)
			findings = append(findings, Proxy.Warning(
				fmt.Sprintf("connecting to proxy %s takes %v, and the daemon gives each try %v", n.Label(id), calls[i].Connecting.Round(100*time.Millisecond), patience),
				"look for packet loss or a slow name server on the way, and give the proxy an IP address that works with --advertise"))
		default:
			answered = append(answered, id)
			findings = append(findings, Proxy.Fine("proxy %s answers in %v", n.Label(id), calls[i].RoundTrip.Round(100*time.Microsecond)), clock(n.Label(id), calls[i].Skew))
		}
	}
	return findings, answered
}

func clock(proxy string, skew time.Duration) api.Finding {
	if skew.Abs() <= skewWarning {
		return Clock.Fine("this computer's clock agrees with proxy %s", proxy)
	}
	side := "ahead of"
	if skew < 0 {
		side = "behind"
	}
	finding := Clock.Warning(fmt.Sprintf("this computer's clock is %v %s that of proxy %s", skew.Abs().Round(time.Second), side, proxy),
		"switch on network time on both, since invites and credentials expire by the clock")
	if skew.Abs() > skewProblem {
		finding.Level = api.Problem
	}
	return finding
}
