package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/copacc/copacc/internal/cli"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy"
)

func init() {
	root.AddCommand(cli.StatusCommand(root.Name(), "Show the proxy, the other proxies and the peers", printStatus))
}

func printStatus(w io.Writer, s proxy.Status) {
	fmt.Fprintf(w, "Proxy\t%s  %s\n", s.Name, s.ID)
	fmt.Fprintf(w, "Libraries\t%s\n", cmp.Or(strings.Join(s.Libraries, ", "), "none"))
	cli.PrintTraffic(w, s.Cache, s.Received)
	if limit := s.Uplink.Cap; limit > 0 {
		fmt.Fprintf(w, "Uplink\t%v of %v\n", units.Rate(s.Uplink.Rate), units.Rate(limit))
	}
	if s.Plan.Version > 0 {
		fmt.Fprintf(w, "Plan\tversion %d of term %d, for %s\n", s.Plan.Version, s.Plan.Term, s.Plan.Scheme)
	}

	fmt.Fprintf(w, "\nPROXY\tID\tCACHE\tPEERS\t\n")
	for _, p := range s.Proxies {
		note := ""
		if p.ID == s.Coordinator {
			note = "coordinator"
		}
		fmt.Fprintf(w, "%s\t%s\t%v of %v\t%d\t%s\n", cli.Printable(p.Name), p.ID, units.Size(p.Cache.Used), units.Size(p.Cache.Limit), p.Peers, note)
	}
	if len(s.Peers) == 0 {
		fmt.Fprintln(w, "\nNo peer is here. 'coproxy invite' prints an invite for them.")
		return
	}
	fmt.Fprintf(w, "\nPEER\tID\tCACHE\tUPLOAD\t\n")
	for _, p := range s.Peers {
		note := ""
		if p.Blocked {
			note = "blocked for bad chunks"
		}
		fmt.Fprintf(w, "%s\t%s\t%v of %v\t%v\t%s\n", p.Name, p.ID, units.Size(p.Held), units.Size(p.CacheLimit), units.Rate(p.UploadRate), note)
	}
}
