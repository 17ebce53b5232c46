package rewards

import (
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/daemon"
	"github.com/copacc/copacc/wire"
)

const (
	syncTimeout = 30 * time.Second
	// Ledgers are compared after each statement and each change of the membership,
	// soon after a failure, and otherwise seldom.
	syncRetry = 5 * time.Second
	syncEvery = time.Hour
)

// issue signs this proxy's statement, enters it, and has it passed on.
func (r *Rewards) issue(statement *wire.Statement) {
	signed, err := r.Network.Sign(statement)
	if err == nil {
		_, err = r.ledger.Add(signed)
	}
	if err != nil {
		r.Log.Error("cannot enter a period's credits in the ledger", "error", err)
	}
	daemon.Signal(r.issued)
}

// replicate keeps this proxy's ledger the same as the others'.
func (r *Rewards) replicate() {
	for {
		view := r.Overlay.View()
		var failed atomic.Bool
		var calls sync.WaitGroup
		for _, m := range view.Members {
			if id := peer.ID(m.Id); id != r.Self {
				calls.Go(func() {
					if err := r.syncWith(id); err != nil {
						r.Log.Debug("cannot compare ledgers", "proxy", id, "cause", err)
						failed.Store(true)
					}
				})
			}
		}
		calls.Wait()
		if err := r.ledger.Fold(time.Now()); err != nil {
			r.Log.Warn("cannot fold the ledger's old periods", "error", err)
		}
		wait := syncEvery
		if failed.Load() {
			wait = syncRetry
		}
		if !r.awaitChange(view, wait, r.issued) || r.Ctx.Err() != nil {
			return
		}
	}
}

func (r *Rewards) syncWith(id peer.ID) error {
	call := func(mine *wire.LedgerSync) (*wire.LedgerSync, error) {
		reply, err := r.call(id, syncTimeout, &wire.RewardCall{Kind: &wire.RewardCall_Ledger{Ledger: mine}})
		return reply.GetLedger(), err
	}
	if _, asked := r.regained.Load(id); !asked {
		if err := r.ledger.Regain(r.headAtStart, call); err != nil {
			return err
		}
		r.regained.Store(id, true)
	}
	return r.ledger.Sync(call)
}

// WriteJSON writes the ledger as one JSON object.
func (r *Rewards) WriteJSON(w io.Writer) error { return r.ledger.WriteJSON(w, time.Now()) }

// WriteCSV writes the ledger as a table.
func (r *Rewards) WriteCSV(w io.Writer) error { return r.ledger.WriteCSV(w, time.Now()) }
