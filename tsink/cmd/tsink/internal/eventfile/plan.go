package eventfile

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/source"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// Options decide what a file leaves open. The zero value decides nothing.
type Options struct {
	Type                      string // of the events; empty: the file's name
	TimeColumn, ContextColumn string
	Context                   string    // of all events, or of those without one
	DefaultTime               time.Time // of events without one
	Skip                      []string
	Encoding                  string
	Dialect                   table.Dialect
	Decimal                   byte
	DateOrder                 csv.DateOrder
	TimeUnit                  time.Duration
	Zone                      *time.Location // nil: UTC
	RepeatedHour              int            // 1 or 2: which pass of one that the zone repeats
}

// Plan says how a file is read.
type Plan struct {
	Options
	Schema events.Schema
	Notes  []string // what was found, and assumed

	source  *source.Source
	shape   *table.Shape // nil for JSON Lines
	spread  bool         // JSON whose objects are in an array, or take several lines
	width   int          // the cells that a row must have
	columns []*column
	members map[memberKey]int
	taken   map[string]bool
	census  text.Census
	rows    int
	totals  int

	time, clock, context *column
	fields               []*column
}

// InferSchema reads all of a file, and proposes a schema for it.
func InferSchema(src *source.Source, o Options) (*Plan, error) {
	p, err := inferSchema(src, o, nil)
	if err != nil || p.time == nil || p.time.epoch > 0 || p.time.dates.all+p.time.dates.compact == p.rows {
		return p, err
	}
	// Rows that will not be stored for want of a time, such as totals, must not shape the type.
	o.TimeColumn = p.time.name
	again, err := inferSchema(src, o, p)
	if err == nil && again.totals > 0 {
		again.note("passed over %s of totals", units.Plural(again.totals, "row"))
	}
	return again, err
}

// inferSchema leaves out the rows in which an earlier one, if there is one, finds no time.
func inferSchema(src *source.Source, o Options, earlier *Plan) (*Plan, error) {
	p := &Plan{Options: o, source: src, members: map[memberKey]int{}, taken: map[string]bool{}}
	if err := p.open(p.sniff); err != nil {
		return nil, err
	}
	if p.shape != nil {
		p.width = p.usualWidth()
	}
	var firstFault error
	err := p.each(func(r record) error {
		if r.err != nil {
			firstFault = cmp.Or(firstFault, fmt.Errorf("line %d: %w", r.line, r.err))
			return nil
		}
		if earlier != nil && !earlier.hasTime(r) {
			if r.isTotal() {
				p.totals++
			}
			return nil
		}
		for _, x := range r.cells {
			p.columns[x.column].observe(x, r.line)
		}
		p.rows++
		return nil
	})
	if page, unknown := p.census.CodePage(); o.Encoding == "" && page != "" {
		o.Encoding = page
		if p, err = inferSchema(src, o, earlier); err == nil {
			p.note("the text is not UTF-8; %s is a guess, so check names with accents", page)
		}
		return p, err
	} else if err = cmp.Or(unknown, err); err != nil {
		return nil, err
	} else if p.rows == 0 {
		return nil, cmp.Or(firstFault, errors.New("the file has no rows of data"))
	}
	return p, p.decide()
}

// usualWidth finds rows that were cut off, unless the file's writer leaves out empty
// cells at the end as a habit.
func (p *Plan) usualWidth() int {
	width := len(p.columns)
	for _, row := range p.shape.Sample[:max(len(p.shape.Sample)-1, 0)] {
		width = min(width, len(row))
	}
	return width
}

func (p *Plan) note(format string, args ...any) {
	p.Notes = append(p.Notes, fmt.Sprintf(format, args...))
}

func (p *Plan) find(name string) (*column, error) {
	var names []string
	for _, c := range p.columns {
		if names = append(names, c.name); c.name == name {
			return c, nil
		}
	}
	return nil, fmt.Errorf("there is no column %q; there are %.500q", name, names)
}

func (p *Plan) decide() error {
	p.fields = slices.DeleteFunc(slices.Clone(p.columns), func(c *column) bool { return c.unnamed && c.cells == 0 })
	for _, name := range p.Skip {
		c, err := p.find(name)
		if err != nil {
			return err
		}
		p.take(c)
	}
	for _, c := range p.fields {
		if err := p.inferDecimal(c); err != nil {
			return err
		}
		c.propose(p.rows)
	}
	stem, _ := p.source.Split()
	if p.Type == "" && p.source.Path == source.Stdin {
		return errors.New("name the events of standard input with --type")
	}
	p.Schema.Name = cmp.Or(p.Type, filepath.Base(stem))
	if err := cmp.Or(p.findTime(), p.findContext()); err != nil {
		return err
	}
	p.taken["timestamp"], p.taken["context"] = true, true
	for _, c := range p.fields {
		if c.name == "timestamp" || c.name == "context" {
			c.field.Name = p.unusedName(c.name)
		}
		if err := p.inferTimes(c); err != nil {
			return err
		}
		p.noteGuesses(c)
		p.Schema.Fields = append(p.Schema.Fields, c.field)
	}
	return nil
}

// noteGuesses says what a user would not expect of a field, whose type cannot be changed later.
func (p *Plan) noteGuesses(c *column) {
	text := c.field.Type == events.String || c.field.Type == events.Enum
	if most := max(c.point.all, c.comma.all, c.dates.all, c.quotedNumbers); text && 2*most > c.cells && c.firstText != "" {
		p.note("%q is text because %s; to have another type, DEFINE it first", c.name, c.firstText)
	}
	if c.unit != "" && (c.field.Type == events.Int || c.field.Type == events.Float) {
		p.note("%q is in %s", c.name, c.unit)
	}
	if !text && c.firstFailed != "" {
		p.note("%q has no value where a formula failed, as with %s", c.name, c.firstFailed)
	}
	if c.field.Type == events.Float && c.numbers().rounded > 0 {
		p.note("%q is a float, which rounds its longest whole numbers", c.name)
	}
}

