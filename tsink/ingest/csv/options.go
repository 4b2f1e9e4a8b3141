// Package csv reads time series from delimited text as people have it, and
// writes CSV that reads back exactly.
//
// Reading takes two steps. [Infer] goes through the whole file and returns a
// [Layout], or an [AmbiguityError] if the file can be read in more than one
// way; so nothing is stored from a file that would be misread. [Layout.Read]
// then streams the points. Both run in bounded memory.
package csv

import (
	"hash/maphash"
	"io"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// NoHeader is the header line of a file that begins with its data.
const NoHeader = table.NoHeader

// Source opens the file at its start, anew for each pass over it.
type Source func() (io.ReadCloser, error)

// Options override what Infer would find. The zero value finds everything. A
// column is given by its name, in any case, or by its position from 1.
type Options struct {
	Separator  byte   // ' ' stands for any run of spaces
	HeaderLine int    // from 1, or NoHeader
	Encoding   string // as for text.Decode
	Decimal    byte   // '.' or ','
	// Names are those of all the columns, in place of any in the header.
	Names []string
	// Missing are cells that stand for no value, such as -9999, besides those like NA.
	Missing []string

	// TimeColumns is one column, a date and a time of day, or the year, month,
	// day, hour, minute and second as far as the file has them.
	TimeColumns []string
	TimeFormat  string         // strftime, a Go layout, or "excel" for day numbers
	TimeUnit    time.Duration  // of times that are numbers, counted from 1970
	DateOrder   DateOrder      // of dates like 01/02/2024
	Zone        *time.Location // of times without an offset; UTC if nil

	// Name, usually the file's, is the metric of a column that is unnamed or
	// called "value".
	Name string
	// Metric is the metric of the only value column, or a prefix for several.
	Metric       string
	MetricColumn string
	// LabelColumns and ValueColumns are such whatever they look like. If there
	// are ValueColumns, other numeric columns are left out.
	LabelColumns, ValueColumns, SkipColumns []string
}

// DateOrder says which number of 01/02/2024 is the day.
type DateOrder uint8

// The date orders. Zero leaves it to the file to show.
const (
	DayFirst DateOrder = iota + 1
	MonthFirst
	YearFirst // as in 24-01-02
)

// AmbiguityError says why a file cannot be read without being told more.
type AmbiguityError struct {
	Reason string
	Option string // the field of Options that resolves it
}

func (e *AmbiguityError) Error() string { return e.Reason }

// Role is what a column is used for.
type Role uint8

// The roles.
const (
	Skipped Role = iota
	Time
	Metric
	Label
	Value
)

func (r Role) String() string {
	if r > Value {
		return "unknown"
	}
	return [...]string{"skipped", "time", "metric", "label", "value"}[r]
}

// Column says how one column is read.
type Column struct {
	Header string
	Role   Role
	Name   string     // of the label, or of the metric unless a column gives it
	Kind   tsink.Kind // of a value
	Note   string     // for people: a unit, or why it has this role

	decimal byte
	unit    string
	labels  tsink.Labels          // from the header
	kinds   map[uint64]tsink.Kind // of the series that are not of Kind
}

// Layout is how a file is read. Its fields are for showing, not for changing.
type Layout struct {
	Separator  byte
	HeaderLine int // or NoHeader
	Encoding   string
	Decimal    byte   // that of most columns
	Times      string // for people: how the time is read
	Columns    []Column
	Rows       int64
	// Exported marks the output of a Writer, whose cells are taken as they are.
	Exported bool
	// Notes are for people: what was guessed, and which lines are passed over.
	Notes []string

	source     Source
	header     []string     // as the file has it
	names      []string     // of the columns, which further headers may add to
	timeName   string       // by which a further header is known
	across     []int        // the cells of the header that are times
	spans      map[int]bool // the columns of intervals
	ragged     bool
	absent     []string
	dataLine   int
	footerLine int
	seed       maphash.Seed
	clock      clock
}
