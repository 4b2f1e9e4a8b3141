package wire

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/cespare/xxhash/v2"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
)

var (
	identities = rapid.Custom(func(t *rapid.T) tsink.Identity {
		var labels tsink.Labels
		for name, value := range rapid.MapOfN(rapid.StringN(1, 4, -1), rapid.String(), 0, 3).Draw(t, "labels") {
			labels = append(labels, tsink.Label{Name: name, Value: value})
		}
		id, err := registry.NewIdentity(rapid.StringN(1, 8, -1).Draw(t, "metric"), labels)
		if err != nil {
			t.Skip(err)
		}
		return id
	})
	kinds = []*rapid.Generator[tsink.Value]{
		rapid.Map(rapid.Uint64(), func(bits uint64) tsink.Value { return join(tsink.KindFloat, bits, nil) }),
		rapid.Map(rapid.Int64(), tsink.Int), rapid.Map(rapid.Uint64(), tsink.Uint), rapid.Map(rapid.Bool(), tsink.Bool),
		rapid.Map(rapid.String(), tsink.String), rapid.Map(rapid.SliceOf(rapid.Byte()), tsink.Bytes),
		rapid.Map(rapid.Float64(), func(sum float64) tsink.Value { return tsink.Hist(&tsink.Histogram{Sum: sum}) }),
	}
)

func TestPointsTravelBitForBit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, values := tsink.Series{Identity: identities.Draw(t, "id")}, rapid.SampledFrom(kinds).Draw(t, "kind")
		name := AppendName(nil, s.Identity)
		if xxhash.Sum64(name) != s.Hash() {
			t.Fatal("the name does not give the identity's hash")
		}
		var rows Rows
		var want, written, read []tsink.Point
		for _, at := range rapid.SliceOf(rapid.Int64()).Draw(t, "times") {
			p := tsink.Point{Timestamp: at, Value: values.Draw(t, "value")}
			want = append(want, p)
			if s.Add(at, p.Value); rows.Add(name, at, p.Value) != nil {
				t.Fatal("refused", p)
			}
		}
		var answer bytes.Buffer
		err := errors.Join(
			EachRow(rows.Data, func(_ []byte, at int64, v tsink.Value) {
				written = append(written, tsink.Point{Timestamp: at, Value: v})
			}),
			NewSeriesWriter(&answer).Write(&s),
			ReadSeries(&answer, func(got *tsink.Series) error {
				for i, at := range got.Timestamps {
					read = append(read, tsink.Point{Timestamp: at, Value: got.Value(i)})
				}
				if got.Compare(s.Identity) != 0 {
					t.Errorf("%s became %s", s.Identity, got.Identity)
				}
				return nil
			}))
		if err != nil || !reflect.DeepEqual(written, want) || !reflect.DeepEqual(read, want) {
			t.Fatalf("%v: wrote %v, read %v, want %v", err, written, read, want)
		}
	})
}

func TestOneIdentityHasOneName(t *testing.T) {
	a, b := tsink.Label{Name: "a", Value: "1"}, tsink.Label{Name: "b", Value: "2"}
	for _, thorough := range []bool{false, true} {
		for _, labels := range []tsink.Labels{{a, b}, {b, a}, {a, b, {Name: "c"}}} {
			if name, err := CanonicalName(nil, "m", labels, thorough); err != nil || string(name) != "m\xffa\xff1\xffb\xff2" {
				t.Errorf("%v: %q, %v", labels, name, err)
			}
		}
		if _, err := CanonicalName(nil, "m\xffa\xff1", tsink.Labels{b}, thorough); !errors.Is(err, tsink.ErrInvalid) {
			t.Errorf("a separator in the metric: %v", err)
		}
	}
}

func TestEveryFlippedBitOfAMessageIsNoticed(t *testing.T) {
	entry := Entry{Op: Delete, Parts: []Part{{Key: Key{1}, Data: AppendQuery(nil, tsink.Query{Metric: "m"})}}}
	message := entry.Messages(7, 9)[0]
	for bit := range 8 * len(message) {
		message[bit/8] ^= 1 << (bit % 8)
		if _, err := ParseFragment(message); !errors.Is(err, tsink.ErrCorrupt) {
			t.Fatalf("bit %d: %v", bit, err)
		}
		message[bit/8] ^= 1 << (bit % 8)
	}
	f, err := ParseFragment(message)
	got, bad := ParseEntry(f.Data, new([]byte))
	if err != nil || bad != nil || f.Producer != 7 || f.Number != 9 || !reflect.DeepEqual(got, entry) {
		t.Fatalf("got %+v, %v, %v", got, err, bad)
	}
}

func FuzzParsers(f *testing.F) {
	var rows Rows
	var answer bytes.Buffer
	s := tsink.Series{Identity: tsink.Identity{Metric: "m"}}
	s.Add(1, tsink.String("x"))
	if err := errors.Join(rows.Add([]byte("m"), 1, tsink.Int(1)), NewSeriesWriter(&answer).Write(&s)); err != nil {
		f.Fatal(err)
	}
	outcome := Outcome{Refused: []tsink.Refusal{{Index: 1, Err: tsink.ErrType}}}
	verdict := Verdict{Outcomes: PackOutcomes([][]byte{outcome.Encode()})}
	message := (&Entry{Op: Write, Parts: []Part{{Data: rows.Data}}}).Messages(1, 1)[0]
	fragment, _ := ParseFragment(message)
	for _, seed := range [][]byte{rows.Data, answer.Bytes(), verdict.Encode(), message, fragment.Data, AppendQuery(nil, tsink.Query{})} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ParseFragment(data)
		_, _ = ParseEntry(data, new([]byte))
		_, _ = ParseQuery(data)
		_ = EachRow(data, func([]byte, int64, tsink.Value) {})
		if v, err := ParseVerdict(data); err == nil {
			_, _ = v.Unpack(1)
		}
		_ = ReadSeries(bytes.NewReader(data), func(s *tsink.Series) error {
			for i := range s.Timestamps {
				if s.Value(i).Kind() != s.Kind {
					t.Fatalf("a column of %s holds %v", s.Kind, s.Value(i))
				}
			}
			return nil
		})
	})
}
