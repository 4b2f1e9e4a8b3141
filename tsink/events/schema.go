package events

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// Type is the type of a field.
type Type uint8

// The types. A Float is finite, a String is UTF-8, and a Datetime has nanoseconds and
// lies in the years 1678 to 2261.
const (
	String Type = iota + 1
	Int
	Float
	Bool
	Enum
	Datetime
)

var typeNames = []string{"null", "string", "int", "float", "bool", "enum", "datetime"}

// String returns the name of the type.
func (t Type) String() string {
	if int(t) >= len(typeNames) {
		return fmt.Sprintf("type(%d)", uint8(t))
	}
	return typeNames[t]
}

// MarshalText returns the name of the type.
func (t Type) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads the name of a type.
func (t *Type) UnmarshalText(text []byte) error {
	i := slices.Index(typeNames, strings.ToLower(string(text)))
	if i < 1 {
		return invalid("unknown type %q; the types are %s", text, strings.Join(typeNames[1:], ", "))
	}
	*t = Type(i)
	return nil
}

func (t Type) kind() column.Kind {
	switch t {
	case String, Enum:
		return column.Text
	case Float:
		return column.Float
	}
	return column.Int
}

// Field is a field of an event type, or a column of a result.
type Field struct {
	Name     string   `json:"name"`
	Type     Type     `json:"type"`
	Optional bool     `json:"optional,omitempty"`
	Variants []string `json:"variants,omitempty"` // of an Enum
}

// String returns the field as DEFINE takes it.
func (f Field) String() string {
	s := quoteName(f.Name) + " " + f.Type.String()
	if f.Type == Enum {
		s += "(" + join(f.Variants, quoteText) + ")"
	}
	if f.Optional {
		s += " optional"
	}
	return s
}

// Schema is an event type. Every event also has the fields "timestamp" and "context".
type Schema struct {
	Name   string  `json:"name"`
	Fields []Field `json:"fields"`
}

// String returns the DEFINE statement.
func (s Schema) String() string {
	return "DEFINE " + quoteName(s.Name) + " (" + join(s.Fields, Field.String) + ")"
}

func (s Schema) clone() Schema {
	s.Fields = append([]Field{}, s.Fields...) // not nil, which JSON would show as null
	for i := range s.Fields {
		s.Fields[i].Variants = slices.Clone(s.Fields[i].Variants)
	}
	return s
}

const (
	timeField    = "timestamp"
	contextField = "context"

	maxName     = 256
	maxFields   = 1024
	maxVariants = 1024
	maxTypes    = 4096
	maxResults  = 1024 // remembered queries
	maxContext  = 1024
	maxText     = 64 << 10
)

