package daemon

import (
	"slices"
	"strings"

	"github.com/copacc/copacc/internal/node"
)

// nodeKey is where the membership is saved.
const nodeKey = "node"

// startNode starts the libp2p node. An address with port 0 gets the port that
// it had last time if that is free, so that others find the node again.
func (c *Core) startNode(config Config) error {
	state, err := c.Load(nodeKey)
	if err != nil {
		return err
	}
	last, err := c.Load("listen")
	if err != nil {
		return err
	}
	settings := node.Config{
		Key: c.Dir.Key, Role: config.Role, Name: c.Name, MDNS: config.MDNS, State: state, Log: c.Log, Options: config.HostOptions,
		Listen: withPorts(config.Listen, strings.Fields(string(last))), Advertise: config.Advertise,
		Save: func(state []byte) error { return c.Save(nodeKey, state) },
	}
	n, err := node.New(settings)
	if err != nil && !slices.Equal(settings.Listen, config.Listen) {
		settings.Listen = config.Listen
		n, err = node.New(settings)
	}
	if c.Node = n; err != nil || len(config.Listen) == 0 {
		return err
	}
	if now := strings.Join(c.Listening(), " "); now != string(last) {
		if err := c.Save("listen", []byte(now)); err != nil {
			c.Log.Warn("cannot remember the ports in use", "error", err)
		}
	}
	return nil
}

// withPorts replaces each address that has port 0 by an earlier one that
// differs only in its port.
func withPorts(addrs, earlier []string) []string {
	const portAt = 4 // as in /ip4/HOST/tcp/PORT
	addrs = slices.Clone(addrs)
	for i, addr := range addrs {
		for _, old := range earlier {
			parts := strings.Split(old, "/")
			if len(parts) > portAt {
				if parts[portAt] = "0"; strings.Join(parts, "/") == addr {
					addrs[i] = old
				}
			}
		}
	}
	return addrs
}
