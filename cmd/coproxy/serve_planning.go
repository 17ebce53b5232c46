package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/copacc/copacc/proxy"
)

// planningFlags adds flags to serve. The function that it returns checks them.
func planningFlags(flags *pflag.FlagSet, planning *proxy.Planning) func() error {
	costs := flags.String("costs", "10:3:1", "what a byte costs on each path, as `ORIGIN:PROXY:PEER`")
	flags.StringVar(&planning.OffPeak, "off-peak", "", "the `HOURS`, like 01:00-06:00, in which to fetch what the plan wants and no cache has (default: never)")
	flags.StringVar(&planning.Placement, "placement", "auto", "the `METHOD` by which plans choose holders: auto, greedy, flow, sff, dff or space")
	return func() error {
		parts := strings.Split(*costs, ":")
		for i, into := range []*float64{&planning.OriginCost, &planning.ProxyCost, &planning.PeerCost} {
			var err error
			if len(parts) == 3 {
				*into, err = strconv.ParseFloat(strings.TrimSpace(parts[i]), 64)
			}
			if err != nil || planning.OriginCost == 0 {
				return fmt.Errorf("--costs %q is not three numbers of which the first is above 0; write it like 10:3:1", *costs)
			}
		}
		return planning.Check()
	}
}
