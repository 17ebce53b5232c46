package origin

import (
	"context"
	"time"

	"github.com/copacc/copacc/proxy/internal/uplink"
)

// backgroundDue is later than any viewer's deadline.
const backgroundDue = 24 * time.Hour

type backgroundKey struct{}

// Background marks the listings that are asked for under a context as work that
// nobody is waiting for. They use the uplink only while no viewer needs it.
func Background(ctx context.Context) context.Context {
	return context.WithValue(ctx, backgroundKey{}, true)
}

// InBackground reports whether a context comes from Background.
func InBackground(ctx context.Context) bool { return ctx.Value(backgroundKey{}) != nil }

// claimLookup claims the uplink for a lookup. In the background it waits for its turn.
func claimLookup(ctx context.Context, transfer *uplink.Transfer, file string) error {
	if !InBackground(ctx) {
		transfer.Claim(uplink.Claim{Purpose: uplink.Lookup, File: file})
		return nil
	}
	transfer.Claim(uplink.Claim{Due: time.Now().Add(backgroundDue), Purpose: uplink.Index, File: file})
	err := transfer.Turn(ctx)
	if err != nil {
		transfer.Rest()
	}
	return err
}
