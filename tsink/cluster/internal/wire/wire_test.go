package wire

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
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
			if s.Add(at, p.Value); rows.Add(name, s.Hash(), at, p.Value) != nil {
				t.Fatal("refused", p)
			}
		}
		var answer bytes.Buffer
		err := errors.Join(
			EachRow(rows.Data, bytes.Clone, func(_ []byte, at int64, v tsink.Value) {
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

func TestMarksGoOnlyToAReaderThatAskedForThem(t *testing.T) {
	exact := tsink.Series{Identity: tsink.Identity{Metric: "m"}}
	for at := range int64(chunkPoints + 1) {
		exact.Add(at, tsink.Int(at))
	}
	marked := exact
	marked.Inexact = new(tsink.Between(-3, 9))
	encode := func(marks bool, series ...*tsink.Series) *bytes.Buffer {
		var b bytes.Buffer
		w := NewSeriesWriter(&b)
		w.Marks = marks
		for _, s := range series {
			if err := w.Write(s); err != nil {
				t.Fatal(err)
			}
		}
		return &b
	}
	if !bytes.Equal(encode(false, &marked).Bytes(), encode(true, &exact).Bytes()) {
		t.Error("a reader of the first release would get other bytes than it knows")
	}
	var got []*tsink.Range
	err := ReadSeries(encode(true, &marked, &exact), func(s *tsink.Series) error {
		got = append(got, s.Inexact)
		return nil
	})
	if want := []*tsink.Range{marked.Inexact, marked.Inexact, nil, nil}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestRowsKeepTheirNamesWhenHashesCollide(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var rows Rows
		for range 2 {
			want := rapid.SliceOf(rapid.StringMatching(`[ab]{1,3}`)).Draw(t, "names")
			rows.Reset()
			for _, name := range want {
				if err := rows.Add([]byte(name), uint64(len(name)), 0, tsink.Int(1)); err != nil {
					t.Fatal(err)
				}
			}
			var got []string
			err := EachRow(rows.Data, bytes.Clone, func(name []byte, _ int64, _ tsink.Value) { got = append(got, string(name)) })
			if err != nil || !slices.Equal(got, want) {
				t.Fatalf("got %q, %v", got, err)
			}
		}
	})
}

func TestALargeResultIsJoinedFromOneSendersMessages(t *testing.T) {
	of := func(filler byte) *ApplyResult {
		return &ApplyResult{Number: 3, At: Position{Epoch: 1, Seq: uint64(filler)}, Outcomes: bytes.Repeat([]byte{filler}, 2*FragmentBytes)}
	}
	whole, holed := of(1).Messages(1), of(2).Messages(2)
	var vs ApplyResults
	var got []ApplyResult
	for _, message := range [][]byte{holed[0], whole[0], whole[1], holed[2], whole[2]} {
		if v, ok := vs.Receive(message); ok {
			got = append(got, v)
		}
	}
	if len(got) != 1 || !reflect.DeepEqual(&got[0], of(1)) {
		t.Errorf("got %d results, or a wrong one", len(got))
	}
}

func TestWhatANewerReleaseMeansIsNotGuessed(t *testing.T) {
	query := AppendQuery(nil, tsink.Query{})
	query[len(query)-1] = 4
	_, flags := ParseQuery(query)
	_, message := LogMessage.Fragments(binio.Seal(string(LogMessage), Version+1, nil))
	fragments, _ := LogMessage.Fragments((&Entry{Op: Check + 1}).Messages(1, 1)[0])
	_, op := ParseEntry(fragments[0].Data, new([]byte))
	kind := EachRow([]byte{0, 1, 'm', 0, 99, 0}, bytes.Clone, func([]byte, int64, tsink.Value) {})
	chunk := new(chunkDecoder).decode(new(tsink.Series), []byte{4, 0, 0, 0})
	for i, err := range []error{flags, message, op, kind, chunk} {
		if !errors.Is(err, tsink.ErrVersion) {
			t.Errorf("case %d: %v", i, err)
		}
	}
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
		if _, err := LogMessage.Fragments(message); !errors.Is(err, tsink.ErrCorrupt) {
			t.Fatalf("bit %d: %v", bit, err)
		}
		message[bit/8] ^= 1 << (bit % 8)
	}
	f, err := LogMessage.Fragments(message)
	got, bad := ParseEntry(f[0].Data, new([]byte))
	if err != nil || bad != nil || f[0].Sender != 7 || f[0].Number != 9 || !reflect.DeepEqual(got, entry) {
		t.Fatalf("got %+v, %v, %v", got, err, bad)
	}
}

func FuzzParsers(f *testing.F) {
	var rows Rows
	var answer bytes.Buffer
	s := tsink.Series{Identity: tsink.Identity{Metric: "m"}}
	s.Add(1, tsink.String("x"))
	if err := errors.Join(rows.Add([]byte("m"), 0, 1, tsink.Int(1)), NewSeriesWriter(&answer).Write(&s)); err != nil {
		f.Fatal(err)
	}
	outcome := Outcome{Refused: []tsink.Refusal{{Index: 1, Err: tsink.ErrType}}}
	result := ApplyResult{Outcomes: PackOutcomes([][]byte{outcome.Encode()})}
	message := (&Entry{Op: Write, Parts: []Part{{Data: rows.Data}}}).Messages(1, 1)[0]
	fragments, _ := LogMessage.Fragments(message)
	for _, seed := range [][]byte{rows.Data, answer.Bytes(), result.Messages(1)[0], message, fragments[0].Data, AppendQuery(nil, tsink.Query{})} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = LogMessage.Fragments(LogMessage.Seal(data))
		_, _, _ = ParseHandOver(RelayMessage.Seal(data))
		_, _ = ParseEntry(data, new([]byte))
		_, _ = ParseQuery(data)
		_ = EachRow(data, bytes.Clone, func([]byte, int64, tsink.Value) {})
		if v, ok := new(ApplyResults).Receive(ResultMessage.Seal(data)); ok {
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
