package eventfile

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink/events"
)

// Adopt reads the file by the types that the store has for its fields. It returns what
// the stored schema would have to gain to take every row.
func (p *Plan) Adopt(stored events.Schema) (gain events.Schema, err error) {
	gain.Name = stored.Name
	for _, c := range p.fields {
		i := slices.IndexFunc(stored.Fields, func(f events.Field) bool { return f.Name == c.field.Name })
		if i < 0 {
			c.field.Optional = true
			gain.Fields = append(gain.Fields, c.field)
			continue
		}
		old := stored.Fields[i]
		more := events.Field{Name: old.Name, Type: old.Type, Optional: old.Optional || c.field.Optional, Variants: slices.Clip(old.Variants)}
		if old.Type == events.Int && c.numbers().fractions > 0 {
			return gain, fmt.Errorf("column %q has fractions, but the field is an int; import under another --type", c.name)
		}
		for v := range c.distinct {
			if old.Type == events.Enum && !slices.Contains(old.Variants, v) {
				more.Variants = append(more.Variants, v)
			}
		}
		slices.Sort(more.Variants[len(old.Variants):])
		if more.Optional != old.Optional || len(more.Variants) > len(old.Variants) {
			gain.Fields = append(gain.Fields, more)
		}
		if c.field = more; c.cells > c.marks {
			if err := p.inferTimes(c); err != nil {
				return gain, err
			}
		}
	}
	for _, old := range stored.Fields {
		if !old.Optional && !slices.ContainsFunc(p.fields, func(c *column) bool { return c.field.Name == old.Name }) {
			old.Optional = true
			gain.Fields = append(gain.Fields, old)
		}
	}
	p.Schema = stored
	return gain, nil
}

// hasTime reports whether a row has a date in the column of the time, or may do without.
func (p *Plan) hasTime(r record) bool {
	for _, x := range r.cells {
		if p.columns[x.column] == p.time && !x.mark() {
			_, ok := p.time.date(x.text)
			return ok
		}
	}
	return !p.DefaultTime.IsZero() && !r.isTotal()
}

// CheckRepeatedHours reads the file once more if its times are in a zone, and fails unless it is clear
// what they mean when the clocks go back. It comes after Adopt and before Read.
func (p *Plan) CheckRepeatedHours() error {
	if p.Zone == nil || p.RepeatedHour > 0 {
		return nil
	} else if err := p.Read(func(int, events.Event, error) error { return nil }); err != nil {
		return err
	}
	for _, c := range p.columns {
		if ambiguous := c.repeats.finish(); ambiguous != nil {
			return fmt.Errorf("line %d, column %q: %q comes twice in %v, and the order of the rows does not tell which this is; give --repeated-hour first or second",
				ambiguous.line, c.name, ambiguous.text, p.Zone)
		}
	}
	return nil
}

// Read visits each row as an event, or with what is wrong with it.
func (p *Plan) Read(visit func(line int, e events.Event, fault error) error) error {
	inPayload := map[*column]bool{}
	for _, c := range p.fields {
		inPayload[c] = true
	}
	return p.each(func(r record) error {
		if p.totals > 0 && r.isTotal() && !p.hasTime(r) {
			return nil
		}
		e := events.Event{Type: p.Schema.Name, Context: p.Context, Time: p.DefaultTime, Payload: make(map[string]any, len(r.cells))}
		var when cell
		var clock string
		for i := 0; r.err == nil && i < len(r.cells); i++ {
			switch x, c := r.cells[i], p.columns[r.cells[i].column]; {
			case c == p.time:
				when = x
			case c == p.clock:
				if !x.mark() {
					clock = " " + x.text
				}
			case c == p.context:
				e.Context = cmp.Or(x.text, e.Context)
			case inPayload[c]:
				e.Payload[c.field.Name], r.err = c.value(x, r.line, &p.Options)
			}
		}
		if r.err == nil && when.text != "" && !when.mark() {
			var at any
			when.text += clock
			at, r.err = p.time.value(when, r.line, &p.Options)
			e.Time, _ = at.(time.Time)
		}
		if r.err == nil && e.Time.IsZero() {
			r.err = fmt.Errorf("column %q has no time", p.time.name)
		}
		return visit(r.line, e, r.err)
	})
}
