package events

import (
	"context"
	"iter"
	"slices"
	"time"
)

// Query selects events of one type. With Aggregates it gives a row for each group, in
// the order of its bucket and its By fields, nulls first. Without, it gives a row for
// each event, by time and then by arrival.
type Query struct {
	Type         string
	Context      string    // empty: all
	Since, Until time.Time // Since is included and Until is not; zero: open
	Where        Condition

	Return []string // the fields after timestamp and context; empty: all

	Aggregates []Aggregate
	By         []string
	Per        Bucket

	Descending bool
	Limit      int  // rows; zero: all
	NoIndexes  bool // read every zone
}

// Op is the operator of a Condition.
type Op uint8

// The operators.
const (
	Equal Op = iota + 1
	NotEqual
	Less
	LessEqual
	Greater
	GreaterEqual
	In
	IsNull
	opAnd
	opOr
	opNot
)

// Condition is a test of an event. As in SQL, a comparison with a missing value is
// neither true nor false. The zero value accepts every event.
type Condition struct {
	op     Op
	field  string
	values []any
	of     []Condition
}

// Compare tests a field against one value, against several for In, or none for IsNull.
// Values take the forms that a payload's do.
func Compare(field string, op Op, values ...any) Condition {
	return Condition{op: op, field: field, values: slices.Clone(values)}
}

// And holds if all its conditions do.
func And(first Condition, more ...Condition) Condition { return combine(opAnd, first, more) }

// Or holds if one of its conditions does.
func Or(first Condition, more ...Condition) Condition { return combine(opOr, first, more) }

// Not holds if c is false.
func Not(c Condition) Condition { return Condition{op: opNot, of: []Condition{c}} }

func combine(op Op, first Condition, more []Condition) Condition {
	all := append([]Condition{first}, more...)
	of := slices.DeleteFunc(all, func(c Condition) bool { return c.op == 0 })
	switch {
	case len(of) == 0 || op == opOr && len(of) < len(all):
		return Condition{}
	case len(of) == 1:
		return of[0]
	}
	return Condition{op: op, of: of}
}

// Func is an aggregate function.
type Func uint8

// The functions. They pass over nulls, and all but Count give null for no values.
const (
	Count Func = iota + 1
	Sum
	Min
	Max
	Avg
)

// Aggregate is a function of a field. Count without a field counts events.
type Aggregate struct {
	Func  Func
	Field string
}

// Bucket groups events by time, in UTC. At most one of its fields is set.
type Bucket struct {
	Every  time.Duration // counted from 1970, but whole weeks start on a Monday
	Months int           // counted from January of the year 0
}

const week = 7 * 24 * time.Hour

// start returns the start of the bucket that holds t, or the least time if that is earlier.
func (b Bucket) start(t int64) int64 {
	if b.Months > 0 {
		year, month, _ := time.Unix(0, t).UTC().Date()
		months := (year*12 + int(month) - 1) / b.Months * b.Months
		if at, err := nanos(time.Date(months/12, time.Month(months%12+1), 1, 0, 0, 0, 0, time.UTC)); err == nil {
			return at
		}
		return minTime.UnixNano()
	}
	every := int64(b.Every)
	past := t % every
	if b.Every%week == 0 {
		past = (past - int64(4*24*time.Hour)) % every
	}
	if past < 0 {
		past += every
	}
	if t-past > t {
		return minTime.UnixNano()
	}
	return max(t-past, minTime.UnixNano())
}

// Result is the answer to a query or a statement.
type Result struct {
	Columns []Field
	// Rows yields the rows, or one error and no more. It reuses the slice.
	Rows iter.Seq2[[]Value, error]
	// Message says what a statement did, or sums up a plan.
	Message string
}

// Collect returns all the rows.
func (r *Result) Collect() ([][]Value, error) {
	var rows [][]Value
	for row, err := range r.Rows {
		if err != nil {
			return nil, err
		}
		rows = append(rows, slices.Clone(row))
	}
	return rows, nil
}

// newResult makes a result whose rows come from produce. They are cut to the columns,
// since a type may have gained fields by the time they are read.
func newResult(columns []Field, produce func(emit func([]Value) bool) error) *Result {
	return &Result{Columns: Schema{Fields: columns}.clone().Fields, Rows: func(yield func([]Value, error) bool) {
		if err := produce(func(row []Value) bool { return yield(row[:len(columns)], nil) }); err != nil {
			yield(nil, err)
		}
	}}
}

// Query checks q and returns its result, whose rows are read as they are ranged over.
func (s *Store) Query(ctx context.Context, q Query) (*Result, error) {
	p, err := s.state.Load().bind(q)
	if err != nil {
		return nil, err
	}
	return newResult(p.output, func(emit func([]Value) bool) error {
		v, err := s.view()
		if err != nil {
			return err
		}
		defer v.release()
		p, err := v.bind(p.Query)
		if err != nil {
			return err
		}
		sources, err := v.sources(p, nil)
		if err != nil {
			return err
		} else if len(p.Aggregates) == 0 {
			return p.emitRows(ctx, sources, emit)
		}
		g, err := p.aggregate(ctx, sources, false)
		if err != nil {
			return err
		}
		return g.emit(g.sorted(), emit)
	}), nil
}
