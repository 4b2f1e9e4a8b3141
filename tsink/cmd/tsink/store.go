package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

// store holds the flags that say which store to open, and how. A flag that is
// not given adds no option, so the engine's defaults are the only ones.
type store struct {
	cmd     *cobra.Command
	dir     string
	url     *url.URL // of a server, in place of dir
	options []tsink.Option
	tiers   tiers
	presets int // how many of the options are the command's, not the user's

	credentials *credentials // for url
}

var precisions = map[string]tsink.Precision{
	"ns": tsink.Nanosecond, "us": tsink.Microsecond, "ms": tsink.Millisecond, "s": tsink.Second,
}

// folderFlags adds the flags of every command that opens a store.
func folderFlags(cmd *cobra.Command) *store {
	s := &store{cmd: cmd}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&s.dir, "data-path", "d", "", "the store's `folder`")
	must(cmd.MarkFlagDirname("data-path"))
	grouped(cmd, storeGroup, func() {
		parsedFlag(cmd, "log-dir", "folder", "keep the write-ahead log here; the store remembers it",
			func(dir string) (string, error) { return dir, nil }, option(s, tsink.WithLogDir))
	})
	must(cmd.MarkFlagDirname("log-dir"))
	grouped(cmd, tierGroup, func() { s.tiers.addFlags(cmd) })
	return s
}

// withOpenFlags adds the flags of commands that only read.
func (s *store) withOpenFlags() *store {
	grouped(s.cmd, storeGroup, s.replayFlags)
	return s.withQueryFlags()
}

// withMaintenanceFlags adds the flags of commands that write segments.
func (s *store) withMaintenanceFlags() *store {
	grouped(s.cmd, storeGroup, func() { s.replayFlags(); s.segmentFlags() })
	grouped(s.cmd, tierGroup, func() { s.tiers.addPolicyFlags(s.cmd) })
	return s
}

// withInsertFlags adds the flags of commands that take new points.
func (s *store) withInsertFlags() *store {
	grouped(s.withMaintenanceFlags().cmd, storeGroup, s.insertFlags)
	return s
}

// withWriteFlags adds the flags of a command that takes points and queries too.
func (s *store) withWriteFlags() *store { return s.withInsertFlags().withQueryFlags() }

func (s *store) withQueryFlags() *store {
	grouped(s.cmd, tierGroup, func() { s.tiers.addReplicaFlag(s.cmd) })
	grouped(s.cmd, storeGroup, func() {
		parsedFlag(s.cmd, "query-memory-limit", "size", "memory that one query may hold", units.ParseSize, option(s, tsink.WithQueryMemoryLimit))
	})
	return s
}

func (s *store) replayFlags() {
	parsedFlag(s.cmd, "salvage", "bool", "open despite damage in the log, skipping the damaged records", strconv.ParseBool, func(on bool) {
		if on {
			s.options = append(s.options, tsink.WithSalvage())
		}
	})
	s.cmd.Flags().Lookup("salvage").NoOptDefVal = "true"
	parsedFlag(s.cmd, "memory-budget", "size", "memory for unflushed points, such as 512MiB", units.ParseSize, option(s, tsink.WithMemoryBudget))
}

func (s *store) segmentFlags() {
	cmd := s.cmd
	choiceFlag(cmd, "compression", "effort spent on size", map[string]tsink.Option{
		"fast":    tsink.WithCompression(tsink.CompressFast),
		"default": tsink.WithCompression(tsink.CompressDefault),
		"best":    tsink.WithCompression(tsink.CompressBest),
	}, s.add)
	parsedFlag(cmd, "retention", "duration", "drop points older than this, such as 30d (default: keep all)",
		timetext.ParseDuration, option(s, tsink.WithRetention))
	parsedFlag(cmd, "retention-rule", "rule", `retention of some series, as '{env="dev"}=2d'; the first match wins (repeatable)`,
		parseRetentionRule, s.add)
	parsedFlag(cmd, "expiry-grace", "duration", "wait this long before over a quarter of the store expires for good; 0 does not wait (default 24h)",
		timetext.ParseDuration, func(d time.Duration) { s.add(tsink.WithExpiryGrace(cmp.Or(d, -1))) })
	parsedFlag(cmd, "log-retention", "duration", "keep the flushed log this long, for 'tsink tail'", timetext.ParseDuration, option(s, tsink.WithLogRetention))
	parsedFlag(cmd, "disk-limit", "size", "drop the oldest data to stay under this size, 1MiB or more", parseDiskLimit, option(s, tsink.WithDiskLimit))
}

