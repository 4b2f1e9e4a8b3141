package events

import (
	"context"
	"iter"
	"time"
)

// Selection picks whole events. The zero value picks all.
type Selection struct {
	Type, Context string    // empty: all
	Since, Until  time.Time // Since is included and Until is not; zero: open
}

// Replay yields the selected events, of all their types together, by time and then by
// arrival. They are the caller's to keep. An error is the last thing it yields.
func (s *Store) Replay(ctx context.Context, sel Selection) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		v, err := s.view()
		if err == nil {
			defer v.release()
			err = v.replay(ctx, sel, func(e Event) bool { return yield(e, nil) })
		}
		if err != nil {
			yield(Event{}, err)
		}
	}
}

func (st *state) selectedTypes(sel Selection) ([]*eventType, error) {
	if sel.Type == "" {
		return st.types, nil
	}
	t, err := st.eventType(sel.Type)
	return []*eventType{t}, err
}

func (v *view) replay(ctx context.Context, sel Selection, visit func(Event) bool) error {
	types, err := v.selectedTypes(sel)
	if err != nil {
		return err
	}
	var sources []source
	for _, t := range types {
		p, err := v.bind(Query{Type: t.Name, Context: sel.Context, Since: sel.Since, Until: sel.Until})
		if err != nil {
			return err
		}
		more, err := v.sources(p, nil)
		if err != nil {
			return err
		}
		sources = append(sources, more...)
	}
	return inOrder(ctx, sources, false, 0, v.queryBytes, func(c *cursor) bool {
		fields := c.plan.typ.Fields
		e := Event{Type: c.plan.Type, Time: c.value(0).Time(), Context: c.value(1).text, Payload: make(map[string]any, len(fields))}
		for i, f := range fields {
			if v := c.value(2 + i); v.typ != 0 {
				e.Payload[f.Name] = v.Any()
			}
		}
		return visit(e)
	})
}
