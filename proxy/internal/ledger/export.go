package ledger

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/copacc/copacc/internal/api"
	"github.com/copacc/copacc/wire"
)

func (f finding) credit() api.Credit {
	s := f.statement
	return api.Credit{
		Start: time.UnixMilli(s.StartUnixMs).UTC(), End: time.UnixMilli(s.EndUnixMs).UTC(),
		Member:  api.Member{ID: peer.ID(f.Member).String(), Name: f.Name},
		Role:    roleName(f.Role),
		Verdict: strings.ToLower(strings.TrimPrefix(wire.Statement_Entry_Verdict_name[int32(f.Verdict)], "VERDICT_")),
		Bytes:   f.Bytes, UnitBytes: s.UnitBytes, Price: s.Price, Credits: f.credits(), Auditor: f.auditor.String(),
	}
}

func foldedCredit(b *wire.Fold_Balance) api.Credit {
	return api.Credit{
		Start: time.UnixMilli(b.StartUnixMs).UTC(), End: time.UnixMilli(b.EndUnixMs).UTC(),
		Member: api.Member{ID: peer.ID(b.Member).String(), Name: b.Name}, Role: roleName(b.Role), Verdict: "folded", Credits: b.Credits,
	}
}

func roleName(role wire.Role) string {
	return strings.ToLower(strings.TrimPrefix(role.String(), "ROLE_"))
}

// WriteCSV writes a heading, and a row for each member and period.
func (l *Ledger) WriteCSV(out io.Writer, now time.Time) error {
	w := csv.NewWriter(out)
	number := func(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }
	err := w.Write([]string{"start", "end", "id", "name", "role", "verdict", "bytes", "unit_bytes", "price", "credits", "auditor"})
	if err == nil {
		err = l.Each(now, func(c api.Credit) error {
			return w.Write([]string{
				c.Start.Format(time.RFC3339Nano), c.End.Format(time.RFC3339Nano), c.ID, inert(c.Name), c.Role, c.Verdict,
				strconv.FormatInt(c.Bytes, 10), strconv.FormatInt(c.UnitBytes, 10), number(c.Price), number(c.Credits), c.Auditor,
			})
		})
	}
	w.Flush()
	return cmp.Or(err, w.Error())
}

// inert keeps a spreadsheet from taking a name for a formula, also where it
// splits rows at semicolons.
func inert(name string) string {
	cells := strings.Split(name, ";")
	for i, cell := range cells {
		if strings.IndexAny(strings.TrimLeft(cell, ` "`), "=+-@\t\r\n＝＋－＠") == 0 {
			cells[i] = "'" + cell
		}
	}
	return strings.Join(cells, ";")
}

// WriteJSON writes one object, whose "credits" lists each member and period.
func (l *Ledger) WriteJSON(out io.Writer, now time.Time) error {
	w, separator := bufio.NewWriter(out), "\n"
	_, _ = w.WriteString(`{"credits":[`) // Flush repeats any error
	err := l.Each(now, func(c api.Credit) error {
		text, err := json.Marshal(c)
		if err == nil {
			_, err = w.WriteString(separator + string(text))
		}
		separator = ",\n"
		return err
	})
	if err != nil {
		return err
	}
	_, _ = w.WriteString("\n]}\n")
	return w.Flush()
}
