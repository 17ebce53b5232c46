package main

import (
	"errors"

	"github.com/spf13/pflag"

	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy"
)

// sharingFlags adds flags to serve. The function that it returns checks them.
func sharingFlags(flags *pflag.FlagSet, config *proxy.Sharing) func() error {
	flags.StringVar(&config.Scheme, "share", "auto",
		"the `SCHEME` by which viewers share streams: auto, unicast, sbatch, upatch, mpatch, mmerge, suffix-multicast or tapping")
	flags.StringVar(&config.Multicast, "multicast", "", "send peers what they share by UDP multicast to `GROUP:PORT`, like 239.255.46.50:4652")
	flags.StringVar(&config.MulticastInterface, "multicast-interface", "", "the `NAME` of the interface to multicast on (default: as the routes say)")
	flags.Var((*units.Rate)(&config.MulticastRate), "multicast-rate", "the most that is multicast (default 100Mbit)")
	flags.Lookup("multicast-rate").DefValue = ""
	return func() error {
		if config.MulticastRate < 0 {
			return errors.New("--multicast-rate cannot be unlimited, since UDP does not slow down by itself; give a rate like 100Mbit")
		}
		return config.Check()
	}
}