// take keeps a column out of the payload.
func (p *Plan) take(c *column) *column {
	p.fields = slices.DeleteFunc(p.fields, func(f *column) bool { return f == c })
	return c
}

// inferDecimal goes by the column, then by the other columns, then by the separator.
func (p *Plan) inferDecimal(c *column) error {
	onlyComma := func(c *column) bool { return c.every(c.comma.all) && c.point.all < c.comma.all }
	onlyPoint := func(c *column) bool { return c.every(c.point.all) && c.comma.all < c.point.all }
	comma, point := slices.ContainsFunc(p.fields, onlyComma), slices.ContainsFunc(p.fields, onlyPoint)
	switch {
	case p.Decimal != 0:
		c.useComma = p.Decimal == ','
	case c.twoWays == "" || !c.every(c.point.all) || !c.every(c.comma.all):
		c.useComma = c.comma.all > c.point.all
	case comma != point:
		c.useComma = comma
	case p.shape.Separator != ',' || strings.Contains(c.twoWays, ","):
		return fmt.Errorf("column %q: %q can be read two ways; give --decimal point or --decimal comma", c.name, c.twoWays)
	}
	return nil
}

// inferTimes finds how to read a column if it holds times.
func (p *Plan) inferTimes(c *column) error {
	if c.field.Type != events.Datetime {
		return nil
	}
	d := c.dates
	if c.epoch = p.TimeUnit; c.epoch == 0 && !c.every(d.compact) {
		c.epoch = c.epochUnit()
	}
	if c.order = p.DateOrder; c.order == 0 && d.monthFirst && !d.dayFirst {
		c.order = csv.MonthFirst
	}
	c.repeats = repeats{zone: p.Zone, hours: map[int64]*repeatedHour{}}
	if d.twoWays != "" && d.dayFirst == d.monthFirst && p.DateOrder == 0 {
		return fmt.Errorf("column %q: %q can be read two ways; give --date-order dmy or --date-order mdy", c.name, d.twoWays)
	} else if d.all == 0 && d.compact == 0 && c.epoch == 0 {
		return fmt.Errorf("column %q holds no dates; if it holds Unix times, give --time-unit s, ms, us or ns", c.name)
	}
	return nil
}

func (p *Plan) findTime() (err error) {
	// A few bad cells cost their rows, and not the column.
	timely := func(c *column) bool {
		return c.field.Type == events.Datetime || 2*c.dates.all > c.cells || 2*c.dates.compact > c.cells && table.NamesTime(c.name)
	}
	if p.TimeColumn != "" {
		p.time, err = p.find(p.TimeColumn)
	}
	for _, fits := range []func(*column) bool{
		func(c *column) bool {
			return timely(c) && slices.Contains([]string{"timestamp", "time"}, strings.ToLower(c.name))
		},
		func(c *column) bool { return timely(c) && table.NamesTime(c.name) },
		func(c *column) bool { return timely(c) && c.dates.vague == 0 },
		timely,
		func(c *column) bool { return p.TimeUnit > 0 && table.NamesTime(c.name) },
	} {
		if i := slices.IndexFunc(p.fields, fits); p.time == nil && i >= 0 {
			p.time = p.fields[i]
		}
	}
	switch {
	case err != nil:
		return err
	case p.time == nil && p.DefaultTime.IsZero():
		if i := slices.IndexFunc(p.fields, func(c *column) bool { return table.NamesTime(c.name) }); i >= 0 {
			return fmt.Errorf("column %q holds no dates; save a spreadsheet's day numbers as dates, or give --time-unit, --time-column or --default-time", p.fields[i].name)
		}
		return errors.New("no column looks like the time; name one with --time-column, or give --default-time")
	case p.time == nil:
		return nil
	}
	p.take(p.time).field.Type = events.Datetime
	clock := slices.IndexFunc(p.fields, func(c *column) bool { return c.every(c.clocks) && table.NamesTime(c.name) })
	err = p.inferTimes(p.time)
	d := p.time.dates
	counted := d.all == 0 && p.time.epoch > 0
	if days := d.all > 0 || !counted && p.time.numbers().most < 1e8; clock >= 0 && days && d.timed == 0 {
		p.clock = p.take(p.fields[clock])
		if p.note("the time is %q with %q", p.time.name, p.clock.name); p.clock.clocks < p.rows {
			p.note("rows without a %q are at midnight", p.clock.name)
		}
	} else if counted {
		p.note("the time is %q, in units of %v since 1970", p.time.name, p.time.epoch)
	} else {
		p.note("the time is %q", p.time.name)
	}
	if p.Zone == nil && !counted && (d.local > 0 || d.compact > 0) {
		p.note("times without an offset are taken as UTC; --zone names another")
	}
	return err
}

var contextNames = strings.Fields("context user account customer device sensor session symbol host")

func (p *Plan) findContext() (err error) {
	if p.ContextColumn != "" {
		if p.context, err = p.find(p.ContextColumn); err != nil {
			return err
		}
	}
	for _, name := range contextNames {
		i := slices.IndexFunc(p.fields, func(c *column) bool {
			return c.cells == p.rows && strings.TrimSuffix(strings.Join(table.Words(c.name), ""), "id") == name
		})
		if i >= 0 && p.context == nil && p.Context == "" {
			p.context = p.fields[i]
		}
	}
	if p.context != nil {
		p.note("the context is %q", p.take(p.context).name)
	} else if p.Context == "" {
		p.Context = p.Schema.Name
		p.note("every context is %q; --context-column names a column for it", p.Context)
	}
	return nil
}
