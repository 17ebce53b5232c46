// Package access remembers for a short time that an origin has let a viewer have a
// title. It asks again before that time is up, for as long as the viewer watches, so
// that neither playing nor seeking waits for the origin.
package access

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/copacc/copacc/proxy/internal/process"
	"github.com/copacc/copacc/wire"
)

const (
	// Life is how long a yes lasts, from the moment at which the origin was asked.
	Life = time.Minute
	// Linger is how long after its last request a player is expected to seek.
	Linger = 5 * time.Minute
	// A grant in use is renewed with renewBefore left, and tried again every retryEvery.
	renewBefore = Life / 3
	retryEvery  = 4 * time.Second
	// A grant with less than leastLeft might lapse before its renewal.
	leastLeft = 2 * retryEvery
	// maxGrants bounds the table. Past that, the origin is asked for each request.
	maxGrants = 1 << 16
)

// ErrWithdrawn is what a Renew returns when the origin has said no.
var ErrWithdrawn = errors.New("the origin no longer lets this viewer watch the video")

// Renew asks the origin again, and returns the fields for the viewer's player.
type Renew func(context.Context) (http.Header, error)

// Grant is an origin's yes.
type Grant struct {
	// Header is for the viewer's player, and must not be changed.
	Header http.Header
	Until  time.Time
}

type entry struct {
	Grant
	// wanted is until when the viewer counts as watching.
	wanted time.Time
	// failing is set while the origin does not answer.
	failing bool
}

func (e *entry) use(seeks bool) {
	wanted := time.Now().Add(renewBefore)
	if seeks {
		wanted = time.Now().Add(Linger)
	}
	if wanted.After(e.wanted) {
		e.wanted = wanted
	}
}

// Table holds grants, in memory only. A viewer is named by a digest of its credentials.
type Table struct {
	env process.Env

	mu     sync.Mutex
	titles map[wire.TitleID]map[string]*entry
	count  int
}

// New returns an empty table.
func New(env process.Env) *Table {
	return &Table{env: env, titles: map[wire.TitleID]map[string]*entry{}}
}

// Use returns a viewer's grant, if it has one. seeks says that its player asks for ranges.
func (t *Table) Use(title wire.TitleID, viewer string, seeks bool) (Grant, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.titles[title][viewer]
	if e == nil {
		return Grant{}, false
	}
	e.use(seeks)
	left := time.Until(e.Until)
	return e.Grant, left > leastLeft || left > 0 && e.failing
}

// Add notes a yes to a question that was sent at a given time.
func (t *Table) Add(title wire.TitleID, viewer string, seeks bool, asked time.Time, header http.Header, renew Renew) Grant {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := &entry{Grant: Grant{header, asked.Add(Life)}}
	e.use(seeks)
	if t.remove(title, viewer); t.count < maxGrants && t.env.Go(func() { t.keep(title, viewer, e, renew) }) {
		if t.titles[title] == nil {
			t.titles[title] = map[string]*entry{}
		}
		t.titles[title][viewer] = e
		t.count++
	}
	return e.Grant
}

// Withdraw ends a viewer's grant.
func (t *Table) Withdraw(title wire.TitleID, viewer string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.remove(title, viewer)
}

// Watched reports whether anybody has a grant for a title.
func (t *Table) Watched(title wire.TitleID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.titles[title]) > 0
}

func (t *Table) remove(title wire.TitleID, viewer string) {
	if t.titles[title][viewer] != nil {
		t.count--
	}
	if delete(t.titles[title], viewer); len(t.titles[title]) == 0 {
		delete(t.titles, title)
	}
}

// keep renews a grant while it is wanted, and removes it when it ends.
func (t *Table) keep(title wire.TitleID, viewer string, e *entry, renew Renew) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.titles[title][viewer] == e {
		now, until, wanted := time.Now(), e.Until, e.wanted
		if !now.Before(until) || t.env.Ctx.Err() != nil {
			t.remove(title, viewer)
			return
		}
		t.mu.Unlock()
		var header http.Header
		var err error
		due := until.Sub(now) <= renewBefore && now.Before(wanted)
		if due {
			ctx, cancel := context.WithDeadline(t.env.Ctx, until)
			header, err = renew(ctx)
			cancel()
		}
		t.mu.Lock()
		switch {
		case errors.Is(err, ErrWithdrawn):
			e.Until = now
			continue
		case err != nil:
			e.failing = true
		case due:
			e.Grant, e.failing = Grant{header, now.Add(Life)}, false
		}
		left := time.Until(e.Until)
		t.mu.Unlock()
		if left > renewBefore {
			t.env.Sleep(left-renewBefore, nil)
		} else {
			t.env.Sleep(min(left, retryEvery), nil)
		}
		t.mu.Lock()
	}
}
