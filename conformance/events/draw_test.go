package events

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink/events"
)

var (
	narrow = events.Schema{Name: "sale", Fields: []events.Field{
		{Name: "serial", Type: events.Int},
		{Name: "plan", Type: events.Enum, Variants: []string{"pro", "free", "team", "rare"}},
		{Name: "price", Type: events.Float, Optional: true},
		{Name: "seats", Type: events.Int, Optional: true},
		{Name: "paid", Type: events.Bool},
		{Name: "a note", Type: events.String, Optional: true},
	}}
	wide  = events.Schema{Name: "sale", Fields: append(slices.Clip(narrow.Fields), events.Field{Name: "due", Type: events.Datetime, Optional: true})}
	alarm = events.Schema{Name: "alarm", Fields: narrow.Fields[:2]}
)

// drawer makes events and questions. Values drift, cluster and have outliers, so that
// every index has zones to skip.
type drawer struct {
	*rand.Rand
	schema events.Schema
	now    time.Time
	serial int64
}

func newDrawer(seed uint64) *drawer {
	// The times cross 1970, where rounding down and rounding to zero part ways.
	return &drawer{Rand: rand.New(rand.NewPCG(seed, 9)), schema: narrow, now: time.Date(1969, 12, 29, 0, 0, 0, 0, time.UTC)}
}

func pick[T any](d *drawer, from ...T) T { return from[d.IntN(len(from))] }

func (d *drawer) value(field string) any {
	rare := d.IntN(20) == 0
	switch field {
	case "timestamp", "due":
		if rare {
			return d.now.Add(-time.Duration(d.IntN(2000)) * time.Hour)
		}
		return d.now.Add(pick(d, 0, 0, 1, -1, -time.Minute, -5*time.Hour))
	case "context":
		return fmt.Sprint("user-", d.IntN(pick(d, 3, 40)))
	case "serial":
		return d.Int64N(d.serial + 1)
	case "plan":
		return narrow.Fields[1].Variants[d.IntN(pick(d, 1, 2, 2, 3, 3, 4))]
	case "price":
		if rare {
			return pick(d, 0, math.Copysign(0, -1), 1e300, -1e300, 1e-300, 1e17)
		}
		return float64(d.IntN(300)-50) / 10
	case "seats":
		if rare {
			return pick[int64](d, 1<<52, -1<<52, 70000)
		}
		return d.serial/50 + d.Int64N(5) - 3
	case "paid":
		return !rare
	}
	return pick(d, "", "", "\x00", "é\"'\\", strings.Repeat("long", 20)) + pick(d, "", fmt.Sprint(d.IntN(30)))
}

func (d *drawer) events(n int) []events.Event {
	batch := make([]events.Event, n)
	for i := range batch {
		d.now = d.now.Add(pick(d, 0, 0, time.Second, 20*time.Minute, 3*time.Hour))
		d.serial++
		schema := pick(d, d.schema, d.schema, d.schema, d.schema, alarm)
		e := events.Event{Type: schema.Name, Context: d.value("context").(string), Time: d.value("timestamp").(time.Time), Payload: map[string]any{}}
		for _, f := range schema.Fields {
			if !f.Optional || d.IntN(4) > 0 && d.serial/40%5 > 0 {
				e.Payload[f.Name] = d.value(f.Name)
			}
		}
		e.Payload["serial"] = d.serial
		batch[i] = e
	}
	return batch
}

func (d *drawer) field() string {
	if d.IntN(4) == 0 {
		return pick(d, "timestamp", "context")
	}
	return pick(d, d.schema.Fields...).Name
}

// literal is a value that some event has, or one near it.
func (d *drawer) literal(field string, seen []events.Event) any {
	x := d.value(field)
	if len(seen) > 0 {
		if stored := fieldOf(pick(d, seen...), field); stored != nil && d.IntN(4) > 0 {
			x = stored
		}
	}
	if n, ok := x.(int64); ok && d.IntN(5) == 0 {
		return pick[any](d, float64(n), float64(n)+0.5, int64(math.MinInt64), int64(math.MaxInt64))
	}
	return x
}

func (d *drawer) condition(depth int, seen []events.Event) (events.Condition, func(events.Event) truth) {
	if kind := d.IntN(6); depth > 0 && kind < 3 {
		a, f := d.condition(depth-1, seen)
		b, g := d.condition(depth-1, seen)
		switch kind {
		case 0:
			return events.And(a, b), func(e events.Event) truth { return min(f(e), g(e)) }
		case 1:
			return events.Or(a, b), func(e events.Event) truth { return max(f(e), g(e)) }
		}
		return events.Not(a), func(e events.Event) truth { return yes - f(e) }
	}
	field, op := d.field(), events.Equal+events.Op(d.IntN(8))
	values := []any{d.literal(field, seen)}
	switch op {
	case events.In:
		values = append(values, d.literal(field, seen), d.literal(field, seen))
	case events.IsNull:
		values = nil
	}
	return events.Compare(field, op, values...), func(e events.Event) truth {
		x := fieldOf(e, field)
		if x == nil {
			return map[bool]truth{true: yes, false: unknown}[op == events.IsNull]
		}
		for _, v := range values {
			if c := compare(x, v); []bool{c == 0, c != 0, c < 0, c <= 0, c > 0, c >= 0, c == 0}[op-events.Equal] {
				return yes
			}
		}
		return no
	}
}

func (d *drawer) question(seen []events.Event) question {
	q := question{Query: events.Query{Type: "sale", Descending: d.IntN(4) == 0, Limit: pick(d, 0, 0, 0, 1, 7)}}
	if d.IntN(5) == 0 {
		q.Context = d.value("context").(string)
	}
	if d.IntN(4) == 0 {
		q.Since = d.literal("timestamp", seen).(time.Time)
	}
	if d.IntN(6) == 0 {
		q.Until = d.literal("timestamp", seen).(time.Time)
	}
	if d.IntN(6) > 0 {
		q.Where, q.holds = d.condition(3, seen)
	}
	if d.IntN(2) == 0 {
		q.Return = pick(d, nil, []string{"seats"}, []string{"a note", "serial"})
		return q
	}
	for range 1 + d.IntN(3) {
		q.Aggregates = append(q.Aggregates, pick(d,
			events.Aggregate{Func: events.Count},
			events.Aggregate{Func: pick(d, events.Count, events.Min, events.Max), Field: d.field()},
			events.Aggregate{Func: pick(d, events.Sum, events.Avg), Field: pick(d, "price", "seats", "paid")}))
	}
	for range d.IntN(3) {
		q.By = append(q.By, d.field())
	}
	if d.IntN(2) == 0 {
		q.Per = pick(d, events.Bucket{Every: pick(d, time.Second, time.Hour, 24*time.Hour, 7*24*time.Hour)}, events.Bucket{Months: pick(d, 1, 3)})
	}
	return q
}