func checkName(what, name string) error {
	switch {
	case name == "":
		return invalid("the name of %s is empty", what)
	case len(name) > maxName:
		return invalid("the name of %s has %d bytes, and %d is the most", what, len(name), maxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return invalid("the name %q of %s is not printable UTF-8", name, what)
	}
	return nil
}

func (f Field) check() error {
	if err := checkName("a field", f.Name); err != nil {
		return err
	}
	switch {
	case f.Name == timeField || f.Name == contextField:
		return invalid("field %q: every event has it already", f.Name)
	case f.Type < String || f.Type > Datetime:
		return invalid("field %q has no valid type", f.Name)
	case f.Type != Enum && len(f.Variants) > 0:
		return invalid("field %q: only an enum has variants", f.Name)
	case f.Type == Enum && (len(f.Variants) == 0 || len(f.Variants) > maxVariants):
		return invalid("field %q: an enum has 1 to %d variants, not %d", f.Name, maxVariants, len(f.Variants))
	}
	for i, v := range f.Variants {
		if err := checkName(fmt.Sprintf("a variant of %q", f.Name), v); err != nil {
			return err
		} else if slices.Contains(f.Variants[:i], v) {
			return invalid("field %q: the variant %q is there twice", f.Name, v)
		}
	}
	return nil
}

func (s Schema) check() error {
	if err := checkName("an event type", s.Name); err != nil {
		return err
	}
	if len(s.Fields) > maxFields {
		return invalid("%s has %d fields, and %d is the most", s.Name, len(s.Fields), maxFields)
	}
	seen := map[string]bool{}
	for _, f := range s.Fields {
		if err := f.check(); err != nil {
			return err
		} else if seen[f.Name] {
			return invalid("field %q is there twice", f.Name)
		}
		seen[f.Name] = true
	}
	return nil
}

// widen returns s with what more adds to it, provided that stored events stay valid.
func (s Schema) widen(more Schema) (Schema, error) {
	s = s.clone()
	for _, f := range more.Fields {
		i := slices.IndexFunc(s.Fields, func(old Field) bool { return old.Name == f.Name })
		if i < 0 && !f.Optional {
			return s, invalid("field %q is new to %s, so it must be optional", f.Name, s.Name)
		} else if i < 0 {
			s.Fields = append(s.Fields, f)
			continue
		}
		old := &s.Fields[i]
		if old.Type != f.Type {
			return s, invalid("field %q of %s has the type %s and cannot become %s", f.Name, s.Name, old.Type, f.Type)
		}
		old.Optional = old.Optional || f.Optional
		for _, v := range f.Variants {
			if !slices.Contains(old.Variants, v) {
				old.Variants = append(old.Variants, v)
			}
		}
	}
	return s, s.check()
}

// eventType is a schema laid out as columns. It never changes.
type eventType struct {
	Schema
	number   int
	columns  []Field
	kinds    []column.Kind
	byName   map[string]int
	variants []map[string]bool // for each field
}

func newEventType(number int, s Schema) *eventType {
	t := &eventType{Schema: s, number: number, byName: map[string]int{}}
	t.columns = append([]Field{{Name: timeField, Type: Datetime}, {Name: "(arrival)", Type: Int}, {Name: contextField, Type: String}}, s.Fields...)
	for c, f := range t.columns {
		t.kinds = append(t.kinds, f.Type.kind())
		if c != column.ID {
			t.byName[f.Name] = c
		}
	}
	for _, f := range s.Fields {
		set := map[string]bool{}
		for _, v := range f.Variants {
			set[v] = true
		}
		t.variants = append(t.variants, set)
	}
	return t
}

func (t *eventType) column(name string) (int, error) {
	c, ok := t.byName[name]
	if !ok {
		names := append([]Field{t.columns[column.Time]}, t.columns[column.Context:]...)
		return 0, invalid("%s has no field %.100q; it has %.500s", t.Name, name, join(names, func(f Field) string { return quoteName(f.Name) }))
	}
	return c, nil
}

// Define makes an event type, or widens one: it adds optional fields and variants, and
// makes fields optional. Nothing is ever taken away, so repeating a definition is safe.
func (s *Store) Define(ctx context.Context, schema Schema) error {
	return s.define(ctx, schema.clone())
}

// define takes over the schemas, and stores all or none.
func (s *Store) define(ctx context.Context, schemas ...Schema) error {
	for _, schema := range schemas {
		if err := cmp.Or(ctx.Err(), schema.check()); err != nil {
			return err
		}
	}
	return s.commit(nil, func(m *manifest) (err error) {
		for _, schema := range schemas {
			switch i := slices.IndexFunc(m.Types, func(t Schema) bool { return t.Name == schema.Name }); {
			case i >= 0:
				m.Types[i], err = m.Types[i].widen(schema)
			case len(m.Types) == maxTypes:
				err = invalid("the store has %d event types, which is the most", maxTypes)
			default:
				m.Types = append(m.Types, schema)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}, nil)
}

// Schemas lists the event types in the order they were defined.
func (s *Store) Schemas() []Schema {
	types := slices.Clone(s.state.Load().Types)
	for i := range types {
		types[i] = types[i].clone()
	}
	return types
}
