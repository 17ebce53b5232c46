package rewards_test

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/copacc/copacc/integration/rig"
	"github.com/copacc/copacc/proxy"
)

func repositoryFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(rig.Root(), filepath.FromSlash(path)))
	check(t, err)
	return string(text)
}

func matches(pattern, text string) [][]string {
	return regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1)
}

func TestTheDocumentedAndChartedMetricsAreThoseThatExist(t *testing.T) {
	t.Parallel()
	s := rig.NewSwarm(t)
	home := s.Proxy(proxy.Config{CacheBytes: mib})
	// Each fact reads "PROGRAM METRIC TYPE" or "PROGRAM METRIC LABEL=VALUE".
	exist, documented := map[string]bool{}, map[string]bool{}
	for program, url := range map[string]string{"proxy": home.Now().URL(), "peer": s.Lenders(home, 1, mib)[0].Now().URL()} {
		text := string(rig.Read(t, url+"/metrics"))
		for _, m := range matches(`# TYPE (copacc_\w+ \w+)`, text) {
			exist[program+" "+m[1]] = true
		}
		for _, m := range matches(`(?m)^(copacc_\w+)\{(.*)\}`, text) {
			if !strings.HasPrefix(m[2], "le=") {
				exist[program+" "+m[1]+" "+strings.ReplaceAll(m[2], `"`, "")] = true
			}
		}
	}

	var names []string
	for _, row := range matches("(?m)^\\| `(copacc_\\w+)` \\| (\\w+) \\| (.*?) \\| (.*?) \\|", repositoryFile(t, "docs/metrics.md")) {
		name, programs, labels := row[1], []string{row[3]}, matches(`\w+`, row[4])
		names = append(names, name)
		if row[3] == "both" {
			programs = []string{"proxy", "peer"}
		} else if strings.Contains(row[3], "--multicast") {
			// No test may multicast outside a network namespace.
			if !strings.Contains(repositoryFile(t, "proxy/metrics.go"), `"`+strings.TrimPrefix(name, "copacc_")+`"`) {
				t.Errorf("multicast has no metric %s", name)
			}
			continue
		}
		for _, program := range programs {
			documented[program+" "+name+" "+row[2]] = true
			for _, value := range labels[min(1, len(labels)):] {
				documented[program+" "+name+" "+labels[0][0]+"="+value[0]] = true
			}
		}
	}
	for fact := range exist {
		if !documented[fact] {
			t.Errorf("docs/metrics.md lacks: %s", fact)
		}
	}
	for fact := range documented {
		if !exist[fact] {
			t.Errorf("docs/metrics.md makes up: %s", fact)
		}
	}

	var grafana struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	check(t, json.Unmarshal([]byte(repositoryFile(t, "docs/grafana.json")), &grafana))
	charted := map[string]bool{}
	for _, panel := range grafana.Panels {
		for _, target := range panel.Targets {
			for _, m := range matches(`copacc_\w+`, target.Expr) {
				charted[strings.TrimSuffix(m[0], "_bucket")] = true
			}
		}
	}
	if slices.Sort(names); !slices.Equal(slices.Sorted(maps.Keys(charted)), names) {
		t.Errorf("docs/grafana.json charts\n%v, want\n%v", slices.Sorted(maps.Keys(charted)), names)
	}
}
