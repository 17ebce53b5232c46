package node

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/gologshim"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/fx"
)

// hostParts is what the relay and hole punching need from inside the host.
type hostParts struct {
	upgrader transport.Upgrader
	identify identify.IDService
}

// startHost makes a host that listens nowhere yet.
func (n *Node) startHost(listen []ma.Multiaddr) (hostParts, error) {
	quietLibraries()
	var parts hostParts
	gate := &gater{node: n}
	h, err := libp2p.New(append(slices.Clone(n.cfg.Options),
		libp2p.Identity(n.cfg.Key),
		libp2p.UserAgent("copacc"),
		libp2p.Security(libp2ptls.ID, newBatchedTLS),
		libp2p.Muxer(yamux.ID, fairYamux{}),
		libp2p.SwarmOpts(swarm.WithDialRanker(n.rankDials)),
		libp2p.Ping(false),
		libp2p.DisableRelay(),             // startRelaying adds one that asks for Proofs
		libp2p.ForceReachabilityPrivate(), // so that AutoNAT never probes
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.AddrsFactory(n.advertised),
		libp2p.WithFxOption(fx.Populate(&parts.upgrader, &parts.identify)),
		n.limits,
		func(cfg *libp2p.Config) error {
			// The event bus registers its metrics even when they are disabled.
			cfg.DisableMetrics, cfg.PrometheusRegisterer = true, prometheus.NewRegistry()
			gate.next, cfg.ConnectionGater = cfg.ConnectionGater, gate
			if cfg.Transports != nil {
				return nil
			}
			// With SO_REUSEPORT, a second node would share a busy port silently.
			transports := []libp2p.Option{libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport())}
			// QUIC dials from a wildcard socket unless it has a listener's to use.
			if !n.confined || slices.ContainsFunc(listen, isQUIC) {
				transports = append(transports, libp2p.Transport(quic.NewTransport, timelessQUIC()))
			}
			return cfg.Apply(transports...)
		},
	)...)
	if err != nil {
		return parts, fmt.Errorf("start libp2p: %w", err)
	}
	n.host = h
	n.services = append(n.services, h, gate)
	return parts, nil
}

// quietLibraries keeps libp2p off standard error, unless GOLOG_LOG_LEVEL asks
// for its logs. The libraries have only process-wide switches.
var quietLibraries = sync.OnceFunc(func() {
	if os.Getenv("GOLOG_LOG_LEVEL") != "" {
		return
	}
	gologshim.SetDefaultHandler(slog.DiscardHandler)
	// If either fails, the only harm is noise.
	_ = golog.SetLogLevelRegex("^dht", "fatal")
	_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
})
