package prom_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/seriestest"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

func read(input string, openMetrics bool) ([]string, error) {
	var b ingest.Batch
	var extras []string
	err := prom.Read(strings.NewReader(input), prom.Options{
		OpenMetrics: openMetrics, Now: 5e9,
		OnMetadata: func(m prom.Metadata) { extras = append(extras, fmt.Sprintf("%+v", m)) },
		OnExemplar: func(row tsink.Row, e prom.Exemplar) { extras = append(extras, fmt.Sprint(row.Metric, " ", e)) },
	}, &b)
	return append(seriestest.Lines(&b), extras...), err
}

func TestTextExposition(t *testing.T) {
	got, err := read("# HELP h Some\\nhelp\n# TYPE h histogram\nh_bucket{le=\"1\"} 2 1500\r\n{\"a.b\",x=\"é \\\"\"} NaN\nh_sum\n# TYPE idle gauge", false)
	want := []string{
		"h_bucket,le=1 1970-01-01T00:00:01.5Z 2",
		`a.b,x=é " 1970-01-01T00:00:05Z NaN`,
		`line 5: expected value after metric, got "\n" ("INVALID") while parsing: "h_sum\n"`,
		"{Family:h Type:histogram Help:Some\nhelp Unit:}",
		"{Family:idle Type:gauge Help: Unit:}",
	}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func TestOpenMetricsKeepsExactTimesAndGivesExemplars(t *testing.T) {
	const body = `# TYPE t_seconds counter
# UNIT t_seconds seconds
# HELP t_seconds ` + `
t_seconds_total{a=" # "} 1 1.001 # {id="x"} 0.5 1.0000000019
t_seconds_total 2 # {id="y"} 3
`
	got, err := read(body+"# EOF\n", true)
	want := []string{
		"t_seconds_total,a= #  1970-01-01T00:00:01.001Z 1",
		"t_seconds_total 1970-01-01T00:00:05Z 2",
		"{Family:t_seconds Type:counter Help: Unit:seconds}",
		"t_seconds_total {[{id x}] 0.5 1000000001}",
		"t_seconds_total {[{id y}] 3 5000000000}",
	}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
	if _, err := read(body, true); err == nil {
		t.Error("text without an end mark passed for whole")
	}
}
