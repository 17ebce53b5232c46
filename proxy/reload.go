package proxy

import (
	"context"
	"errors"
	"time"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/gateway"
	"github.com/copacc/copacc/internal/units"
)

// Reloaded says what a reload has done.
type Reloaded = api.Reloaded

// Reload takes in the Libraries, Revalidate, Uplink, Bandwidth, AllowHosts and AllowOrigins of a
// configuration while viewings go on, and its CacheBytes unless rewards are on. It
// ignores the other fields. After an error the proxy is as it was.
func (p *Proxy) Reload(config Config) error {
	p.reloading.Lock()
	defer p.reloading.Unlock()
	schedule, err := config.Uplink.schedule()
	if err = errors.Join(err, config.check()); err != nil {
		return err
	}
	if err := p.setLibraries(p.inForce.Load().Libraries, config.Libraries); err != nil {
		return err
	}
	p.inForce.Store(&config)
	p.uplink.SetSchedule(schedule)
	p.core.Client.SetCap(units.Rate(config.Bandwidth))
	if p.gateway != nil {
		p.gateway.Allow(config.AllowHosts, config.AllowOrigins)
	}
	// With rewards, the game decides how much of the disk is lent.
	if p.config.Rewards.withDefaults().Game == GameOff && config.CacheBytes != p.core.Cache().Limit {
		p.core.Store.SetLimit(config.CacheBytes)
	}
	p.planning.Resized()
	p.takedown.DropUnsealed()
	p.cluster.Refresh()
	return nil
}

func (p *Proxy) revalidate() time.Duration { return p.inForce.Load().Revalidate }

func (p *Proxy) reload(context.Context, api.Empty) (Reloaded, error) {
	if p.config.OnReload == nil {
		return Reloaded{}, gateway.Refuse(errors.New("this proxy is part of another program, which has no configuration to read again"))
	}
	reloaded, err := p.config.OnReload(p.Reload)
	return reloaded, gateway.Refuse(err)
}
