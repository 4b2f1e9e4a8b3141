package main

import (
	"errors"
	"fmt"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/importer"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/text"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import -d DIR FILE...",
		Short: "Store files of CSV, JSON Lines, line protocol or Prometheus data",
		Long: `Import stores each FILE, creating the store if need be; - is standard input.
It finds the format, the compression (gzip, zstd, bzip2) and the layout of a CSV
file by itself, and prints what it found. A file that can be read in two ways is
not stored, and the message names the flag that resolves it.

The last row wins for a series and time. Good rows are stored even if others
are refused; then the exit status is 1.`,
		Example: `  tsink import -d data weather.csv metrics.jsonl.gz
  tsink import --dry-run power.csv --zone Europe/Berlin
  tsink import -d data trades.csv --time-column ts --label-column venue --label env=prod
  curl -s localhost:9100/metrics | tsink import -d data -`,
		Args: cobra.MinimumNArgs(1),
	}
	store := storeFlags(cmd)
	job := &importer.Job{Explain: explain}
	dryRun := cmd.Flags().Bool("dry-run", false, "print how the files would be read, and store nothing")
	inputFlags(cmd, &job.Options)
	csvFlags(cmd, &job.Options.CSV)
	store.withInsertFlags()
	// Success is reported only after the close, which makes everything durable.
	preset(cmd, "sync", "os")
	store.presets = len(store.options)

	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if _, err := store.settings(); err != nil && !*dryRun && store.url == nil {
			return err
		}
		// A pager that quits must not end the import halfway.
		signal.Ignore(syscall.SIGPIPE)
		job.Stdin, job.Stderr = cmd.InOrStdin(), cmd.ErrOrStderr()
		defer job.Close()
		if err := job.Plan(cmd.Context(), paths); err != nil {
			return err
		}
		warnOfIdleFlags(cmd, job)
		if *dryRun {
			job.Describe(cmd.OutOrStdout())
			return job.Err()
		}
		job.Describe(cmd.ErrOrStderr())
		if job.Empty() {
			return job.Err()
		}
		var loadErr error
		err := store.either(func(fn func(*tsink.DB) error) error { return store.use(fn) },
			func(db *tsink.DB) error { loadErr = job.Load(cmd.Context(), db); return nil },
			func(server *remote.Client) error { loadErr = job.Send(cmd.Context(), server); return nil })
		if err != nil {
			return errors.Join(loadErr, err)
		}
		job.Summarize(cmd.OutOrStdout())
		if loadErr != nil {
			return loadErr
		}
		return job.Err()
	}
	return cmd
}

// warnOfIdleFlags keeps a flag like --zone from being passed over in silence.
func warnOfIdleFlags(cmd *cobra.Command, job *importer.Job) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if strings.HasPrefix(f.Usage, "CSV:") && !job.Empty() && !job.Infers() {
			fmt.Fprintf(cmd.ErrOrStderr(), "tsink: warning: --%s has no effect on these files\n", f.Name)
		}
	})
}

func inputFlags(cmd *cobra.Command, o *importer.Options) {
	choiceFlag(cmd, "format", "input", importer.Formats, into(&o.Format))
	preset(cmd, "format", "auto")
	parsedFlag(cmd, "encoding", "name", "code page of text that is not Unicode, such as windows-1252", func(name string) (string, error) {
		_, _, err := text.Decode(strings.NewReader(""), name)
		return name, err
	}, into(&o.Encoding))
	cmd.Flags().StringVar(&o.Metric, "metric", "", "metric `name` where the file gives none; a prefix for several CSV columns")
	parsedFlag(cmd, "label", "name=value", "add a label to every series (repeatable)", func(text string) (tsink.Label, error) {
		l, err := parseLabel(text)
		if err == nil && o.Labels.Get(l.Name) != "" {
			err = errors.New("that label is given twice")
		}
		return l, err
	}, func(l tsink.Label) { o.Labels = append(o.Labels, l) })
	choiceFlag(cmd, "time-unit", "unit of times that are numbers", map[string]time.Duration{
		"s": time.Second, "ms": time.Millisecond, "us": time.Microsecond, "ns": time.Nanosecond,
	}, into(&o.TimeUnit))
	cmd.Flags().BoolVar(&o.Truncate, "truncate-time", false, "round down times finer than the store's precision, where they would be refused")
	o.Now = time.Now().Truncate(time.Millisecond)
	parsedFlag(cmd, "default-time", "time", "time of samples that have none (default: now)", func(text string) (time.Time, error) {
		return units.ParseTime(text, o.Now)
	}, into(&o.Now))
	cmd.Flags().BoolVar(&o.Merge, "merge", false, "let files with the same metrics share series, with no label for the file")
}

func csvFlags(cmd *cobra.Command, o *csv.Options) {
	flags := cmd.Flags()
	parsedFlag(cmd, "separator", "char", "CSV: the separator, or tab or space", parseSeparator, into(&o.Separator))
	choiceFlag(cmd, "decimal", "CSV: decimal mark", map[string]byte{"point": '.', "comma": ','}, into(&o.Decimal))
	parsedFlag(cmd, "header-line", "number", "CSV: line of the header, 0 for none", units.ParseCount, func(line int) {
		if o.HeaderLine = line; line == 0 {
			o.HeaderLine = csv.NoHeader
		}
	})
	flags.StringSliceVar(&o.Names, "columns", nil, "CSV: `names` of all the columns, between commas, in place of any header's")
	flags.StringArrayVar(&o.Missing, "missing", nil, "CSV: `text` that stands for no value, such as -9999 (repeatable)")
	flags.StringArrayVar(&o.TimeColumns, "time-column", nil, "CSV: `column` of the time, by name or position; twice for a date and a time of day")
	flags.StringVar(&o.TimeFormat, "time-format", "", "CSV: `format` of the time, as '%d.%m.%Y %H:%M', a Go layout, or excel")
	choiceFlag(cmd, "date-order", "CSV: order in dates like 01/02/2024", map[string]csv.DateOrder{
		"dmy": csv.DayFirst, "mdy": csv.MonthFirst, "ymd": csv.YearFirst,
	}, into(&o.DateOrder))
	parsedFlag(cmd, "zone", "zone", "CSV: zone of times with no offset, as Europe/Berlin, Local or +05:30 (default UTC)", timetext.ParseZone, into(&o.Zone))
	flags.StringVar(&o.MetricColumn, "metric-column", "", "CSV: `column` that names the metric of each row")
	flags.StringArrayVar(&o.LabelColumns, "label-column", nil, "CSV: `column` to use as a label (repeatable)")
	flags.StringArrayVar(&o.ValueColumns, "value-column", nil, "CSV: `column` to store, leaving out other numbers (repeatable)")
	flags.StringArrayVar(&o.SkipColumns, "skip-column", nil, "CSV: `column` to leave out (repeatable)")
}

func parseLabel(text string) (tsink.Label, error) {
	name, value, ok := strings.Cut(text, "=")
	if !ok || name == "" || name == tsink.MetricLabel {
		return tsink.Label{}, errors.New("not NAME=VALUE with the name of a label")
	}
	return tsink.Label{Name: name, Value: value}, nil
}

func parseSeparator(text string) (byte, error) {
	switch {
	case text == "tab" || text == `\t`:
		return '\t', nil
	case text == "space":
		return ' ', nil
	case len(text) != 1 || strings.ContainsAny(text, "\"\r\n"):
		return 0, errors.New("not one ASCII character that can separate cells")
	}
	return text[0], nil
}
