package main

import (
	"errors"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/lp"
	"github.com/tsink/tsink-go/tsink/ingest/text"
	"github.com/tsink/tsink-go/tsink/promql"
)

// hints name what helps on the command line, which the libraries cannot know.
var hints = []struct {
	cause error
	hint  string
}{
	{tsink.ErrFuture, "check --time-unit and --zone, or lift the limit with --future-limit 0"},
	{tsink.ErrExpired, "see --retention and --retention-rule"},
	{tsink.ErrSeriesLimit, "see --series-limit and --active-series-limit"},
	{tsink.ErrSplitsBucket, "widen --from and --to to whole buckets, or give --inexact to drop the cut buckets whole"},
	{tsink.ErrDiskFull, "free some space, delete and compact, or raise --disk-limit"},
	{tsink.ErrPrecision, "leave out --precision to use the store's own"},
	{tsink.ErrOverflow, "check --time-unit; a store made with --precision ms spans more years"},
	{ingest.ErrTooFine, "--truncate-time drops the extra digits; a store made with --precision ns keeps them"},
	{tsink.ErrLocked, "another process has the store open; if it is 'tsink serve', give --url in place of -d"},
	{tsink.ErrNoStore, "check -d; 'tsink import' creates a store"},
	{tsink.ErrNotStore, "give -d an empty or new folder"},
	{tsink.ErrTrimmed, "give --log-retention to every command that writes"},
	{tsink.ErrQueryLimit, "see --query-memory-limit"},
	{promql.ErrTooManySamples, "narrow the query, lengthen its steps or raise --max-samples"},
	{tsink.ErrOverloaded, "raise --memory-budget or --write-timeout"},
	{tsink.ErrUnavailable, "check the --tier flags, and that the bucket is mounted or reachable; then try again"},
	{tsink.ErrQuarantined, "'tsink repair' saves what is intact and lists what is lost"},
	{tsink.ErrCorrupt, "'tsink repair' saves what is intact and lists what is lost; --salvage opens past damage in the log"},
	{events.ErrNoStore, "check -d and --tenant; DEFINE or 'tsink events import' creates one"},
	{events.ErrNotStore, "give -d an empty or new folder"},
	{events.ErrQueryLimit, "narrow the query, or raise --query-memory-limit"},
	{text.ErrEncoding, "name its code page with --encoding, such as windows-1252, cp1251 or gbk"},
	{lp.ErrUnwritable, "--format jsonl holds everything"},
}

// csvHints go by the field of csv.Options that resolves an ambiguity.
var csvHints = map[string]string{
	"Encoding":     "name it with --encoding, such as windows-1252, cp1251, gbk or shift_jis",
	"Separator":    "give --separator or --header-line",
	"Decimal":      "give --decimal point or --decimal comma",
	"TimeColumns":  "name one with --time-column, or give --format if this is not CSV",
	"TimeFormat":   "give --time-format, such as '%d.%m.%Y %H:%M' or excel, or else --time-unit or --time-column",
	"TimeUnit":     "give --time-unit s, ms, us or ns if it counts from 1970, or else --time-format, such as %d%m%Y",
	"DateOrder":    "give --date-order dmy, mdy or ymd",
	"Zone":         "give --zone, such as Europe/Berlin or America/New_York; or else --zone UTC, under which a repeated time overwrites",
	"Missing":      "--missing names text that stands for no value; --label-column, --value-column or --skip-column gives the column a role",
	"ValueColumns": "--value-column stores a column of text",
}

// explain returns the message of err, with a hint if there is one.
func explain(err error) string {
	if ambiguity, ok := errors.AsType[*csv.AmbiguityError](err); ok {
		return err.Error() + " (" + csvHints[ambiguity.Option] + ")"
	}
	for _, h := range hints {
		if errors.Is(err, h.cause) {
			return err.Error() + " (" + h.hint + ")"
		}
	}
	return err.Error()
}
