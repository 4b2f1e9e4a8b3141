package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/eventshell"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

func eventsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "events -d DIR [STATEMENT]",
		Short: "Store and query typed events",
		Long: `Events runs one statement of the event language: DEFINE, STORE, QUERY, EXPLAIN,
REPLAY, REMEMBER, SHOW, FORGET or LIST. Without one it reads statements from
standard input, with a prompt at a terminal, where "help" shows examples.`,
		Example: `  tsink events -d data 'DEFINE signup (plan enum(free, pro), seats int optional)'
  tsink events -d data 'STORE signup FOR user-42 PAYLOAD {"plan": "pro", "seats": 5}'
  tsink events -d data 'QUERY signup WHERE seats > 1 COUNT, SUM(seats) BY plan PER day'`,
		Args: cobra.ArbitraryArgs,
	}
	store, shell := eventFlags(cmd), new(eventshell.Shell)
	choiceFlag(cmd, "format", "output", eventshell.Formats, into(&shell.Format))
	preset(cmd, "format", "table")
	parsedFlag(cmd, "query-memory-limit", "size", "with -d: memory that one query may hold (default 1GiB)", units.ParseSize, func(n int64) {
		store.eventOptions = append(store.eventOptions, events.WithQueryMemoryLimit(n))
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return store.use(func(s eventshell.Store) error {
			shell.Store, shell.Stdout, shell.Stderr = s, cmd.OutOrStdout(), cmd.ErrOrStderr()
			_, shell.OnTerminal = render.Columns(shell.Stdout)
			if len(args) > 0 {
				return shell.Exec(cmd.Context(), strings.Join(args, " "))
			}
			file, terminal := cmd.InOrStdin().(*os.File)
			if terminal {
				_, terminal = render.Columns(file)
			}
			return shell.Prompt(cmd.Context(), cmd.InOrStdin(), terminal)
		})
	}
	cmd.AddCommand(eventsImportCommand(), eventsExportCommand())
	return cmd
}

// eventStore holds the flags that say whose events are meant, and where.
type eventStore struct {
	store
	eventOptions []events.Option
}

func eventFlags(cmd *cobra.Command) *eventStore {
	s := &eventStore{store: store{cmd: cmd}}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&s.dir, "data-path", "d", "", "the store's `folder`")
	must(cmd.MarkFlagDirname("data-path"))
	parsedFlag(cmd, "url", "address", "work on this running server, in place of -d", remote.ParseURL, into(&s.url))
	s.credentials = credentialFlags(cmd)
	cmd.Flags().Lookup("tenant").Usage = "the tenant's `name` (default: $TSINK_TENANT, or \"default\")"
	cmd.MarkFlagsMutuallyExclusive("data-path", "url")
	return s
}

func (s *eventStore) use(fn func(eventshell.Store) error) error {
	if s.url != nil {
		return s.call(func(c *remote.Client) error { return fn(remote.Events{Client: c}) })
	} else if s.dir == "" {
		return misuse("name the store's folder with -d")
	}
	tenant := cmp.Or(s.credentials.tenant, os.Getenv("TSINK_TENANT"), events.DefaultTenant)
	folder := &eventshell.Folder{Dir: eventsIn(s.dir), Tenant: tenant, Options: s.eventOptions, MayCreate: func() error {
		db, err := tsink.Open(s.dir, tsink.ReadOnly())
		if err == nil {
			return db.Close()
		} else if errors.Is(err, tsink.ErrNotStore) || errors.Is(err, tsink.ErrLocked) {
			return err
		}
		return nil // the state of the metrics is no matter here
	}}
	return errors.Join(fn(folder), folder.Close())
}

func eventsImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import -d DIR FILE...",
		Short: "Store files of CSV or JSON as events, or an export",
		Long: `Import reads all of each FILE, prints the event type that it proposes, defines it
and stores the rows; - is standard input. If the type exists, its fields decide how
cells are read. A file that can be read in two ways is not stored, and the message
names the flag that resolves it.

Every row is a new event, so importing a file twice stores it twice. Good rows are
stored even if others are refused; then the exit status is 1.`,
		Example: `  tsink events import -d data trades.csv
  tsink events import --dry-run quakes.jsonl --context-column net`,
		Args: cobra.MinimumNArgs(1),
	}
	store, im := eventFlags(cmd), new(eventshell.Importer)
	dryRun := cmd.Flags().Bool("dry-run", false, "print the proposed type, and store nothing")
	eventFileFlags(cmd, im)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		im.Stdin, im.Report = cmd.InOrStdin(), cmd.ErrOrStderr()
		all := func(s eventshell.Store) (err error) {
			im.Store = s
			for i := 0; err == nil && i < len(paths); i++ {
				err = im.Import(cmd.Context(), paths[i])
			}
			return err
		}
		if *dryRun {
			im.Report = cmd.OutOrStdout()
			return all(nil)
		}
		err := store.use(all)
		if err == nil || im.Stored > 0 {
			fmt.Fprintf(cmd.OutOrStdout(), "stored %s\n", units.Plural(im.Stored, "event"))
		}
		if err == nil && im.Refused > 0 {
			err = fmt.Errorf("refused %s", units.Plural(im.Refused, "row"))
		}
		return err
	}
	return cmd
}

func eventFileFlags(cmd *cobra.Command, im *eventshell.Importer) {
	flags := cmd.Flags()
	flags.StringVar(&im.Type, "type", "", "`name` of the event type (default: the file's)")
	flags.BoolVar(&im.Widen, "widen", false, "let an existing type gain the fields and variants that a file needs")
	flags.StringVar(&im.TimeColumn, "time-column", "", "`column` of the time")
	flags.StringVar(&im.ContextColumn, "context-column", "", "`column` of the context")
	flags.StringVar(&im.Context, "context", "", "context of rows that have none, as `text` (default: the type's name)")
	flags.StringArrayVar(&im.Skip, "skip-column", nil, "`column` to leave out (repeatable)")
	timeFlag(cmd, "default-time", "time of rows that have none", &im.DefaultTime)
	choiceFlag(cmd, "time-unit", "unit of times that are numbers", map[string]time.Duration{
		"s": time.Second, "ms": time.Millisecond, "us": time.Microsecond, "ns": time.Nanosecond,
	}, into(&im.TimeUnit))
	parsedFlag(cmd, "zone", "zone", "zone of times with no offset, as Europe/Berlin or +05:30 (default UTC)", timetext.ParseZone, into(&im.Zone))
	choiceFlag(cmd, "repeated-hour", "with --zone: which pass of an hour that the clocks repeat is meant", map[string]int{"first": 1, "second": 2}, into(&im.RepeatedHour))
	choiceFlag(cmd, "date-order", "order in dates like 01/02/2024", map[string]csv.DateOrder{"dmy": csv.DayFirst, "mdy": csv.MonthFirst, "ymd": csv.YearFirst}, into(&im.DateOrder))
	parsedFlag(cmd, "encoding", "name", "code page of text that is not Unicode, such as windows-1252", func(name string) (string, error) {
		_, _, err := text.Decode(strings.NewReader(""), name)
		return name, err
	}, into(&im.Encoding))
	parsedFlag(cmd, "separator", "char", "CSV: the separator, or tab or space", parseSeparator, into(&im.Dialect.Separator))
	choiceFlag(cmd, "decimal", "CSV: decimal mark", map[string]byte{"point": '.', "comma": ','}, into(&im.Decimal))
	parsedFlag(cmd, "header-line", "number", "CSV: line of the header, 0 for none", units.ParseCount, func(line int) {
		im.Dialect.HeaderLine = cmp.Or(line, table.NoHeader)
	})
}

func timeFlag(cmd *cobra.Command, name, usage string, t *time.Time) {
	parsedFlag(cmd, name, "time", usage, func(text string) (time.Time, error) { return units.ParseTime(text, time.Now()) }, into(t))
}

func eventsExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "export -d DIR",
		Short:   "Write events with their types and ranges, for 'tsink events import'",
		Example: "  tsink events export -d data --context user-42 > user-42.jsonl",
		Args:    cobra.NoArgs,
	}
	store := eventFlags(cmd)
	var sel events.Selection
	cmd.Flags().StringVar(&sel.Type, "type", "", "only events of the type with this `name`")
	cmd.Flags().StringVar(&sel.Context, "context", "", "only events of this context, as `text`")
	timeFlag(cmd, "from", "only events from this time on", &sel.Since)
	timeFlag(cmd, "to", "only events before this time", &sel.Until)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return store.use(func(s eventshell.Store) error { return s.Export(cmd.Context(), cmd.OutOrStdout(), sel) })
	}
	return cmd
}
