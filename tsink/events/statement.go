package events

import (
	"context"
	"slices"
)

// Statement is a parsed statement of the command language. It may be run many times.
type Statement struct {
	verb   string
	name   string
	schema Schema
	event  Event
	query  Query
	keep   Keep
}

// Verb returns the statement's first word, in capitals.
func (st *Statement) Verb() string { return st.verb }

// Writes reports whether the statement changes the store.
func (st *Statement) Writes() bool {
	return slices.Contains([]string{"DEFINE", "STORE", "REMEMBER", "FORGET"}, st.verb)
}

// Query returns the query of a QUERY, EXPLAIN or REMEMBER statement.
func (st *Statement) Query() Query { return st.query }

// Exec parses and runs one statement.
func (s *Store) Exec(ctx context.Context, text string) (*Result, error) {
	st, err := Parse(text)
	if err != nil {
		return nil, err
	}
	return s.Run(ctx, st)
}

// Run runs a statement. One that writes has done so on return, and its result has only
// a Message.
func (s *Store) Run(ctx context.Context, st *Statement) (*Result, error) {
	if s.closed.Load() {
		return nil, ErrClosed
	}
	switch st.verb {
	case "DEFINE":
		return done("defined "+st.schema.Name, s.Define(ctx, st.schema))
	case "STORE":
		return done("stored 1 event", s.Append(ctx, st.event))
	case "REMEMBER":
		return done("remembered "+st.name, s.Remember(ctx, st.name, st.query, st.keep))
	case "FORGET":
		return done("forgot "+st.name, s.Forget(ctx, st.name))
	case "QUERY":
		return s.Query(ctx, st.query)
	case "SHOW":
		return s.Show(ctx, st.name)
	case "EXPLAIN":
		return s.explainResult(ctx, st.query)
	case "REPLAY":
		return s.replayResult(ctx, st.query)
	case "LIST":
		if st.name == "TYPES" {
			return s.listTypes(), nil
		}
		return s.listRemembered(), nil
	}
	return nil, invalid("the statement did not come from Parse")
}

func done(message string, err error) (*Result, error) {
	if err != nil {
		return nil, err
	}
	return table(message, nil, nil), nil
}

func table(message string, columns []Field, rows [][]Value) *Result {
	r := newResult(columns, func(emit func([]Value) bool) error {
		slices.Values(rows)(emit)
		return nil
	})
	r.Message = message
	return r
}

func (s *Store) explainResult(ctx context.Context, q Query) (*Result, error) {
	p, err := s.Explain(ctx, q)
	if err != nil {
		return nil, err
	}
	var rows [][]Value
	for _, step := range p.Steps {
		rows = append(rows, []Value{textValue(step.Predicate), textValue(step.Strategy), intValue(int64(step.Zones)), intValue(int64(step.Skipped))})
	}
	columns := []Field{{Name: "predicate", Type: String}, {Name: "strategy", Type: String}, {Name: "zones", Type: Int}, {Name: "skipped", Type: Int}}
	return table(p.String(), columns, rows), nil
}

func (s *Store) replayResult(ctx context.Context, q Query) (*Result, error) {
	sel := Selection{Type: q.Type, Context: q.Context, Since: q.Since, Until: q.Until}
	if _, err := s.state.Load().selectedTypes(sel); err != nil {
		return nil, err
	}
	columns := []Field{{Name: timeField, Type: Datetime}, {Name: contextField, Type: String}, {Name: "type", Type: String}, {Name: "payload", Type: String}}
	return newResult(columns, func(emit func([]Value) bool) error {
		n := 0
		for e, err := range s.Replay(ctx, sel) {
			if n++; err != nil || !emit([]Value{timeValue(e.Time.UnixNano()), textValue(e.Context), textValue(e.Type), textValue(jsonText(e.Payload))}) || n == q.Limit {
				return err
			}
		}
		return nil
	}), nil
}

func (s *Store) listTypes() *Result {
	var rows [][]Value
	stats, schemas := s.Stats(), s.Schemas() // in this order, as types are only added
	for i, t := range stats.Types {
		rows = append(rows, []Value{textValue(t.Name), intValue(t.Events), textValue(join(schemas[i].Fields, Field.String))})
	}
	return table("", []Field{{Name: "type", Type: String}, {Name: "events", Type: Int}, {Name: "fields", Type: String}}, rows)
}

func (s *Store) listRemembered() *Result {
	var rows [][]Value
	for _, r := range s.Remembered() {
		row := []Value{textValue(r.Name), textValue(r.Query), {}, {}, intValue(r.Rows), intValue(r.Bytes)}
		if r.Keep.Rows > 0 {
			row[2] = intValue(int64(r.Keep.Rows))
		}
		if r.Keep.Age > 0 {
			row[3] = textValue(formatDuration(r.Keep.Age))
		}
		rows = append(rows, row)
	}
	return table("", []Field{
		{Name: "name", Type: String}, {Name: "query", Type: String},
		{Name: "keep_rows", Type: Int, Optional: true}, {Name: "keep_age", Type: String, Optional: true},
		{Name: "stored_rows", Type: Int}, {Name: "bytes", Type: Int},
	}, rows)
}
