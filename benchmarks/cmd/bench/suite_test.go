package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/benchmarks/report"
)

func TestChoosingRowsRunsOnlyTheEnginesTheyNeed(t *testing.T) {
	for _, c := range []struct{ rows, engines, want string }{
		{"scan,narrow", "tsink,prom*", "fleet 2 [tsink prometheus]"},
		{"scan-parallel", "*", "fleet 1 [tsink]"},
		{"disorder", "*", "disorder 2 [tsink]"},
		{"scna", "*", `no row or suite matches "scna"`},
		{"scan", "tsunk", `no engine matches "tsunk"`},
	} {
		chosen, err := choose(suites, c.rows, c.engines)
		got := fmt.Sprint(err)
		if err == nil && len(chosen) == 1 {
			got = fmt.Sprint(chosen[0].name, " ", len(chosen[0].rows), " ", chosen[0].engines)
		}
		if !strings.HasPrefix(got, c.want) {
			t.Errorf("-rows %s -engines %s: got %q, want %q", c.rows, c.engines, got, c.want)
		}
	}
}

func TestEnginesTakeTurnsUntilTheyFailOrPatienceEnds(t *testing.T) {
	for _, c := range []struct {
		patience time.Duration
		failing  string
		want     string
	}{
		{0, "", "tsink a b a b tsink b tsink a"},
		{time.Nanosecond, "", "tsink a b tsink tsink"},
		{0, "a", "tsink a b b tsink b tsink"},
	} {
		b := &bench{options: options{rounds: 3, patience: c.patience}, ctx: t.Context(), work: t.TempDir(), table: report.Table{Figures: report.Figures{}}}
		var turns []string
		err := b.runSuite(suite{engines: []string{tsink, "a", "b"}, run: func(t *trial) {
			turns, t.metrics["m"] = append(turns, t.engine), 1
			if t.engine == c.failing {
				t.err = fmt.Errorf("%s broke", t.engine)
			}
		}})
		if !slices.Equal(turns, strings.Fields(c.want)) || (err != nil) != (c.failing != "") || len(b.table.Figures[c.failing]) > 0 {
			t.Errorf("%+v: turns %v, error %v, figures %v", c, turns, err, b.table.Figures)
		}
	}
}
