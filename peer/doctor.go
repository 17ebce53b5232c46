package peer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	libp2ppeer "github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/internal/doctor"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/peer/internal/home"
	"github.com/copacc/copacc/wire"
)

const (
	// triedNeighbours is how many of the latest neighbours a check calls on.
	triedNeighbours = 8
	// diagnoseLimit bounds a whole check.
	diagnoseLimit = 45 * time.Second
)

// Finding is one thing that a check looked at, with what to do about it.
type Finding = api.Finding

// Diagnose checks the proxies, the clock and the paths to neighbours for a data
// directory on which no peer is running. It has the proxy open the named files.
func Diagnose(ctx context.Context, config Config, names ...string) (findings []Finding, err error) {
	core, err := openCore(Config{DataDir: config.DataDir, Log: config.Log, HostOptions: config.HostOptions})
	if err != nil {
		return nil, err
	}
	return examine(ctx, core, config.Private, names), core.Close(nil, nil)
}

func (p *Peer) diagnose(ctx context.Context, request api.DoctorRequest) (api.Diagnosis, error) {
	findings := []Finding{doctor.Disk(p.core.Dir.Path, p.core.Cache()), doctor.Addresses(ctx, p.core.Node)}
	if caps := p.lender.Caps(); caps.Paused {
		findings = append(findings, doctor.Daemon.Warning("it is paused, and serves no one", "run 'copeer resume'"))
	}
	examined := examine(ctx, p.core, p.config.Private, request.Names)
	if doctor.Conclude(examined).OK {
		examined = append(examined, p.tryAttaching(ctx)...)
	}
	return doctor.Conclude(append(findings, examined...)), nil
}

// tryAttaching has the daemon itself try, since it asks more of a proxy than a check does.
func (p *Peer) tryAttaching(ctx context.Context) []Finding {
	ctx, cancel := context.WithTimeout(ctx, 3*home.DialTimeout)
	defer cancel()
	_, err := p.home.Retry(ctx)
	if err != nil { // that round may have begun before the proxy was reached
		_, err = p.home.Retry(ctx)
	}
	if unattached, ok := errors.AsType[home.Unattached](err); ok {
		err = unattached.Last
	} else if err == nil {
		return nil
	}
	return []Finding{doctor.Proxy.Problem("a proxy answers, but this peer cannot attach to it: "+err.Error(), "run 'coproxy doctor' on the proxy, and read its log")}
}

func examine(ctx context.Context, core *daemon.Core, private bool, names []string) []Finding {
	if why := core.Joining(); why != nil && !core.Node.Joined() {
		return []Finding{doctor.Proxy.Failure(fmt.Errorf("this peer is trying to join the proxy of its invite: %w", why),
			"check that coproxy runs there and that its firewall lets its port in")}
	} else if !core.Node.Joined() {
		return []Finding{doctor.Proxy.Failure(home.ErrNotJoined, "")}
	}
	ctx, cancel := context.WithTimeout(ctx, diagnoseLimit)
	defer cancel()
	findings, proxies := doctor.Proxies(ctx, core.Node, home.DialTimeout)
	if len(proxies) == 0 && doctor.Conclude(findings).OK {
		findings = append(findings, doctor.Proxy.Problem("no proxy answers, so only what the neighbours hold can play",
			"check this computer's network, then run 'coproxy doctor' on the proxy"))
	}
	if private {
		findings = append(findings, doctor.Neighbours.Fine("this peer is private, and talks only to its proxy"))
	} else {
		findings = append(findings, tryNeighbours(ctx, core)...)
	}
	if len(proxies) > 0 {
		findings = append(findings, tryLibraries(ctx, core, proxies[0], names)...)
	}
	return findings
}

func tryNeighbours(ctx context.Context, core *daemon.Core) (findings []Finding) {
	ids := core.Node.Neighbours()
	if ids = ids[:min(len(ids), triedNeighbours)]; len(ids) == 0 {
		return []Finding{doctor.Neighbours.Fine("none is known yet; they are met by watching")}
	}
	errs := make([]error, len(ids))
	var calling sync.WaitGroup
	for i, id := range ids {
		calling.Go(func() { errs[i] = core.Node.Reach(ctx, id) })
	}
	calling.Wait()
	for _, err := range errs {
		if err != nil {
			findings = append(findings, doctor.Neighbours.Warning(err.Error(),
				"if it is running, let copeer through both firewalls and switch off client isolation on the Wi-Fi; until then the proxy relays"))
		}
	}
	if reached := len(ids) - len(findings); reached > 0 {
		findings = append(findings, doctor.Neighbours.Fine("there is a direct path to %d of the %d met last", reached, len(ids)))
	}
	return findings
}

func tryLibraries(ctx context.Context, core *daemon.Core, proxy libp2ppeer.ID, names []string) (findings []Finding) {
	const advice = "run 'coproxy doctor' on the proxy"
	if len(names) == 0 {
		answer, err := core.Client.Ask(ctx, proxy, &wire.Question{Kind: &wire.Question_Browse{Browse: &wire.Browse{}}})
		switch count := len(answer.GetListing().GetEntries()); {
		case err != nil:
			return []Finding{doctor.Origin.Failure(err, advice)}
		case count == 0:
			return []Finding{doctor.Origin.Warning("the proxy has no library", "its operator can add one with --origin")}
		default:
			return []Finding{doctor.Origin.Fine("libraries at the proxy: %d; name a video to try it", count)}
		}
	}
	for _, typed := range names {
		encoded, err := name.Argument(typed)
		if err == nil {
			_, err = core.Client.Ask(ctx, proxy, &wire.Question{Kind: &wire.Question_Resolve{Resolve: &wire.Resolve{Name: encoded}}})
		}
		if failure, ok := errors.AsType[*wire.Failure](err); ok && failure.Cause == wire.Cause_CAUSE_NOT_FOUND {
			findings = append(findings, doctor.Origin.Failure(err, "check the name; 'copeer open' shows the libraries"))
		} else if err != nil {
			findings = append(findings, doctor.Origin.Failure(fmt.Errorf("the proxy cannot open it: %w", err), advice))
		} else {
			findings = append(findings, doctor.Origin.Fine("the proxy can open %s", typed))
		}
	}
	return findings
}
