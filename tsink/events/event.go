package events

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// Event is something that happened.
type Event struct {
	Type    string    `json:"type"`
	Context string    `json:"context"`            // whom or what it happened to
	Time    time.Time `json:"timestamp,omitzero"` // zero: when it is appended
	// Payload holds strings, numbers, bools and times. A Datetime may also be RFC 3339
	// text, a date or Unix seconds. Nil is the same as leaving a field out.
	Payload map[string]any `json:"payload"`
}

// UnmarshalJSON reads an event without rounding its integers, and refuses unknown
// keys. The timestamp may take any form of a Datetime.
func (e *Event) UnmarshalJSON(data []byte) error {
	var raw struct {
		Type, Context string
		Timestamp     any
		Payload       map[string]any
	}
	if !utf8.Valid(data) {
		return invalid("the event is not UTF-8")
	}
	d := json.NewDecoder(bytes.NewReader(data))
	d.UseNumber()
	d.DisallowUnknownFields()
	if err := d.Decode(&raw); err != nil {
		return invalid("%v", err)
	}
	if len(bytes.TrimSpace(data[d.InputOffset():])) > 0 {
		return invalid("there is more after the event")
	}
	*e = Event{Type: raw.Type, Context: raw.Context, Payload: raw.Payload}
	if raw.Timestamp == nil {
		return nil
	}
	v, err := valueOf(raw.Timestamp)
	if err == nil {
		v, err = v.as(Datetime)
	}
	if err != nil {
		return fmt.Errorf("timestamp: %w", err)
	}
	e.Time = v.Time()
	return nil
}

const (
	recordEvents = 1 // the type of log record
	recordHeader = 8 // the arrival number of the batch's first event
)

// appendEvent validates an event and adds it to a log record. After an error the
// result is to be dropped.
func (st *state) appendEvent(b []byte, index int, e *Event, now time.Time) ([]byte, error) {
	t, err := st.eventType(e.Type)
	if err != nil {
		return nil, err
	}
	if e.Context == "" || len(e.Context) > maxContext || !utf8.ValidString(e.Context) {
		return nil, invalid("the context must be 1 to %d bytes of UTF-8", maxContext)
	}
	if !e.Time.IsZero() {
		now = e.Time
	}
	at, err := nanos(now)
	if err != nil {
		return nil, err
	} else if at < st.Horizon {
		return nil, errorf(ErrExpired, "the time %s is past the retention, which starts at %s", timeValue(at), timeValue(st.Horizon))
	}
	b = binary.AppendUvarint(b, uint64(index))
	b = binary.AppendUvarint(b, uint64(t.number))
	b = binary.LittleEndian.AppendUint64(b, uint64(at))
	b = binio.AppendString(b, e.Context)
	b = binary.AppendUvarint(b, uint64(len(t.Fields)))
	known := 0
	for i := range t.Fields {
		x, ok := e.Payload[t.Fields[i].Name]
		if ok {
			known++
		}
		if b, err = t.appendField(b, i, x); err != nil {
			if unknown := t.unknownField(e.Payload); !ok && unknown != nil {
				return nil, unknown // likely this one, misspelt
			}
			return nil, fmt.Errorf("field %q of %s: %w", t.Fields[i].Name, t.Name, err)
		}
	}
	if known < len(e.Payload) {
		return nil, t.unknownField(e.Payload)
	}
	return b, nil
}

func (t *eventType) unknownField(payload map[string]any) error {
	for _, name := range slices.Sorted(maps.Keys(payload)) {
		if c, err := t.column(name); err != nil {
			return err
		} else if c < column.Fields {
			return invalid("field %q belongs beside the payload, not in it", name)
		}
	}
	return nil
}

func (t *eventType) appendField(b []byte, i int, x any) ([]byte, error) {
	f := &t.Fields[i]
	v, err := valueOf(x)
	switch {
	case err != nil:
		return nil, err
	case v.typ == 0 && f.Optional:
		return append(b, 0), nil
	case v.typ == 0:
		return nil, invalid("it is required")
	}
	if v, err = v.as(f.Type); err != nil {
		return nil, err
	} else if f.Type == Enum && !t.variants[i][v.text] {
		return nil, notVariant(v.text, f)
	}
	switch b = append(b, 1); f.Type.kind() {
	case column.Text:
		return binio.AppendString(b, v.text), nil
	case column.Float:
		return binary.LittleEndian.AppendUint64(b, v.bits), nil
	}
	return binary.AppendVarint(b, int64(v.bits)), nil
}

func notVariant(text string, f *Field) error {
	return invalid("%.60q is not one of %.300s", text, join(f.Variants, quoteText))
}

// memtable holds the events of a shard that are only in its log.
type memtable struct {
	tables        map[int]*column.Table // by event type
	events, bytes int
	oldest        int64
	begun         time.Time // when its first event arrived; zero if before the store was opened
	logged        uint64    // the last log record in it
}

// apply adds a log record, and returns the arrival number of its last event. Writing
// and recovery share it. After an error the table is unusable.
func (m *memtable) apply(st *state, seq uint64, record []byte) (last uint64, err error) {
	texts := string(record) // one allocation for all the texts
	d := binio.NewDecoder(record)
	text := func() string {
		n := len(d.Bytes())
		return texts[d.Offset()-n : d.Offset()]
	}
	var t *eventType
	var table *column.Table
	for first := d.Uint64(); d.Len() > 0; m.events++ {
		last = first + d.Uvarint()
		if number := d.Uvarint(); number >= uint64(len(st.types)) {
			d.Fail("unknown event type %d", number)
			break
		} else if t != st.types[number] {
			t, table = st.types[number], m.table(int(number))
		}
		z, at := table.Open(t.kinds, st.ZoneEvents), d.Uint64()
		z.Add(int64(at), last)
		if m.events == 0 || int64(at) < m.oldest {
			m.oldest = int64(at)
		}
		z.Columns[column.Time].Add(at)
		z.Columns[column.ID].Add(last)
		z.Columns[column.Context].AddText(text())
		m.bytes += 8 * len(t.kinds) // a null takes as much as a number
		fields := d.Uvarint()
		if fields > uint64(len(t.Fields)) {
			d.Fail("%d fields in an event of %s", fields, t.Name)
		}
		for i := range t.Fields {
			switch v := &z.Columns[column.Fields+i]; {
			case uint64(i) >= fields || d.Byte() == 0:
				v.AddNull()
			case v.Kind == column.Text:
				v.AddText(text())
			case v.Kind == column.Float:
				v.Add(d.Uint64())
			default:
				v.Add(uint64(d.Varint()))
			}
		}
	}
	m.bytes, m.logged = m.bytes+len(record), seq
	return last, d.Err()
}

func (m *memtable) table(number int) *column.Table {
	if m.tables == nil {
		m.tables = map[int]*column.Table{}
	}
	if m.tables[number] == nil {
		m.tables[number] = new(column.Table)
	}
	return m.tables[number]
}
