package promjson_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/seriestest"
	"github.com/tsink/tsink-go/tsink/ingest/promjson"
)

func TestResponsesArraysAndSingleSeries(t *testing.T) {
	const input = `{"status":"success","data":{"resultType":"matrix","result":[
{"metric":{"__name__":"up","job":"a"},"values":[[1.001,"1"],[2,"NaN"]]},
{"metric":{"__name__":"bad"},"values":[[1,"x"]]}]},"warnings":["w"]}
[{"value":[3,"+Inf"],"metric":{}}]
{"metric":{"__name__":"h"},"histogram":[1,{"count":"1"}]}`
	var b ingest.Batch
	err := promjson.Read(strings.NewReader(input), promjson.Options{Metric: "unnamed"}, &b)
	want := []string{
		"up,job=a 1970-01-01T00:00:01.001Z 1",
		"up,job=a 1970-01-01T00:00:02Z NaN",
		"unnamed 1970-01-01T00:00:03Z +Inf",
		`line 3: series bad: value "x" is not a valid float64`,
		"line 5: the query API does not give enough of a native histogram to store it",
	}
	if diff := cmp.Diff(want, seriestest.Lines(&b)); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func TestWhatIsNoAnswerIsAnError(t *testing.T) {
	for input, want := range map[string]string{
		`{"status":"error","error":"bad query"}`:            "bad query",
		"[\n{\"metric\":{},\"values\":[[1,\"1\"]]}":         "line 2: unexpected EOF",
		`{"data":{"resultType":"scalar","result":[1,"1"]}}`: "expected a matrix or a vector",
		strings.Repeat("[", 1e5):                            "expected a matrix or a vector",
	} {
		if err := promjson.Read(strings.NewReader(input), promjson.Options{}, new(ingest.Batch)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: %v, want %s", input, err, want)
		}
	}
}