func (s *store) insertFlags() {
	cmd := s.cmd
	choiceFlag(cmd, "precision", "unit of a new store's timestamps, ns unless given", precisions, option(s, tsink.WithPrecision))
	choiceFlag(cmd, "sync", "when the log is synced", map[string]tsink.Option{
		"always":   tsink.WithSync(tsink.SyncAlways),
		"periodic": tsink.WithSync(tsink.SyncPeriodic),
		"os":       tsink.WithSync(tsink.SyncOS),
		"none":     tsink.WithSync(tsink.NoLog),
	}, s.add)
	parsedFlag(cmd, "sync-interval", "duration", "period of --sync periodic", timetext.ParseDuration, option(s, tsink.WithSyncInterval))
	parsedFlag(cmd, "future-limit", "duration", "refuse points further ahead than this; 0 lifts the limit (default 15m)",
		timetext.ParseDuration, option(s, tsink.WithFutureLimit))
	parsedFlag(cmd, "series-limit", "count", "refuse new series past this many", units.ParseCount, option(s, tsink.WithSeriesLimit))
	parsedFlag(cmd, "active-series-limit", "count", "refuse series past this many written in the last 15 to 30 minutes",
		units.ParseCount, option(s, tsink.WithActiveSeriesLimit))
	parsedFlag(cmd, "log-limit", "size", "largest size of the log", units.ParseSize, option(s, tsink.WithLogLimit))
	parsedFlag(cmd, "write-timeout", "duration", "how long a write waits for room", timetext.ParseDuration, option(s, tsink.WithWriteTimeout))
}

func (s *store) add(o tsink.Option) { s.options = append(s.options, o) }

func option[T any](s *store, with func(T) tsink.Option) func(T) {
	return func(v T) { s.add(with(v)) }
}

// parseDiskLimit refuses a limit that no store fits, which is most likely a size without its unit.
func parseDiskLimit(text string) (int64, error) {
	limit, err := units.ParseSize(text)
	if err == nil && limit < 1<<20 && strings.ContainsAny(text, "123456789") {
		err = fmt.Errorf("%s is under the least limit, 1 MiB; give a unit, as in 500MiB, or 0 for no limit", units.Size(limit))
	}
	return limit, err
}

func parseRetentionRule(text string) (o tsink.Option, err error) {
	at := strings.LastIndexByte(text, '=')
	if at < 0 {
		return o, errors.New("not SELECTOR=DURATION")
	}
	var keep time.Duration
	if keep, err = timetext.ParseDuration(text[at+1:]); err == nil {
		_, err = tsink.ParseSelector(text[:at])
	}
	return tsink.WithRetentionRule(text[:at], keep), err
}

// settings returns the options to open the store with, or the misuse of naming none.
func (s *store) settings(extra ...tsink.Option) ([]tsink.Option, error) {
	if s.dir == "" && !s.tiers.replica {
		return nil, misuse("name the store's folder with -d")
	} else if s.dir != "" && s.tiers.replica {
		return nil, misuse("give -d or --replica, not both")
	}
	if s.credentials.given() {
		return nil, misuse("a tenant and credentials go with --url; a folder holds the data of all tenants")
	}
	tiers, err := s.tiers.option()
	if err != nil {
		return nil, err
	}
	warnings := slog.NewTextHandler(s.cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn})
	return append(append([]tsink.Option{tsink.WithLogger(slog.New(warnings)), tiers}, s.options...), extra...), nil
}

// read runs fn on a store that it neither creates nor changes.
func (s *store) read(fn func(*tsink.DB) error) error { return s.use(fn, tsink.ReadOnly()) }

// change runs fn on a store that exists already.
func (s *store) change(fn func(*tsink.DB) error) error { return s.use(fn, tsink.MustExist()) }

// use runs fn on the store, and closes it whatever happens.
func (s *store) use(fn func(*tsink.DB) error, extra ...tsink.Option) error {
	options, err := s.settings(extra...)
	if err != nil {
		return err
	}
	db, err := s.open(options)
	if err != nil {
		return err
	}
	if err = fn(db); err == nil {
		err = s.tiers.publish(s.cmd.Context(), db)
	}
	if closeErr := db.Close(); closeErr != nil {
		return errors.Join(err, fmt.Errorf("closing %s: %w", s.dir, closeErr))
	}
	return err
}
