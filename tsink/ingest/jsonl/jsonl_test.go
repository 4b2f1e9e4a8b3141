package jsonl_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/seriestest"
	"github.com/tsink/tsink-go/tsink/ingest/jsonl"
)

func roundTrip(t interface{ Fatalf(string, ...any) }, s *tsink.Series, p tsink.Precision) []byte {
	var out bytes.Buffer
	var b ingest.Batch
	w := jsonl.NewWriter(&out, p)
	if err := w.Write(s); err != nil || w.Flush() != nil {
		t.Fatalf("write: %v", err)
	}
	err := jsonl.Read(bytes.NewReader(out.Bytes()), jsonl.Options{Scale: ingest.Scale{Precision: p}}, &b)
	if diff := seriestest.Diff(s, &b); diff != "" || err != nil {
		t.Fatalf("%.300s: %s, %v", out.Bytes(), diff, err)
	}
	return out.Bytes()
}

func TestEverySeriesSurvivesAsValidJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		if line := roundTrip(t, seriestest.Series(t), seriestest.Precision.Draw(t, "precision")); !json.Valid(line) {
			t.Fatalf("not JSON: %s", line)
		}
	})
}

func TestALongSeriesTakesSeveralLines(t *testing.T) {
	s := &tsink.Series{Identity: tsink.Identity{Metric: "m"}}
	for i := range int64(70_000) {
		s.Add(i, tsink.Int(i))
	}
	if n := bytes.Count(roundTrip(t, s, tsink.Millisecond), []byte("\n")); n != 2 {
		t.Errorf("%d lines", n)
	}
}

func TestOtherWritersSpellingsAreReadAndBadLinesNamed(t *testing.T) {
	input := `{ "timestamps": [1e3, "2000", -0.5], "extra": {"a": ["]"]}, "values": [null, -Infinity, "2"], "metric": {"__name__": "\u00e9", "n": 5, "gone": null} }

{"metric":{"__name__":"i"},"values":[9007199254740993],"timestamps":[0],"type":"int64"}
{"metric":{"__name__":"m"},"values":[1,2],"timestamps":[1]}
{"metric":{"__name__":"m"},"values":[1,],"timestamps":[1,2]}
{"metric":{"__name__":"m"},"values":[1],"timesta
{"metric":{"job":"a"},"values":[1],"timestamps":[1]}
{"metric":{"__name__":"m"},"values":[1e999],"timestamps":[1]}
{"metric":{"__name__":"m"},"values":["NaN:0x1"],"timestamps":[1]}
{"metric":{"__name__":"\ud800"},"values":[1],"timestamps":[1]}
{"time":1,"temp":2}
{"metric":{"__name__":"m"},"values":[1],"timestamps":[1] 2}
` + "{\"metric\":{\"__name__\":\"\xe9\"}}"
	var b ingest.Batch
	if err := jsonl.Read(strings.NewReader(input), jsonl.Options{}, &b); err != nil {
		t.Fatal(err)
	}
	want := []string{
		"é,n=5 1970-01-01T00:00:01Z NaN",
		"é,n=5 1970-01-01T00:00:02Z -Inf",
		"é,n=5 1969-12-31T23:59:59.9995Z 2",
		"i 1970-01-01T00:00:00Z int64(9007199254740993)",
		"line 4: 2 values but 1 timestamps",
		`line 5: invalid JSON at column 40: expected a value, found "],\"timestamps\":[1,2]"`,
		"line 6: invalid JSON: the line ends where a closing quote should follow",
		`line 7: "metric" has no "__name__"`,
		`line 8: value "1e999" is not a valid float64`,
		`line 9: value "NaN:0x1" is not a valid float64`,
		`line 10: invalid JSON at column 23: expected a string with valid escapes, found "\"\\ud800\"},\"values\":["`,
		`line 11: not a series: a line needs "metric", "values" and "timestamps"`,
		`line 12: invalid JSON at column 58: expected a comma or a closing bracket, found "2}"`,
		"line 13: the text is not valid UTF-8",
	}
	if diff := cmp.Diff(want, seriestest.Lines(&b)); diff != "" {
		t.Error(diff)
	}
}

func TestSeriesInAnArrayOrIndentedReadTheSame(t *testing.T) {
	const a, b = `{"metric":{"__name__":"a}"},"values":[1],"timestamps":[0]}`, `{"metric":{"__name__":"b"},"values":[2],"timestamps":[0]}`
	var pretty bytes.Buffer
	if err := json.Indent(&pretty, []byte("["+a+","+b+"]"), "", "  "); err != nil {
		t.Fatal(err)
	}
	for _, input := range []string{"[" + a + "," + b + "]", "[\n" + a + ",\n" + b + "\n]", "```json\n# note\n" + a + ",\r\n" + b + "\n```", pretty.String()} {
		var got ingest.Batch
		err := jsonl.Read(strings.NewReader(input), jsonl.Options{}, &got)
		if diff := cmp.Diff([]string{"a} 1970-01-01T00:00:00Z 1", "b 1970-01-01T00:00:00Z 2"}, seriestest.Lines(&got)); diff != "" || err != nil {
			t.Errorf("%s: %s, %v", input, diff, err)
		}
	}
}

func TestALineCutAnywhereIsRefusedAlone(t *testing.T) {
	line := `{"metric":{"__name__":"m\\","a":"b"},"type":"string","values":["x\"",{"base64":"/w=="}],"timestamps":[1,2]}`
	for n := 1; n < len(line); n++ {
		var b ingest.Batch
		if err := jsonl.Read(strings.NewReader(line[:n]+"\n"+line+"\n"+line[:n]), jsonl.Options{}, &b); err != nil || len(b.Rows) != 2 || len(b.Refused) != 2 {
			t.Errorf("%s: %v, %v", line[:n], seriestest.Lines(&b), err)
		}
	}
}
