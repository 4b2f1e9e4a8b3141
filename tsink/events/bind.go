package events

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/index"
)

const (
	maxDepth   = 64  // of a condition
	maxOutputs = 256 // aggregates, and fields to group by
)

// plan is a query checked against a schema, in terms of columns.
type plan struct {
	Query
	typ    *eventType
	filter *test // an opAnd
	output []Field
	memory int64 // the limit in bytes, once it is bound to a view

	returned []int // for events: the column of each output
	by       []int
	folded   []int // the column of each aggregate, or -1
}

// test is a condition with its negations worked into the sets at its leaves, where a
// null never matches. That is SQL's logic without a third value.
type test struct {
	op     Op // opAnd, opOr, IsNull or In
	of     []*test
	column int
	probe  *index.Probe
	text   string // for a plan's reader
}

func (st *state) bind(q Query) (*plan, error) {
	t, err := st.eventType(q.Type)
	if err != nil {
		return nil, err
	}
	q.Return, q.Aggregates, q.By = slices.Clone(q.Return), slices.Clone(q.Aggregates), slices.Clone(q.By)
	p := &plan{Query: q, typ: t, filter: &test{op: opAnd}}
	if q.Limit < 0 {
		return nil, invalid("the limit is negative")
	}
	if err := p.bindFilter(); err != nil {
		return nil, err
	}
	if p.notBefore(st.Horizon, "retention"); len(q.Aggregates) > 0 {
		return p, p.bindAggregates()
	}
	return p, p.bindReturn()
}

// bind makes a plan that can be run.
func (v *view) bind(q Query) (*plan, error) {
	p, err := v.state.bind(q)
	if err != nil {
		return nil, err
	}
	p.memory = v.queryBytes
	return p, nil
}

func (p *plan) bindFilter() error {
	var all []Condition
	if p.Context != "" {
		all = append(all, Compare(contextField, Equal, p.Context))
	}
	if !p.Since.IsZero() {
		all = append(all, Compare(timeField, GreaterEqual, p.Since))
	}
	if !p.Until.IsZero() {
		all = append(all, Compare(timeField, Less, p.Until))
	}
	if p.Where.op == opAnd {
		all = append(all, p.Where.of...)
	} else if p.Where.op != 0 {
		all = append(all, p.Where)
	}
	for _, c := range all {
		t, err := p.typ.bindCondition(c, false, 0)
		if err != nil {
			return err
		}
		p.filter.of = append(p.filter.of, t)
	}
	return nil
}

// atLeast adds a lower bound on a built-in column, to be tested first.
func (p *plan) atLeast(c int, least int64, text string) {
	probe := index.NewProbe(column.Int, column.Set{intValue(least).key()})
	p.filter.of = slices.Insert(p.filter.of, 0, &test{op: In, column: c, probe: probe, text: text})
}

func (p *plan) notBefore(t int64, why string) {
	if t > math.MinInt64 {
		p.atLeast(column.Time, t, fmt.Sprintf("timestamp >= %s (%s)", timeValue(t).literal(), why))
	}
}

func (t *eventType) bindCondition(c Condition, negate bool, depth int) (*test, error) {
	switch {
	case depth > maxDepth:
		return nil, invalid("the condition is nested more than %d deep", maxDepth)
	case c.op == opNot && len(c.of) == 1:
		return t.bindCondition(c.of[0], !negate, depth+1)
	case (c.op == opAnd || c.op == opOr) && len(c.of) > 0:
		out := &test{op: opAnd}
		if (c.op == opOr) != negate {
			out.op = opOr
		}
		for _, part := range c.of {
			bound, err := t.bindCondition(part, negate, depth+1)
			if err != nil {
				return nil, err
			}
			out.of = append(out.of, bound)
		}
		return out, nil
	case c.op < Equal || c.op > IsNull:
		return nil, invalid("a condition has no valid operator")
	}
	col, err := t.column(c.field)
	if err != nil {
		return nil, err
	}
	set, err := matching(&t.columns[col], c.op, c.values)
	if err != nil {
		return nil, fmt.Errorf("field %q of %s: %w", c.field, t.Name, err)
	}
	out := &test{op: In, column: col, text: c.String()}
	if negate {
		set, out.text = set.Not(), "NOT "+out.text
	} else if c.op == IsNull {
		out.op = IsNull
	}
	out.probe = index.NewProbe(t.kinds[col], set)
	return out, nil
}

// matching returns the values of a field that pass a comparison.
func matching(f *Field, op Op, values []any) (column.Set, error) {
	if n := len(values); op == IsNull && n != 0 || op == In && n == 0 || op < In && n != 1 {
		return nil, invalid("%s cannot take %d values", opNames[op], n)
	}
	keys := make([]column.Key, len(values))
	for i, x := range values {
		v, err := operand(x, f.Type)
		if err == nil && f.Type == Int && v.typ == Float && v.Float() < -1<<63 {
			// No key is below the least integer, so this one stands in, from above them all.
			v, op = floatValue(1<<63), mirrored(op)
		}
		if err == nil {
			keys[i], err = literalKey(f, v)
		}
		if err != nil {
			return nil, err
		} else if f.Type == Enum && (op <= NotEqual || op == In) && !slices.Contains(f.Variants, v.text) {
			return nil, notVariant(v.text, f)
		}
	}
	switch op {
	case NotEqual:
		return column.Points(keys...).Not(), nil
	case Less:
		return column.Set{keys[0]}.Not(), nil
	case LessEqual:
		return column.Set{keys[0].Next()}.Not(), nil
	case Greater:
		return column.Set{keys[0].Next()}, nil
	case GreaterEqual:
		return column.Set{keys[0]}, nil
	}
	return column.Points(keys...), nil
}

