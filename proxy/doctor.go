package proxy

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/doctor"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/name"
	"github.com/copacc/copacc/proxy/internal/front"
	"github.com/copacc/copacc/proxy/internal/origin"
	"github.com/copacc/copacc/proxy/internal/titles"
)

// diagnoseLimit bounds the checks of one origin.
const diagnoseLimit = 45 * time.Second

// Finding is one thing that a check looked at, with what to do about it.
type Finding = api.Finding

// Diagnose tries how origins serve the named files or folders, each as
// "LIBRARY/path" or its own URL. Without names it tries every library.
func Diagnose(ctx context.Context, configured []Library, names ...string) []Finding {
	return Config{Libraries: configured}.Diagnose(ctx, names...)
}

// Diagnose is the function of that name for a configuration's libraries. If that has an
// HTTP address, it also checks the fronted sites' names and the certificate.
func (c Config) Diagnose(ctx context.Context, names ...string) (findings []Finding) {
	opened := map[string]*origin.Library{}
	for _, l := range c.Libraries {
		if library, err := origin.New(l.config()); err != nil {
			findings = append(findings, doctor.Origin.Failure(err, "mend the library's settings"))
		} else if opened[l.Name] != nil {
			library.Close()
			findings = append(findings, doctor.Origin.Problem("two libraries are named "+l.Name, "give each its own name"))
		} else {
			opened[l.Name] = library
		}
	}
	var libraries titles.Libraries
	libraries.Set(opened)
	defer libraries.Close()
	return slices.Concat(findings, diagnoseOrigins(ctx, &libraries, names), c.diagnoseSites(ctx, &libraries))
}

func (c Config) diagnoseSites(ctx context.Context, l *titles.Libraries) []Finding {
	if c.HTTP == "" {
		return nil
	}
	var libraries []*origin.Library
	for _, name := range l.Names() {
		if library := l.Get(name); library != nil {
			libraries = append(libraries, library)
		}
	}
	return front.Doctor{HTTP: c.HTTP, TLS: gateway.TLS(c.HTTPS)}.Diagnose(ctx, libraries)
}

func diagnoseOrigins(ctx context.Context, l *titles.Libraries, names []string) []Finding {
	if len(names) == 0 {
		names = l.Names()
	}
	if len(names) == 0 {
		return []Finding{doctor.Origin.Warning("this proxy has no library of its own", "add one with --origin NAME=URL, or in the configuration file")}
	}
	ctx, cancel := context.WithTimeout(ctx, diagnoseLimit)
	defer cancel()
	findings := make([][]Finding, len(names))
	var trying sync.WaitGroup
	for i, typed := range names {
		trying.Go(func() { findings[i] = tryOrigin(ctx, l, typed) })
	}
	trying.Wait()
	return slices.Concat(findings...)
}

func tryOrigin(ctx context.Context, l *titles.Libraries, typed string) (findings []Finding) {
	if !strings.Contains(typed, "/") {
		typed += "/"
	}
	var n name.Name
	encoded, err := name.Argument(typed)
	if err == nil {
		n, err = l.Parse(encoded)
	}
	if err != nil {
		return []Finding{doctor.Origin.Failure(err, "name a file as LIBRARY/PATH")}
	}
	library := l.Get(n.Library)
	if library == nil {
		return []Finding{doctor.Origin.Problem("this proxy has no library "+n.Library, "name one of: "+strings.Join(l.Names(), ", "))}
	}
	if library.Guarded() {
		return front.DiagnoseAccess(ctx, library, n)
	}
	tried := library.Diagnose(ctx, n)
	for _, f := range tried {
		if what := n.Library + ": " + f.What; f.OK {
			findings = append(findings, doctor.Origin.Fine("%s", what))
		} else if f.Fatal {
			findings = append(findings, doctor.Origin.Problem(what, f.Advice))
		} else {
			findings = append(findings, doctor.Origin.Warning(what, f.Advice))
		}
	}
	return findings
}

// diagnose checks what only a running proxy knows.
func (p *Proxy) diagnose(ctx context.Context, request api.DoctorRequest) (api.Diagnosis, error) {
	findings := []Finding{doctor.Disk(p.core.Dir.Path, p.core.Cache()), doctor.Addresses(ctx, p.core.Node)}
	others, _ := doctor.Proxies(ctx, p.core.Node, 0)
	findings = append(findings, others...)
	peers := p.members.Describe()
	if len(peers) == 0 {
		findings = append(findings, doctor.Neighbours.Warning("no peer is here",
			"'coproxy invite' prints an invite; on a desktop that cannot join, 'copeer join' says why"))
	} else {
		findings = append(findings, doctor.Neighbours.Fine("peers here: %d", len(peers)))
	}
	for _, peer := range peers {
		if peer.Blocked {
			findings = append(findings, doctor.Neighbours.Warning(fmt.Sprintf("%s is blocked for sending bad chunks", peer.Name),
				"check its disk, or put it out with 'coproxy revoke "+peer.ID+"'"))
		}
	}
	return doctor.Conclude(slices.Concat(findings, diagnoseOrigins(ctx, &p.libraries, request.Names), p.config.diagnoseSites(ctx, &p.libraries))), nil
}
