package report

import (
	"fmt"
	"strings"
	"testing"
)

func ExampleTable_Markdown() {
	figures := Figures{}
	for _, rate := range []float64{9e6, 6e6, 1e6} {
		figures.Add("tsink", "rate", rate)
	}
	figures.Add("peer", "rate", 2.5e6)
	fmt.Print(Table{
		Engines: []string{"tsink", "peer", "absent"}, Figures: figures, Notes: []string{"Once.", "Once."},
		Rows: []Row{{Title: "Ingest", Metric: "rate", Unit: MillionsASecond, Target: Better(2)}},
	}.Markdown())
	// Output:
	// | Row | tsink | peer | Against | Ratio | Target | Verdict |
	// | --- | ---: | ---: | --- | ---: | --- | --- |
	// | Ingest | 6.00 M/s | 2.50 M/s (n=1) | peer | 2.40× better | 2× better | met |
	//
	// Targets: 1 met, 0 missed, 0 not judged.
	//
	// - Once.
}

func TestRowsAreJudgedAgainstTheRightFigure(t *testing.T) {
	f := Figures{
		Subject: {"m": {3, 5}, "own": {1}, "alone": {1}},
		"low":   {"m": {2}, "other": {0.1}},
		"high":  {"m": {8}, "theirs": {1}},
	}
	for want, row := range map[string]Row{
		"high|2.00× worse|1× better|**missed**": {Metric: "m", Unit: MillionsASecond, Target: Better(1)},
		"low|2.00× worse|1× better|**missed**":  {Metric: "m", Unit: Seconds, Target: Better(1)},
		"high|2.00× better|2× better|met":       {Metric: "m", Unit: Seconds, Target: Better(2), Peer: "high"},
		"low|2.00×|at most 2×|met":              {Metric: "m", Unit: Bytes, Target: AtMost(2)},
		"low|2.00×|at most 1.99×|**missed**":    {Metric: "m", Unit: Bytes, Target: AtMost(1.99)},
		"low|40.0× better|20× better|met":       {Metric: "m", Unit: MillionsASecond, Target: Better(20), PeerMetric: "other"},
		"base: 1.00 s|4.00×|at most 12×|met":    {Metric: "m", Unit: Seconds, Target: AtMost(12), Own: "own", OwnTitle: "base"},
		"||under 5.00|met":                      {Metric: "m", Unit: Plain, Target: Below(5)},
		"||under 4.00|**missed**":               {Metric: "m", Unit: Plain, Target: Below(4)},
		"||2× better|not judged":                {Metric: "alone", Unit: Seconds, Target: Better(2)},
		"||at most 1×|not judged":               {Metric: "theirs", Unit: Seconds, Target: AtMost(1)},
		"||under 1.00|not judged":               {Metric: "theirs", Unit: Plain, Target: Below(1)},
		"low|2.00× worse||":                     {Metric: "m", Unit: Seconds},
	} {
		against, ratio, target, verdict := row.judge(f, []string{Subject, "low", "high"})
		if got := strings.Join([]string{against, ratio, target, verdict}, "|"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
