package render

import (
	"strings"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

func TestRepairClaimsNoMoreThanItKnows(t *testing.T) {
	counted := tsink.Loss{Series: tsink.Identity{Metric: "m"}, Points: 7}
	for want, lost := range map[string][]tsink.Loss{
		"no loss was found\n":                                            nil,
		"7 points lost in all\n":                                         {counted},
		"an unknown number of points lost, in 2 parts\n":                 {{File: "wal"}, {Series: counted.Series}},
		"at least 7 points lost, and an unknown number in 1 more part\n": {counted, {FirstSeq: 2, LastSeq: 2}},
	} {
		var out strings.Builder
		err := Repair(&out, tsink.RepairReport{Actions: []string{"rewrote a file"}, Lost: lost}, nil)
		if got := out.String(); err != nil || !strings.HasSuffix(got, want) || strings.Contains(got, "0 points") {
			t.Errorf("got %v:\n%s\nwant %s", err, got, want)
		}
	}
}
