package proxy

import (
	"time"

	"github.com/copacc/copacc/wire"
)

const (
	forgetLiveEvery = time.Minute
	// forgetUnusedEvery does not divide a day, so that desktops are met at all hours.
	forgetUnusedEvery = 5 * time.Hour
)

// expire keeps the catalog from growing with the years.
func (p *Proxy) expire() {
	for p.members.Returning() && p.core.Sleep(100*time.Millisecond, nil) {
		continue // what the peers hold is not known yet
	}
	for aged, running := time.Now(), p.core.Ctx.Err() == nil; running; running = p.core.Sleep(forgetLiveEvery, nil) {
		err := p.titles.ForgetLive(p.held)
		if err == nil && time.Since(aged) > forgetUnusedEvery {
			aged, err = time.Now(), p.titles.ForgetUnused(p.held)
		}
		if err != nil {
			p.core.Log.Warn("cannot drop old manifests", "error", err)
		}
	}
}

// held reports whether any cache that this proxy knows of has some of a title.
func (p *Proxy) held(id wire.TitleID) bool {
	return p.core.Store.Held(id).Len() > 0 || len(p.members.Index.Title(id)) > 0 || len(p.overlay.Index.Title(id)) > 0
}
