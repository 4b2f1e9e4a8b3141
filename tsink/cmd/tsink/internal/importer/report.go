package importer

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
)

// shown is how many lines of a file are listed for each kind of trouble.
const shown = 20

// listed is how many columns are named for each role.
const listed = 100

// faults gathers the refused and overwriting rows of one file.
type faults struct {
	refusals   []refusal // the first lines
	refused    int64
	overwrites []int // the first lines
	overwrote  int64
	more       bool // lines than in overwrites
}

type refusal struct {
	line int
	err  error
	rows int64
}

// refuse keeps the lowest lines: the store's refusals come a batch later than the reader's.
func (f *faults) refuse(line int, err error) {
	f.refused++
	i, found := slices.BinarySearchFunc(f.refusals, line, func(r refusal, line int) int { return cmp.Compare(r.line, line) })
	if found {
		f.refusals[i].rows++
	} else if i < shown {
		f.refusals = slices.Insert(f.refusals, i, refusal{line, err, 1})
		f.refusals = f.refusals[:min(len(f.refusals), shown)]
	}
}

func (f *faults) overwrite(line int) {
	f.overwrote++
	switch n := len(f.overwrites); {
	case n > 0 && f.overwrites[n-1] == line:
	case n < shown:
		f.overwrites = append(f.overwrites, line)
	default:
		f.more = true
	}
}

func (f *faults) report(w io.Writer, title string, explain func(error) string) {
	say := func(format string, args ...any) {
		fmt.Fprintln(w, render.Printable(title+": "+fmt.Sprintf(format, args...)))
	}
	rest := f.refused
	for _, r := range f.refusals {
		rest -= r.rows
		if r.rows == 1 {
			say("line %d: %s", r.line, explain(r.err))
		} else {
			say("line %d: %s; %s more refused on this line", r.line, explain(r.err), units.Count(r.rows-1))
		}
	}
	if rest > 0 {
		say("%s more refused", units.Count(rest))
	}
	if f.overwrote > 0 {
		var lines []string
		for _, line := range f.overwrites {
			lines = append(lines, strconv.Itoa(line))
		}
		if f.more {
			lines = append(lines, "and more")
		}
		say("%s overwritten by a later value for the same series and time, from line %s", units.Plural(f.overwrote, "point"), strings.Join(lines, ", "))
	}
}

// Describe writes how each file is read.
func (j *Job) Describe(w io.Writer) {
	for _, f := range j.files {
		facts := []string{string(f.format)}
		if f.Compression != "" {
			facts = append(facts, f.Compression)
		}
		var rows [][2]string
		if l := f.layout; f.format == jsonRecords {
			facts, rows = append(facts, f.encoding, units.Plural(l.Rows, "row")), roles(l)
		} else if l != nil {
			facts, rows = append(facts, dialect(l)...), roles(l)
		} else {
			facts = append(facts, f.encoding)
		}
		if f.tag.Name != "" {
			rows = append(rows, [2]string{"note", fmt.Sprintf("labelled %s=%q, as another file has the same series; --merge joins them", f.tag.Name, f.tag.Value)})
		}
		fmt.Fprintln(w, render.Printable(f.Title()+": "+strings.Join(facts, ", ")))
		for _, row := range rows {
			fmt.Fprintf(w, "  %-8s %s\n", row[0], render.Printable(row[1]))
		}
	}
}

func dialect(l *csv.Layout) []string {
	facts := []string{l.Encoding, fmt.Sprintf("separator %q", l.Separator)}
	if l.Decimal == ',' {
		facts = append(facts, "decimal comma")
	}
	if l.Exported {
		facts = append(facts, "as exported by tsink")
	}
	if l.HeaderLine == csv.NoHeader {
		facts = append(facts, "no header")
	} else {
		facts = append(facts, fmt.Sprintf("header on line %d", l.HeaderLine))
	}
	return append(facts, units.Plural(l.Rows, "row"))
}

func roles(l *csv.Layout) (rows [][2]string) {
	for _, role := range []csv.Role{csv.Time, csv.Metric, csv.Label, csv.Value, csv.Skipped} {
		var columns []string
		lastRemark := ""
		for i, c := range l.Columns {
			if c.Role != role {
				continue
			}
			name, remark := describeColumn(i, c)
			// Neighbours that are skipped for one reason give it once.
			if n := len(columns); role == csv.Skipped && n > 0 && remark == lastRemark {
				columns[n-1] = strings.TrimSuffix(columns[n-1], remark)
			}
			columns, lastRemark = append(columns, name+remark), remark
		}
		if more := len(columns) - listed; more > 1 {
			columns = append(columns[:listed], fmt.Sprintf("and %s more", units.Count(more)))
		}
		list := strings.Join(columns, ", ")
		if role == csv.Time {
			list += ": " + l.Times
		}
		if list != "" {
			rows = append(rows, [2]string{role.String(), list})
		}
	}
	for _, note := range l.Notes {
		rows = append(rows, [2]string{"note", note})
	}
	return rows
}

func describeColumn(i int, c csv.Column) (name, remark string) {
	s := c.Header
	if s == "" {
		s = fmt.Sprintf("column %d", i+1)
	} else if s != csv.CleanName(s) {
		s = strconv.Quote(s)
	}
	if c.Name != "" && c.Name != c.Header {
		s += " as " + c.Name
	}
	var notes []string
	if c.Kind != 0 && c.Kind != tsink.KindFloat {
		notes = append(notes, c.Kind.String())
	}
	if c.Note != "" {
		notes = append(notes, c.Note)
	}
	if len(notes) > 0 {
		remark = " (" + strings.Join(notes, ", ") + ")"
	}
	return s, remark
}

// Summarize writes the counts of the whole import. Call it once the store is
// closed, when they are durable.
func (j *Job) Summarize(w io.Writer) {
	s := j.summary
	about, atLeast := "", ""
	if s.Approximate {
		about, atLeast = "up to ", "at least "
	}
	fmt.Fprintf(w, "stored %s in %s%s series, %s%s overwritten, %s refused, in %v\n",
		units.Plural(s.Stored, "point"), about, units.Count(s.Series), atLeast, units.Count(s.Overwritten),
		units.Count(s.Refused), time.Since(j.began).Round(time.Millisecond))
	if s.Stored == 0 {
		return
	}
	fmt.Fprintf(w, "from %s to %s\n", units.Time(j.precision, s.First), units.Time(j.precision, s.Last))
	// Recent times in a unit a thousand times too fine fall in the first weeks of 1970.
	if first := j.precision.Time(s.First); s.First > 0 && first.Year() == 1970 && first.Month() == time.January && j.Options.TimeUnit == 0 {
		fmt.Fprintln(j.Stderr, "tsink: warning: there are times in January 1970; if the file counts in another unit, give --time-unit")
	}
}
