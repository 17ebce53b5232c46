package proxy

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/internal/blame"
	"github.com/copacc/copacc/internal/units"
	"github.com/copacc/copacc/proxy/internal/uplink"
)

// Uplink caps what a proxy takes from all the servers of its libraries together.
type Uplink struct {
	// Rate is in bytes per second. 0 means no cap.
	Rate int64
	// Schedule gives other caps by the hour of local time, each written like
	// "22:00-06:00=50Mbit". Where two overlap, the first counts.
	Schedule []string
}

// Check reports whether the settings can be used.
func (c Uplink) Check() error {
	_, err := c.schedule()
	return err
}

func (c Uplink) schedule() (uplink.Schedule, error) {
	schedule, err := uplink.NewSchedule(units.Rate(c.Rate))
	if err != nil {
		return schedule, blame.On("uplink", err)
	}
	for _, period := range c.Schedule {
		if err := schedule.Add(period); err != nil {
			return schedule, blame.On("uplink-schedule", err)
		}
	}
	return schedule, nil
}

// describeUplink names each user of the uplink, from the members that a status lists.
func (p *Proxy) describeUplink(status Status) api.Uplink {
	names := map[string]string{}
	for _, each := range status.Peers {
		names[each.ID] = each.Name
	}
	for _, each := range status.Proxies {
		names[each.ID] = each.Name
	}
	usage := p.uplink.Usage()
	described := api.Uplink{Rate: int64(usage.Rate), Cap: int64(usage.Cap)}
	for _, user := range usage.Users {
		described.Users = append(described.Users, api.UplinkUser{
			Purpose: string(user.Purpose), File: user.File, Member: api.Member{ID: user.Member, Name: names[user.Member]}, Rate: int64(user.Rate),
		})
	}
	return described
}

func (p *Proxy) registerUplinkMetrics() {
	p.core.Gauge("uplink_bytes_per_second", "What the origins' servers have sent in the last two seconds.", func() int64 { return int64(p.uplink.Usage().Rate) })
	p.core.Gauge("uplink_cap_bytes_per_second", "The cap on the uplink at this hour, or 0 for none.", func() int64 { return int64(p.uplink.Usage().Cap) })
	for _, purpose := range uplink.Purposes {
		p.core.Counter("uplink_bytes_total", "Bytes read from the origins' servers, by what they were for.",
			prometheus.Labels{"for": string(purpose)}, func() int64 { return p.uplink.Bytes(purpose) })
	}
}
