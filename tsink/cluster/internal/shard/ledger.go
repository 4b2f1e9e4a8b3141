package shard

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"strconv"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

const (
	ledgerMetric = "__tsink_cluster__"
	// minMemory is the least time for which a producer's repeats are known, however short the
	// key window: a message can be held up for long.
	minMemory = int64(time.Hour)
	// keyRowBytes starts another row of keys, well before one would be over the engine's limit.
	keyRowBytes = 1 << 20
)

// The kinds of the ledger's series.
const (
	kindHead     = "head"
	kindMark     = "mark"
	kindKeys     = "keys"
	kindFragment = "fragment"
)

// ledger is what a replica remembers beside the points. Its rows are stamped with the
// second of the message that wrote them, so that they lie among the points of that time
// and most are overwritten.
type ledger struct {
	head
	db        *tsink.DB
	window    int64 // nanoseconds
	marks     map[uint64]mark
	keys      map[wire.Key]keyUse
	fragments map[uint64]map[int]wire.Fragment // of unfinished entries, by producer and index
}

type head struct {
	At        wire.Position
	unchecked int64
	slot      uint64 // rows of keys in this second
	pruned    int64
}

// mark is how far a producer or an outbox has got.
type mark struct {
	number   uint64
	time     int64
	outbox   bool // may come back after any time, so it is never forgotten
	outcomes []byte
}

type keyUse struct {
	time    int64
	outcome []byte
}

// step is what one message changes. It takes effect only once it is stored.
type step struct {
	head
	marks    map[uint64]mark
	keys     map[wire.Key][]byte
	fragment *wire.Fragment
}

func (l *ledger) begin(at wire.Position) *step {
	s := &step{head: l.head, marks: map[uint64]mark{}, keys: map[wire.Key][]byte{}}
	if s.At = at; at.Time/1e9 != l.At.Time/1e9 {
		s.slot = 0
	}
	return s
}

// admit reports whether a part is new, and records it.
func (l *ledger) admit(s *step, p wire.Part) bool {
	if p.Outbox != 0 {
		if p.Hint <= max(l.marks[p.Outbox].number, s.marks[p.Outbox].number) {
			return false
		}
		s.marks[p.Outbox] = mark{number: p.Hint, time: s.At.Time, outbox: true}
	}
	if p.Key == (wire.Key{}) {
		return true
	}
	_, again := s.keys[p.Key]
	if use, ok := l.keys[p.Key]; again || ok && s.At.Time-use.time <= l.window {
		return false
	}
	s.keys[p.Key] = nil
	return true
}

func (l *ledger) outcome(s *step, key wire.Key) []byte {
	if outcome, ok := s.keys[key]; ok {
		return outcome
	}
	return l.keys[key].outcome
}

// assemble returns the entry of f if the other fragments have come.
func (l *ledger) assemble(f wire.Fragment) (packed []byte, whole bool) {
	if f.Count == 1 {
		return f.Data, true
	}
	pieces := make([][]byte, f.Count)
	for i := range pieces {
		if other, ok := l.fragments[f.Sender][i]; i == f.Index {
			pieces[i] = f.Data
		} else if ok && other.Number == f.Number {
			pieces[i] = other.Data
		} else {
			return nil, false
		}
	}
	return bytes.Join(pieces, nil), true
}

func (l *ledger) stamp(nanoseconds int64) int64 {
	t, _ := l.db.Precision().Timestamp(time.Unix(nanoseconds/1e9, 0)) // fits, being from an int64 of nanoseconds
	return t
}

// commit stores a step as one batch.
func (l *ledger) commit(ctx context.Context, s *step) error {
	prune := s.At.Time-s.pruned > max(l.window, minMemory)
	if prune {
		s.pruned = s.At.Time
		for id, m := range l.marks {
			if _, newer := s.marks[id]; m.outbox && !newer {
				m.time = s.At.Time
				s.marks[id] = m
			}
		}
	}
	if err := l.db.Insert(ctx, l.rows(s)); err != nil {
		return err
	}
	l.head = s.head
	for id, m := range s.marks {
		l.marks[id] = m
		delete(l.fragments, id)
	}
	for key, outcome := range s.keys {
		l.keys[key] = keyUse{s.At.Time / 1e9 * 1e9, outcome}
	}
	if s.fragment != nil {
		l.hold(*s.fragment)
	}
	if prune {
		// If this fails, the next one covers it.
		_, _ = l.db.Delete(ctx, tsink.Query{Metric: ledgerMetric, Range: tsink.Before(l.stamp(l.forget()))})
	}
	return nil
}