// mirrored returns the operator that holds with its sides swapped.
func mirrored(op Op) Op {
	switch op {
	case Less, LessEqual:
		return op + Greater - Less
	case Greater, GreaterEqual:
		return op - Greater + Less
	}
	return op
}

func literalKey(f *Field, v Value) (column.Key, error) {
	if v.typ == 0 {
		return column.Key{}, invalid("nothing compares with null; use IS NULL")
	}
	if f.Type == Int && v.typ == Float {
		if v.Float() >= 1<<63 {
			return column.Key{Num: math.MaxUint64, Text: "\x01"}, nil // above every integer
		}
		whole := math.Floor(v.Float())
		k := intValue(int64(whole)).key()
		if whole != v.Float() {
			k.Text = "\x01" // between two integers
		}
		return k, nil
	}
	if f.Type == Float && v.typ == Int {
		k, near := floatValue(v.Float()).key(), v.Float()
		if near >= 1<<63 || int64(near) > v.Int() {
			k.Num, k.Text = k.Num-1, "\x01" // between two floats
		} else if int64(near) < v.Int() {
			k.Text = "\x01"
		}
		return k, nil
	}
	v, err := v.as(f.Type)
	return v.key(), err
}

func (p *plan) bindReturn() error {
	if len(p.By) > 0 || p.Per != (Bucket{}) {
		return invalid("BY and PER need an aggregate, such as COUNT")
	}
	p.returned = []int{column.Time, column.Context}
	for _, name := range p.Return {
		c, err := p.typ.column(name)
		if err != nil {
			return err
		} else if !slices.Contains(p.returned, c) {
			p.returned = append(p.returned, c)
		}
	}
	for c := column.Fields; len(p.Return) == 0 && c < len(p.typ.columns); c++ {
		p.returned = append(p.returned, c)
	}
	for _, c := range p.returned {
		p.output = append(p.output, p.typ.columns[c])
	}
	return nil
}

func (p *plan) bindAggregates() error {
	switch per := p.Per; {
	case len(p.Return) > 0:
		return invalid("a query has RETURN or aggregates, not both; BY gives the fields of a group")
	case len(p.Aggregates) > maxOutputs || len(p.By) > maxOutputs:
		return invalid("a query has at most %d aggregates and as many fields to group by", maxOutputs)
	case per.Every < 0 || per.Every > 100*365*24*time.Hour || per.Months < 0 || per.Months > 1200 || per.Every > 0 && per.Months > 0:
		return invalid("a bucket is a duration or a number of months, of at most 100 years")
	case per != Bucket{}:
		p.output = append(p.output, Field{Name: "bucket", Type: Datetime})
	}
	for _, name := range p.By {
		c, err := p.typ.column(name)
		if err != nil {
			return err
		}
		p.by, p.output = append(p.by, c), append(p.output, p.typ.columns[c])
	}
	for _, a := range p.Aggregates {
		c, out, err := p.typ.bindAggregate(a)
		if err != nil {
			return err
		}
		p.folded, p.output = append(p.folded, c), append(p.output, out)
	}
	distinguish(p.output)
	return nil
}

// distinguish numbers the columns whose name an earlier one has, such as the COUNT beside a
// field called count: as keys of a JSON object, one would hide the other.
func distinguish(columns []Field) {
	uses := map[string]int{}
	for i := range columns {
		base := columns[i].Name
		for uses[columns[i].Name] > 0 {
			uses[base]++
			columns[i].Name = fmt.Sprint(base, "_", uses[base])
		}
		uses[columns[i].Name] = 1
	}
}

func (t *eventType) bindAggregate(a Aggregate) (c int, out Field, err error) {
	if a.Func < Count || a.Func > Avg {
		return 0, out, invalid("an aggregate has no valid function")
	} else if a == (Aggregate{Func: Count}) {
		return -1, Field{Name: "count", Type: Int}, nil
	}
	if c, err = t.column(a.Field); err != nil {
		return 0, out, err
	}
	out = t.columns[c]
	if (a.Func == Sum || a.Func == Avg) && out.Type != Int && out.Type != Float && out.Type != Bool {
		return 0, out, invalid("%s needs numbers, and field %q has the type %s", funcNames[a.Func], a.Field, out.Type)
	}
	out.Name, out.Optional = funcNames[a.Func]+"("+a.Field+")", a.Func != Count
	switch {
	case a.Func == Count || a.Func == Sum && out.Type == Bool:
		out.Type, out.Variants = Int, nil
	case a.Func == Avg:
		out.Type = Float
	}
	return c, out, nil
}
