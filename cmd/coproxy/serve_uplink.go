package main

import (
	"errors"

	"github.com/spf13/pflag"

	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy"
)

// uplinkFlags adds flags to serve. The function that it returns checks them.
func uplinkFlags(flags *pflag.FlagSet, config *proxy.Uplink) func() error {
	limit := units.Unlimited
	flags.Var(&limit, "uplink", "the most that this proxy takes from its origins, all together")
	flags.StringArrayVar(&config.Schedule, "uplink-schedule", nil, "another cap for some `HOURS=RATE`, like 22:00-06:00=50Mbit; may be repeated")
	return func() error {
		if limit == 0 {
			return blame.On("uplink", errors.New("nothing could be fetched under a cap of 0; write unlimited for no cap"))
		}
		config.Rate = max(int64(limit), 0)
		return config.Check()
	}
}

// bandwidthFlag adds a flag to serve. The function that it returns checks it.
func bandwidthFlag(flags *pflag.FlagSet, bandwidth *int64) func() error {
	limit := units.Unlimited
	flags.Var(&limit, "bandwidth", "the most that this proxy sends to its peers and to other proxies, all together")
	return func() error {
		if limit == 0 {
			return blame.On("bandwidth", errors.New("nobody could be served under a cap of 0; write unlimited for no cap"))
		}
		*bandwidth = max(int64(limit), 0)
		return nil
	}
}
