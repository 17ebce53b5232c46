package playlist

import (
	"fmt"
	"regexp"
	"strings"
)

// identifier matches $Name$, $Name%05d$ and the escape $$ in a DASH template.
var identifier = regexp.MustCompile(`\$(?:([A-Za-z]+)(?:%(\d{0,2})([diuxXo]))?)?\$`)

type templateValues struct {
	representation          string
	bandwidth, number, time int64
}

// compile prepares a template for filling in. Identifiers that it does not know stay.
func (d *document) compile(template string) func(templateValues) string {
	if !d.spend(strings.Count(template, "$"), len(template)) {
		template = ""
	}
	literals, uses := identifier.Split(template, -1), identifier.FindAllStringSubmatch(template, -1)
	return func(v templateValues) string {
		var out strings.Builder
		for i, use := range uses {
			value := v.format(use)
			if !d.spend(0, len(value)+len(use[0])) {
				return ""
			}
			out.WriteString(literals[i])
			out.WriteString(value)
		}
		if len(literals) > len(uses) {
			out.WriteString(literals[len(uses)])
		}
		return out.String()
	}
}

func (v templateValues) format(use []string) string {
	var n int64
	switch use[1] {
	case "":
		return "$"
	case "RepresentationID":
		return v.representation
	case "Bandwidth":
		n = v.bandwidth
	case "Number":
		n = v.number
	case "Time":
		n = v.time
	default:
		return use[0]
	}
	verb := use[3]
	if verb == "" || verb == "i" || verb == "u" {
		verb = "d"
	}
	return fmt.Sprintf("%0"+use[2]+verb, n)
}

// replaceTemplate hides a template's identifiers from URL escaping while the caller rewrites it.
func (w *rewriter) replaceTemplate(at span, s scope, template string, role Role) {
	if !w.spend(strings.Count(template, "$"), 0) {
		return
	}
	m := hide(template, identifier)
	replacement, ok := w.ask(s, m.link, role)
	if ok && !m.survives(replacement) {
		fixed, _, _ := strings.Cut(m.link, m.stem)
		fixed, _, _ = strings.Cut(fixed, "?")
		directory := fixed[:strings.LastIndex(fixed, "/")+1]
		replacement, ok = w.ask(s, directory+".", RoleBase)
		replacement = strings.TrimSuffix(replacement, "/") + "/" + m.link[len(directory):]
	}
	if ok {
		w.put(at, strings.NewReplacer(append(m.restore, "$", "$$")...).Replace(replacement))
	}
}
