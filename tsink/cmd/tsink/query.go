package main

import (
	"cmp"
	"io"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/plot"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

func queryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query -d DIR EXPR",
		Short: "Show or plot stored points, or the result of PromQL",
		Long: `Query evaluates EXPR, which is PromQL. A bare selector without --step shows the stored
points themselves, and '{}' matches every series. Anything else is evaluated at one time,
or over a range if --step, --from or --plot is given. Times left out are those of the data.`,
		Example: `  tsink query -d data 'temp{origin="JFK"}' --from 2013-07-01 --to 2013-08-01 --plot
  tsink query -d data 'sum by (job) (rate(requests_total[5m]))' --from -6h --step 1m
  tsink query -d data temp --agg max --step day --zone America/New_York --by origin
  tsink query -d data '{}' --desc --limit 1      # the latest point of every series
  tsink query -d data '{__name__=~"cpu_.*"}' --from -2h --format csv`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	store := storeFlags(cmd)
	points := rangeFlags(cmd)
	reduce := aggregationFlags(cmd)
	expr := expressionFlags(cmd)
	var (
		limit int
		as    format
	)
	parsedFlag(cmd, "limit", "count", "at most this many points a series", units.ParseCount, into(&limit))
	descending := cmd.Flags().Bool("desc", false, "newest point first")
	choiceFlag(cmd, "format", "output", map[string]format{"table": asTable, "jsonl": asJSONL, "csv": asCSV}, into(&as))
	preset(cmd, "format", "table")
	plotted := cmd.Flags().Bool("plot", false, "draw each series in the terminal")
	cmd.MarkFlagsMutuallyExclusive("plot", "format")
	store.withOpenFlags()

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := cmp.Or(points.check(), reduce.check()); err != nil {
			return err
		}
		points.matchers, err = tsink.ParseSelector(args[0])
		isPromQL := !reduce.wanted() && (err != nil || reduce.step > 0)
		switch {
		case isPromQL:
			err = expr.parse(args[0], points, reduce.step, *plotted)
		case err != nil:
			err = misuse("--agg needs a bare selector: %w", err)
		case cmd.Flags().Changed("lookback") || cmd.Flags().Changed("max-samples"):
			err = misuse("--lookback and --max-samples are for PromQL: give an expression or --step, and no --agg")
		}
		if err != nil {
			return err
		}
		if *plotted {
			as = asPlot
		}
		return store.reach(store.read, func(db backend) error {
			if isPromQL {
				return expr.show(cmd, db, as, limit, *descending)
			}
			q := points.query(db.Precision())
			q.Limit, q.Descending = limit, *descending
			if !reduce.wanted() {
				warnOfRollups(cmd, db, q, "--agg reads it")
				return show(cmd, selected(cmd.Context(), db, q), as)
			}
			spec, err := reduce.in(db.Precision())
			if err != nil {
				return err
			}
			return show(cmd, aggregated(cmd.Context(), db, q, spec), as)
		})
	}
	return cmd
}

func asPlot(w io.Writer, a answer) (seriesWriter, error) { return plot.New(w, a.precision), nil }
