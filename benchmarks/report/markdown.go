package report

import (
	"fmt"
	"slices"
	"strings"
)

// Table is the outcome of a run.
type Table struct {
	// Engines are the columns. One without a figure in any row is left out.
	Engines []string
	Rows    []Row
	Figures Figures
	Notes   []string
}

// Markdown returns the table of medians, the count of targets met, and the notes.
func (t Table) Markdown() string {
	engines := slices.DeleteFunc(slices.Clone(t.Engines), func(engine string) bool {
		return !slices.ContainsFunc(t.Rows, func(r Row) bool { return len(t.Figures[engine][r.metricOf(engine)]) > 0 })
	})
	var b strings.Builder
	line := func(cells ...[]string) { fmt.Fprintf(&b, "| %s |\n", strings.Join(slices.Concat(cells...), " | ")) }
	line([]string{"Row"}, engines, []string{"Against", "Ratio", "Target", "Verdict"})
	line([]string{"---"}, slices.Repeat([]string{"---:"}, len(engines)), []string{"---", "---:", "---", "---"})
	verdicts := map[string]int{}
	for _, r := range t.Rows {
		_, full := t.Figures.median(Subject, r.Metric)
		cells := make([]string, len(engines))
		for i, engine := range engines {
			v, rounds := t.Figures.median(engine, r.metricOf(engine))
			if rounds > 0 {
				cells[i] = r.Unit.format(v)
			}
			if rounds > 0 && rounds < full {
				cells[i] += fmt.Sprintf(" (n=%d)", rounds)
			}
		}
		against, ratio, target, verdict := r.judge(t.Figures, engines)
		verdicts[verdict]++
		line([]string{r.Title}, cells, []string{against, ratio, target, verdict})
	}
	fmt.Fprintf(&b, "\nTargets: %d met, %d missed, %d not judged.\n", verdicts[met], verdicts[missed], verdicts[unjudged])
	if len(t.Notes) > 0 {
		b.WriteString("\n")
	}
	for _, note := range slices.Compact(slices.Sorted(slices.Values(t.Notes))) {
		fmt.Fprintf(&b, "- %s\n", note)
	}
	return b.String()
}
