package node

import (
	"crypto/rand"
	"encoding/base32"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/copacc/copacc/wire"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"google.golang.org/protobuf/proto"
)

// An invite is invitePrefix, then in base32 an Invite message and its CRC-32.
const (
	inviteName     = "copacc"
	invitePrefix   = inviteName + "1"
	ticketIDLength = 8
	// An invite lists its maker and up to spareProxies others.
	spareProxies = 2
)

var inviteEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

type invite struct {
	swarm   peer.ID
	proxies []peer.AddrInfo // the maker first
	signed  *wire.Signed
	ticket  *wire.Ticket
}

// Invite returns an invite that any proxy of the swarm honours until ttl has
// passed, and the ID by which to withdraw it.
func (n *Node) Invite(role wire.Role, ttl time.Duration) (text, ticketID string, err error) {
	if role != wire.Role_ROLE_PEER && role != wire.Role_ROLE_PROXY {
		return "", "", errors.New("an invite is for a peer or for a proxy")
	}
	if ttl <= 0 {
		return "", "", fmt.Errorf("an invite cannot last %s: give a time above zero, such as 24h", ttl)
	}
	n.mu.RLock()
	err, swarm := n.mayAdmit(role), n.swarm
	n.mu.RUnlock()
	if err != nil {
		return "", "", err
	}
	ticket := &wire.Ticket{Id: make([]byte, ticketIDLength), Role: role, ExpiresUnix: time.Now().Add(ttl).Unix()}
	rand.Read(ticket.Id)
	signed, err := n.Sign(ticket)
	if err != nil {
		return "", "", err
	}
	signed.Signer = nil
	message := &wire.Invite{Ticket: signed, Proxies: []*wire.Contact{brief(n.id, n.Advertised(), max(6, len(n.stated)))}}
	if swarm != n.id {
		message.Swarm = []byte(swarm)
	}
	for _, id := range first(n.nearestProxies(), spareProxies) {
		if addrs := n.savedAddrs(id); len(addrs) > 0 {
			message.Proxies = append(message.Proxies, brief(id, addrs, 2))
		}
	}
	body, err := proto.Marshal(message)
	if err != nil {
		return "", "", err
	}
	body = binary.BigEndian.AppendUint32(body, crc32.ChecksumIEEE(body))
	return invitePrefix + inviteEncoding.EncodeToString(body), hex.EncodeToString(ticket.Id), nil
}

// brief returns a contact with its best few addresses, and one for loopback.
func brief(id peer.ID, addrs []ma.Multiaddr, most int) *wire.Contact {
	best := first(slices.DeleteFunc(slices.Clone(addrs), manet.IsIPLoopback), most)
	if i := slices.IndexFunc(addrs, manet.IsIPLoopback); i >= 0 {
		best = append(best, addrs[i])
	}
	return &wire.Contact{Id: []byte(id), Addrs: encodeAddrs(best)}
}

// CheckInvite reports whether text is a whole invite. Only a proxy can tell
// whether it is still good.
func CheckInvite(text string) error {
	_, err := parseInvite(text)
	return err
}

// tidy undoes what mail, chat and shells do to a line: case, wrapping, quoting
// and invisible characters.
func tidy(text string) string {
	return strings.Trim(strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Cf, unicode.Quotation_Mark) || strings.ContainsRune("`<>\\-", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, text), ".,;()[]*")
}

func parseInvite(text string) (invite, error) {
	text = tidy(text)
	encoded, ok := strings.CutPrefix(text, invitePrefix)
	if !ok {
		if rest, ok := strings.CutPrefix(text, inviteName); ok && rest != "" && unicode.IsDigit(rune(rest[0])) {
			return invite{}, errors.New("the invite is from another version of COPACC: use the same version as the proxy")
		}
		return invite{}, fmt.Errorf("this is not an invite, which starts with %s: paste the line that `coproxy invite` prints", invitePrefix)
	}
	damaged := errors.New("the invite is cut short or mistyped: copy the whole line again")
	body, err := inviteEncoding.DecodeString(encoded)
	end := len(body) - crc32.Size
	if err != nil || end < 0 || crc32.ChecksumIEEE(body[:end]) != binary.BigEndian.Uint32(body[end:]) {
		return invite{}, damaged
	}
	var message wire.Invite
	if proto.Unmarshal(body[:end], &message) != nil || len(message.Proxies) == 0 || message.Ticket == nil {
		return invite{}, damaged
	}
	inv := invite{swarm: peer.ID(message.Swarm), signed: message.Ticket, ticket: &wire.Ticket{}}
	for _, contact := range first(message.Proxies, 1+spareProxies) {
		id, err := peer.IDFromBytes(contact.Id)
		if err != nil {
			return invite{}, damaged
		}
		inv.proxies = append(inv.proxies, peer.AddrInfo{ID: id, Addrs: decodeAddrs(contact.Addrs)})
	}
	inv.signed.Signer = []byte(inv.proxies[0].ID)
	if inv.swarm == "" {
		inv.swarm = inv.proxies[0].ID
	}
	if _, err := inv.signed.Open(inv.ticket); err != nil || len(inv.ticket.Id) != ticketIDLength {
		return invite{}, damaged
	}
	return inv, nil
}