func (l *ledger) hold(f wire.Fragment) {
	if l.fragments[f.Sender] == nil {
		l.fragments[f.Sender] = map[int]wire.Fragment{}
	}
	if f.Number >= l.fragments[f.Sender][f.Index].Number {
		l.fragments[f.Sender][f.Index] = f
	}
}

func (l *ledger) rows(s *step) (rows []tsink.Row) {
	add := func(kind, id string, value []byte) {
		labels := tsink.Labels{{Name: "id", Value: id}, {Name: "kind", Value: kind}}
		value = append([]byte{wire.Version}, value...)
		rows = append(rows, tsink.Row{Metric: ledgerMetric, Labels: labels, Timestamp: l.stamp(s.At.Time), Value: tsink.Bytes(value)})
	}
	for id, m := range s.marks {
		b := binary.AppendVarint(binary.AppendUvarint(binary.AppendUvarint(nil, id), m.number), m.time)
		if b = append(b, 0); m.outbox {
			b[len(b)-1] = 1
		}
		add(kindMark, strconv.FormatUint(id, 16), append(b, m.outcomes...))
	}
	var keys []byte
	left := len(s.keys)
	for key, outcome := range s.keys {
		keys = binio.AppendBytes(append(keys, key[:]...), outcome)
		if left--; left == 0 || len(keys) >= keyRowBytes {
			add(kindKeys, strconv.FormatUint(s.slot, 10), keys)
			s.slot, keys = s.slot+1, nil
		}
	}
	if f := s.fragment; f != nil && f.Number >= l.fragments[f.Sender][f.Index].Number {
		add(kindFragment, strconv.FormatUint(f.Sender, 16)+"."+strconv.Itoa(f.Index), wire.LogMessage.Message(*f))
	}
	b := binary.AppendUvarint(binary.AppendVarint(s.At.Append(nil), s.unchecked), s.slot)
	add(kindHead, "", binary.AppendVarint(b, s.pruned))
	return rows
}

// forget drops what was two windows old at the last pruning, and returns that time.
func (l *ledger) forget() (cutoff int64) {
	cutoff = l.pruned - 2*max(l.window, minMemory)
	maps.DeleteFunc(l.keys, func(_ wire.Key, use keyUse) bool { return use.time < cutoff })
	for id, m := range l.marks {
		if m.time < cutoff {
			delete(l.marks, id)
			delete(l.fragments, id)
		}
	}
	return cutoff
}

func (l *ledger) load(ctx context.Context, db *tsink.DB, window time.Duration) error {
	*l = ledger{
		head: head{unchecked: math.MinInt64}, db: db, window: int64(window),
		marks: map[uint64]mark{}, keys: map[wire.Key]keyUse{}, fragments: map[uint64]map[int]wire.Fragment{},
	}
	for s, err := range db.Select(ctx, tsink.Query{Metric: ledgerMetric}) {
		for i := 0; err == nil && i < len(s.Bytes); i++ {
			err = l.restore(s.Labels.Get("kind"), db.Precision().Time(s.Timestamps[i]).UnixNano(), s.Bytes[i])
		}
		if err != nil {
			return binio.Locate(err, ledgerMetric, 0)
		}
	}
	for id, held := range l.fragments {
		maps.DeleteFunc(held, func(_ int, f wire.Fragment) bool { return f.Number <= l.marks[id].number })
	}
	l.forget() // a crash may have come before the rows were deleted
	return nil
}

// restore takes in one row. The greatest wins, not the latest: a stream's time may go back.
func (l *ledger) restore(kind string, written int64, value []byte) error {
	d := binio.NewDecoder(value)
	if version := d.Byte(); version > wire.Version {
		return fmt.Errorf("%s: %w: version %d, this release reads up to %d", ledgerMetric, binio.ErrVersion, version, wire.Version)
	}
	switch kind {
	case kindHead:
		if h := (head{wire.ReadPosition(&d), d.Varint(), d.Uvarint(), d.Varint()}); h.At.Compare(l.At) > 0 {
			l.head = h
		}
	case kindMark:
		id := d.Uvarint()
		if m := (mark{d.Uvarint(), d.Varint(), d.Byte() != 0, d.Rest()}); m.number >= l.marks[id].number {
			l.marks[id] = m
		}
	case kindKeys:
		for d.Len() > 0 && d.Err() == nil {
			var key wire.Key
			copy(key[:], d.Take(len(key)))
			if outcome := d.Bytes(); written >= l.keys[key].time {
				l.keys[key] = keyUse{written, outcome}
			}
		}
	case kindFragment:
		fragments, err := wire.LogMessage.Fragments(d.Rest())
		if err != nil {
			return err
		}
		l.hold(fragments[0])
	}
	return d.Err()
}
