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
		Short: "Show or plot the series that a selector matches",
		Long: `Query shows the points of the series that EXPR matches. EXPR is a selector as in
PromQL; '{}' matches every series. With no range it covers all stored data.`,
		Example: `  tsink query -d data 'temp{origin="JFK"}' --from 2013-07-01 --to 2013-08-01 --plot
  tsink query -d data temp --agg max --step day --zone America/New_York --by origin
  tsink query -d data '{}' --desc --limit 1      # the latest point of every series
  tsink query -d data '{__name__=~"cpu_.*"}' --from -2h --format csv`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	store := storeFlags(cmd)
	points := rangeFlags(cmd)
	reduce := aggregationFlags(cmd)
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
		if points.matchers, err = tsink.ParseSelector(args[0]); err != nil {
			return misuse(`%w (a name with unusual characters goes in quotes and braces: '{"my name"}')`, err)
		}
		if err := cmp.Or(points.check(), reduce.check()); err != nil {
			return err
		}
		if reduce.step > 0 && !reduce.wanted() {
			return misuse("--step needs --agg")
		}
		if *plotted {
			as = asPlot
		}
		return store.read(func(db *tsink.DB) error {
			q := points.query(db.Precision())
			q.Limit, q.Descending = limit, *descending
			if !reduce.wanted() {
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
