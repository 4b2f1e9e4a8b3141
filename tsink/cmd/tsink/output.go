package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"iter"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/jsonl"
	"github.com/tsink/tsink-go/tsink/ingest/lp"
	"github.com/tsink/tsink-go/tsink/internal/rolledup"
)

// answer is a stream of series, from wherever it comes.
type answer struct {
	precision  tsink.Precision
	series     iter.Seq2[*tsink.Series, error]
	labelNames func() ([]string, error) // of all the series; CSV needs them first
}

type seriesWriter interface {
	Write(*tsink.Series) error
	Flush() error
}

// format starts writing an answer to w.
type format func(w io.Writer, a answer) (seriesWriter, error)

func asJSONL(w io.Writer, a answer) (seriesWriter, error) {
	return jsonl.NewWriter(w, a.precision), nil
}
func asLP(w io.Writer, a answer) (seriesWriter, error) { return lp.NewWriter(w, a.precision), nil }
func asTable(w io.Writer, a answer) (seriesWriter, error) {
	return render.NewTable(w, a.precision), nil
}

func asCSV(w io.Writer, a answer) (seriesWriter, error) {
	names, err := a.labelNames()
	return csv.NewWriter(w, a.precision, names), err
}

// write writes the whole answer and reports whether it held any point.
func (a answer) write(w io.Writer, as format) (found bool, err error) {
	out, err := as(w, a)
	if err != nil {
		return false, err
	}
	for s, err := range a.series {
		if err == nil {
			found, err = true, out.Write(s)
		}
		if err != nil {
			// Flushing leaves whole lines, though not the whole answer.
			return found, cmp.Or(err, out.Flush())
		}
	}
	return found, out.Flush()
}

// selected is the answer of a store to q.
func selected(ctx context.Context, db tsink.Store, q tsink.Query) answer {
	return answer{db.Precision(), db.Select(ctx, q), func() ([]string, error) { return db.LabelNames(ctx, q) }}
}

// warnOfRollups says so if the raw points of q are not all of its history.
func warnOfRollups(cmd *cobra.Command, db tsink.Store, q tsink.Query, advice string) {
	if rolledup.Exists(cmd.Context(), db, q) {
		fmt.Fprintf(cmd.ErrOrStderr(), "tsink: warning: %s; %s\n", rolledup.Warning, advice)
	}
}

// show writes an answer as the result of cmd.
func show(cmd *cobra.Command, a answer, as format) error {
	const shown = 5
	var warnings []string
	inexact, all := 0, a.series
	a.series = func(yield func(*tsink.Series, error) bool) {
		all(func(s *tsink.Series, err error) bool {
			if err == nil && s.Inexact != nil && !s.Continued {
				if inexact++; inexact <= shown {
					warnings = append(warnings, rolledup.Inexact(s, a.precision))
				}
			}
			return yield(s, err)
		})
	}
	found, err := a.write(cmd.OutOrStdout(), as)
	if inexact > shown {
		warnings = append(warnings, fmt.Sprintf("%d more series are inexact", inexact-shown))
	}
	for _, warning := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "tsink: warning:", render.Printable(warning))
	}
	if err == nil && !found {
		fmt.Fprintln(cmd.ErrOrStderr(), "tsink: no points match")
	}
	return err
}
