package node_test

import (
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/copacc/copacc/internal/node"
	"github.com/copacc/copacc/internal/node/nodetest"
	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"google.golang.org/protobuf/proto"
)

func signed(t *testing.T, by *node.Node, m proto.Message) *wire.Signed {
	t.Helper()
	s, err := by.Sign(m)
	must(t, err)
	return s
}

func credential(t *testing.T, by, member *node.Node, role wire.Role) *wire.Signed {
	t.Helper()
	return signed(t, by, &wire.Credential{
		Swarm: []byte(by.Swarm()), Member: []byte(member.ID()), Role: role, ExpiresUnix: time.Now().Add(day).Unix(),
	})
}

func TestOutsidersGetNothingOnAnyProtocol(t *testing.T) {
	founder, peers := nodetest.Swarm(t, 1)
	member, revoked := nodetest.Join(t, founder, withQUIC(nodetest.Loopback(t, asPeer))), peers[0]
	conn := revoked.Host().Network().ConnsToPeer(founder.ID())[0]
	stranger := nodetest.Found(t, nodetest.Loopback(t, asProxy))
	serveEcho(founder, member)
	member.ServeDHT(true)
	must(t, founder.Revoke(revoked.ID()))
	must(t, member.Merge(founder.Roster()))
	eventually(t, "the revoked peer is cut off", conn.IsClosed)
	eventually(t, "hole punching starts", func() bool { return slices.Contains(member.Host().Mux().Protocols(), "/libp2p/dcutr") })
	members := credential(t, founder, member, asPeer)

	for name, c := range map[string]struct {
		from  *node.Node
		chain []*wire.Signed
		want  error
	}{
		"no credential":       {stranger, nil, node.ErrNotMember},
		"another's":           {stranger, []*wire.Signed{members}, node.ErrNotMember},
		"signed by itself":    {stranger, []*wire.Signed{credential(t, stranger, stranger, asPeer)}, node.ErrNotMember},
		"signed by a peer":    {stranger, []*wire.Signed{credential(t, member, stranger, asPeer), members}, node.ErrNotMember},
		"short of a founder":  {stranger, []*wire.Signed{credential(t, member, stranger, asPeer)}, node.ErrNotMember},
		"good, but withdrawn": {revoked, []*wire.Signed{credential(t, founder, revoked, asPeer)}, node.ErrRevoked},
	} {
		for _, to := range []*node.Node{founder, member} {
			must(t, c.from.Host().Connect(network.WithForceDirectDial(t.Context(), "no backoff"), peer.AddrInfo{ID: to.ID(), Addrs: to.Host().Addrs()}))
			for _, id := range to.Host().Mux().Protocols() {
				if slices.Contains([]protocol.ID{identify.ID, identify.IDPush, wire.ProtocolJoin}, id) {
					continue
				}
				s, err := c.from.Host().NewStream(t.Context(), to.ID(), id)
				must(t, err)
				must(t, wire.WriteMessage(s, &wire.Proof{Chain: c.chain}))
				if got, err := io.ReadAll(s); len(got) > 0 || !errors.Is(node.Refusal(err), c.want) {
					t.Errorf("%s on %s: %d bytes and %v", name, id, len(got), err)
				}
				_ = s.Reset()
			}
		}
	}
	wantIs(t, revoked.UseRelay(t.Context(), founder.ID()), node.ErrRevoked)
	must(t, revoked.Leave())
	wantIs(t, revoked.Join(t.Context(), invite(t, founder, asPeer)), node.ErrRevoked)
}

func TestRevokingAProxyVoidsItsChains(t *testing.T) {
	founder, peers := nodetest.Swarm(t, 1)
	rogue := nodetest.Join(t, founder, nodetest.Loopback(t, asProxy))
	child := nodetest.Join(t, rogue, nodetest.Loopback(t, asProxy))
	guest := nodetest.Join(t, rogue, nodetest.Loopback(t, asPeer))
	serveEcho(founder)
	must(t, call(t.Context(), child, founder))
	if !founder.IsProxy(child.ID()) {
		t.Fatal("a proxy that showed its proof is unknown")
	}
	wantSays(t, rogue.Revoke(founder.ID()), "founder cannot")
	wantSays(t, child.Revoke(rogue.ID()), "admitted through")
	must(t, rogue.Revoke(peers[0].ID()))
	must(t, founder.Merge(rogue.Roster()))
	word, oldInvite := signed(t, child, &wire.Ticket{}), invite(t, rogue, asPeer)
	must(t, founder.Vouched(word, &wire.Ticket{}))

	open, err := guest.Open(t.Context(), founder.ID(), echo)
	must(t, err)
	_, err = open.Write([]byte{1})
	must(t, err)
	_, err = open.Read([]byte{0})
	must(t, err)
	changed := founder.RosterChanged()
	must(t, founder.Revoke(rogue.ID()))
	<-changed
	_, err = io.ReadAll(open)
	wantIs(t, node.Refusal(err), node.ErrRevoked)
	wantIs(t, call(t.Context(), child, founder), node.ErrRevoked)
	wantSays(t, founder.Vouched(word, &wire.Ticket{}), "not a proxy")
	if !slices.Equal(founder.Proxies(), []peer.ID{founder.ID()}) {
		t.Errorf("the proxies are %v", founder.Proxies())
	}

	must(t, rogue.Close())
	must(t, child.Close())
	newcomer := nodetest.Start(t, nodetest.Loopback(t, asPeer))
	wantSays(t, newcomer.Join(t.Context(), oldInvite), "made the invite is revoked")
	must(t, newcomer.Join(t.Context(), invite(t, founder, asPeer)))
	if !newcomer.Revoked(peers[0].ID()) {
		t.Error("what the proxy revoked while it was trusted is forgotten")
	}
	must(t, guest.Leave())
	must(t, guest.Join(t.Context(), invite(t, founder, asPeer)))
	must(t, call(t.Context(), guest, founder))
}

func TestMergeTakesOnlyWhatIsTrue(t *testing.T) {
	founder, peers := nodetest.Swarm(t, 2)
	member, liar := peers[0], peers[1]
	a, b := nodetest.Join(t, founder, nodetest.Loopback(t, asProxy)), nodetest.Join(t, founder, nodetest.Loopback(t, asProxy))
	must(t, member.Merge(founder.Roster()))
	before := member.Roster()
	revocation := func(by, of *node.Node) *wire.Signed { return signed(t, by, &wire.Revocation{Member: []byte(of.ID())}) }
	forged := revocation(liar, a)
	forged.Signer = []byte(founder.ID())
	err := member.Merge(&wire.Roster{
		Proxies: []*wire.Hub{
			nil,
			{Contact: liar.Contact(), Proof: &wire.Proof{Chain: []*wire.Signed{credential(t, founder, liar, asPeer)}}},
			{Contact: founder.Contact(), Whereabouts: signed(t, liar, &wire.Whereabouts{Addrs: liar.Addrs(), Sequence: 1 << 60})},
			{Contact: &wire.Contact{Id: []byte(founder.ID()), Addrs: liar.Addrs()}},
		},
		Revocations: []*wire.Signed{nil, forged, revocation(liar, a), revocation(a, founder)},
	})
	if err == nil || !proto.Equal(before, member.Roster()) {
		t.Fatalf("a false roster gave %v, and left %v", err, member.Roster())
	}
	must(t, member.Merge(&wire.Roster{Revocations: []*wire.Signed{revocation(a, b), revocation(founder, a)}}))
	if member.IsProxy(a.ID()) || !member.IsProxy(b.ID()) {
		t.Error("a revoked proxy took another with it")
	}
}
