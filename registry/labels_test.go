package registry

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"pgregory.net/rapid"
)

func manyLabels(n int) (labels []Label) {
	for i := range n {
		labels = append(labels, Label{fmt.Sprint("l", i), "v"})
	}
	return labels
}

func TestInvalidIdentitiesAreRefusedWithTheCause(t *testing.T) {
	long := strings.Repeat
	x := must(Open(t.TempDir(), Options{})).NewResolver()
	for _, c := range []struct {
		metric string
		labels []Label
		cause  string
	}{
		{"", nil, "empty"},
		{"\xff", nil, "UTF-8"},
		{long("m", maxMetricBytes+1), nil, "limit is 65536"},
		{"m", []Label{{"", "v"}}, "empty name"},
		{"m", []Label{{MetricLabel, "v"}}, "reserved"},
		{"m", []Label{{long("n", 257), "v"}}, "limit is 256"},
		{"m", []Label{{"a", long("v", maxValueBytes+1)}}, "limit is 16384"},
		{"m", []Label{{"\xc3", "v"}}, "UTF-8"},
		{"m", []Label{{"a", "\xc3"}}, "UTF-8"},
		{"m", []Label{{"a", "1"}, {"a", "1"}}, "repeated"},
		{"m", []Label{{"b", "1"}, {"b", "1"}}, "repeated"},
		{"m", []Label{{"a", ""}, {"b", "1"}, {"a", "1"}}, "repeated"},
		{"m", manyLabels(257), "257 labels"},
	} {
		// A near miss must not pass for the series that the resolver expects.
		for range 2 {
			resolve(t, x, identity("m", "a", "1", "b", "1"), 0)
		}
		_, direct := NewIdentity(c.metric, c.labels)
		_, resolved := x.Resolve(c.metric, c.labels, 1, 0)
		for _, err := range []error{direct, resolved} {
			if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), c.cause) || len(err.Error()) > 400 {
				t.Errorf("got %.500v, want a short ErrInvalid that says %q", err, c.cause)
			}
		}
	}
}

func TestIdentityAtEveryLimitIsStored(t *testing.T) {
	labels := manyLabels(maxLabels)
	labels[7] = Label{strings.Repeat("n", maxNameBytes), strings.Repeat("v", maxValueBytes)}
	id := must(NewIdentity(strings.Repeat("m", maxMetricBytes), labels))
	r := must(Open(t.TempDir(), Options{}))
	defer r.Close()
	s := resolve(t, r.NewResolver(), id, 0)
	check(t, r.Save(nil, 1))
	r.Evict(1)
	check(t, r.Verify())
	if got := content(t, r); len(got) != 1 || !sameEntry(got[0], Entry{s.ID(), 1, id}) {
		t.Fatal("the series changed")
	}
}

func TestNewIdentityIsCanonicalAndLeavesItsInput(t *testing.T) {
	in := []Label{{"b", "2"}, {"c", ""}, {"a", "1"}}
	id := must(NewIdentity("m", in))
	if id.String() != `m{a="1",b="2"}` || in[0].Name != "b" {
		t.Fatalf("got %v from %v", id, in)
	}
	if id.Hash() != xxhash.Sum64String("m\xffa\xff1\xffb\xff2") {
		t.Error("the hash is not the documented one")
	}
	ordered := []Identity{identity("a"), identity("a", "x", "1"), identity("a", "x", "1", "y", "0"), identity("a", "x", "2"), identity("a", "y", "0"), identity("b")}
	for i := 1; i < len(ordered); i++ {
		if ordered[i-1].Compare(ordered[i]) >= 0 || ordered[i].Compare(ordered[i-1]) <= 0 {
			t.Errorf("%v does not sort before %v", ordered[i-1], ordered[i])
		}
	}
}

func TestIdentityStringParsesBack(t *testing.T) {
	text := rapid.OneOf(rapid.StringN(1, 6, -1), rapid.StringMatching(`[a-z_:. "\\0-9-]{1,4}`))
	rapid.Check(t, func(t *rapid.T) {
		var labels []Label
		for name, value := range rapid.MapOfN(text, text, 0, 3).Draw(t, "labels") {
			labels = append(labels, Label{name, value})
		}
		id := must(NewIdentity(text.Draw(t, "metric"), labels))
		want := []Matcher{{MetricLabel, Equal, id.Metric}}
		for _, l := range id.Labels {
			want = append(want, Matcher{l.Name, Equal, l.Value})
		}
		if got, err := ParseSelector(id.String()); !slices.Equal(got, want) {
			t.Fatalf("%s parses as %q, %v", id, got, err)
		}
	})
}

func TestSelectorSyntax(t *testing.T) {
	metric := func(name string) Matcher { return Matcher{MetricLabel, Equal, name} }
	for text, want := range map[string][]Matcher{
		`{}`:                          nil,
		` cpu.load-1:avg `:            {metric("cpu.load-1:avg")},
		`up { a = "1" , b != '\'"',}`: {metric("up"), {"a", Equal, "1"}, {"b", NotEqual, `'"`}},
		"{a=~`\\d+`,b!~\"\\u00e9\"}":  {{"a", Regexp, `\d+`}, {"b", NotRegexp, "é"}},
		`{"温度", "x y"="\x41\n"}`:      {metric("温度"), {"x y", Equal, "A\n"}},
	} {
		if got, err := ParseSelector(text); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s gives %q, %v", text, got, err)
		}
	}
}

func TestSelectorErrorsPointAtThePlace(t *testing.T) {
	for text, want := range map[string]string{
		``:                "column 1: expected a metric name",
		`up{`:             "column 4: expected a label name",
		`up{a}`:           "column 5: expected one of",
		`up{a=1}`:         "column 6: expected a quoted value",
		`up{a="1}`:        "column 6: the string is not closed",
		`{"é"="1" b="2"}`: "column 10: expected , or }",
		`up{a=~"("}`:      "column 7: error parsing regexp",
		`up{a=~"\d"}`:     "column 8: unknown escape",
		`up{"down"}`:      "column 4: the metric name is given twice",
		`up[5m]`:          "column 3: expected the end",
	} {
		if _, err := ParseSelector(text); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestParseSelectorSurvivesAnyText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching("a?\\{[a\"'`\\\\=~!, é}(]{0,12}").Draw(t, "text")
		ms, err := ParseSelector(text)
		if err == nil {
			_, err = Compile(ms)
			check(t, err)
		} else if !errors.Is(err, ErrInvalid) {
			t.Fatal(err)
		}
	})
}
