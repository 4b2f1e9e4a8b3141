package plot

import (
	"math"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

func draw(t *testing.T, times []int64, values []float64) (*Plot, string) {
	var out strings.Builder
	p := New(&out, tsink.Second)
	s := &tsink.Series{Identity: tsink.Identity{Metric: "m"}, Column: tsink.Column{Timestamps: times, Floats: values}}
	if err := p.Write(s); err != nil || p.Flush() != nil {
		t.Fatal(err)
	}
	return p, out.String()
}

func TestOneSpikeInALongSeriesIsDrawnInItsPlace(t *testing.T) {
	const n = 200_000
	times, values := make([]int64, n), make([]float64, n)
	for i := range times {
		times[i] = int64(i)
	}
	values[n/2] = 7
	p, out := draw(t, times, values)
	if kept := len(p.traces[0].strokes); kept > maxStrokes {
		t.Errorf("%d strokes kept", kept)
	}
	label, top, _ := strings.Cut(strings.Split(out, "\n")[1], "┤")
	if at := strings.Count(top, " "); strings.TrimSpace(label) != "7" || at != 33 {
		t.Errorf("the peak is in column %d:\n%s", at, out)
	}
}

func TestExtremesAreDrawnOrCounted(t *testing.T) {
	times := []int64{math.MinInt64, 0, math.MaxInt64}
	for want, values := range map[string][]float64{
		"(3 points)":             {-math.MaxFloat64, 5e-324, math.MaxFloat64},
		"(1 point; 2 not drawn":  {math.NaN(), 1, math.Inf(1)},
		"(0 points; 3 not drawn": {math.NaN(), math.NaN(), math.NaN()},
	} {
		if _, out := draw(t, times, values); !strings.Contains(out, want) {
			t.Errorf("no %q in:\n%s", want, out)
		}
	}
}
