package webtest

import (
	"context"
	"os"
	"strings"
	"testing"

	"github.com/copacc/copacc/internal/testenv"
)

// Axe returns the script of axe-core, from the file that COPACC_AXE names. Without
// it the test skips.
func Axe(t testing.TB) string {
	t.Helper()
	script, err := os.ReadFile(os.Getenv("COPACC_AXE"))
	if err != nil {
		testenv.Missing(t, "axe-core is missing: run 'npm install axe-core', and set COPACC_AXE to the path of its axe.min.js")
	}
	return string(script)
}

// Accessible fails the test if axe-core finds something serious or critical in the page as it is now.
func Accessible(t testing.TB, tab context.Context, axe, what string) {
	t.Helper()
	if !Eval[bool](t, tab, `"axe" in window`) {
		Eval[bool](t, tab, axe+"\n;true")
	}
	// The page's policy would refuse axe its own copy of the style sheets.
	found := Eval[[]string](t, tab, `axe.run(document, { preload: false, resultTypes: ["violations"] }).then(({ violations, passes }) =>
		violations.filter(v => v.impact === "serious" || v.impact === "critical")
			.flatMap(v => v.nodes.map(n => v.id + " at " + n.target + ": " + n.failureSummary)).concat(passes.length ? [] : ["no rule ran"]))`)
	if len(found) > 0 {
		t.Errorf("%s is not accessible:\n%s", what, strings.Join(found, "\n"))
	}
}
