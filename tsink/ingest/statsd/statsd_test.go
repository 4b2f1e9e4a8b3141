package statsd

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
)

// interval adds lines and flushes, and checks the rows.
func interval(t *testing.T, a *Aggregator, lines string, want ...string) (refused []error) {
	t.Helper()
	a.Add([]byte(lines), func(err error) { refused = append(refused, err) })
	var b ingest.Batch
	if err := a.Flush(1, &b); err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, row := range b.Rows {
		id, _ := registry.NewIdentity(row.Metric, row.Labels)
		got = append(got, fmt.Sprint(id, " ", row.Value))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("%.200q gives %q, want %q (refused: %v)", lines, got, want, refused)
	}
	return refused
}

func TestEachTypeCarriesOverWhatItShould(t *testing.T) {
	a := NewAggregator(Options{})
	interval(t, a, "c:1|c\nc:1|c|@0.25\ng:10|g\ng:-3|g\ns:x|s\ns:y:z|s\ns:x|s\nt:30:10|ms\nt:20|h|@0.5",
		"c 5", "g 7", "s 2", "t_count 4", "t_sum 80", `t{quantile="0.5"} 20`, `t{quantile="0.9"} 30`, `t{quantile="0.99"} 30`)
	interval(t, a, "c:2|c\ng:+1|g", "c 7", "g 8", "s 0", "t_count 4", "t_sum 80")
}

func TestTagsOfBothStylesNameOneSeries(t *testing.T) {
	interval(t, NewAggregator(Options{}), "a.b:1|c|#x.y:1,url:a:b,on|@0.5|c:box\na.b,on=true,url=a:b:1|c\na.b,x.y=0:1|c|#url:a:b,on,x.y:1",
		`a_b{on="true",url="a:b",x_y="1"} 3`)
	interval(t, NewAggregator(Options{KeepNames: true}), "a.b:1|g", fmt.Sprint(tsink.Identity{Metric: "a.b"}, " 1"))
}

func TestABadLineChangesNothing(t *testing.T) {
	for _, line := range []string{
		":1|c", "c:1|c|", "c:1|g", "c:1|g|#other:tag", "c:1|c|@0", "c:1|c|@2", "c:1|c|@NaN", "c:1|c|@1e-320", "c:-1|c", "c:1:x|c", "c:NaN|c",
		"c:Inf|c", "c:|c", "c:1:|c", "c|c", "c:1", "c:1|x", "c:1|c|what", "c:1|c|#:v", "c:1|c|#__name__:x", "\xff:1|c", "t:1|ms|#quantile:1",
	} {
		if refused := interval(t, NewAggregator(Options{}), "c:1|c\n"+line+"\nc:2|c", "c 3"); len(refused) != 1 {
			t.Errorf("%q is refused %d times", line, len(refused))
		}
	}
	interval(t, NewAggregator(Options{}), "t_sum:1|c\nt:5|ms", "t_sum 1")
}

func TestSilentMetricsMakeRoomForOthers(t *testing.T) {
	a := NewAggregator(Options{MaxSeries: 1, IdleFlushes: 1})
	if refused := interval(t, a, "a:1|c\nb:1|c", "a 1"); len(refused) != 1 || !errors.Is(refused[0], tsink.ErrSeriesLimit) {
		t.Errorf("refused %v", refused)
	}
	interval(t, a, "", "a 1")
	interval(t, a, "")
	interval(t, a, "a:5|g", "a 5")
}

func TestABusyTimerKeepsExactTotalsAndAFairSample(t *testing.T) {
	var lines strings.Builder
	for i := range 10 * reservoirSize {
		fmt.Fprintf(&lines, "t:%d|ms\n", min(1, i/(3*reservoirSize)))
	}
	interval(t, NewAggregator(Options{}), lines.String(), fmt.Sprint("t_count ", 10*reservoirSize), fmt.Sprint("t_sum ", 7*reservoirSize),
		`t{quantile="0.5"} 1`, `t{quantile="0.9"} 1`, `t{quantile="0.99"} 1`)
}
