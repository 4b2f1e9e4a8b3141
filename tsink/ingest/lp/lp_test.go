package lp_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/seriestest"
	"github.com/tsink/tsink-go/tsink/ingest/lp"
)

func TestFieldsBecomeTypedSeriesAndBadLinesAreRefusedWhole(t *testing.T) {
	input := "# comment\r\ncpu,host=a\\ b value=1.5,n=-2i,u=3u,ok=T,s=\"x\\\"y\" 1\r\ncpu a=1,b=oops 2\nlater value=1\ncpu value=1 9223372036854775807"
	var b ingest.Batch
	if err := lp.Read(strings.NewReader(input), lp.Options{Unit: time.Second, Now: 7}, &b); err != nil {
		t.Fatal(err)
	}
	want := []string{
		"cpu,host=a b 1970-01-01T00:00:01Z 1.5",
		"cpu_n,host=a b 1970-01-01T00:00:01Z int64(-2)",
		"cpu_u,host=a b 1970-01-01T00:00:01Z uint64(3)",
		"cpu_ok,host=a b 1970-01-01T00:00:01Z bool(true)",
		`cpu_s,host=a b 1970-01-01T00:00:01Z string(x"y)`,
		"later 1970-01-01T00:00:00.000000007Z 1",
		`line 3: invalid line protocol at column 11: field value has unrecognized type`,
		"line 5: time 9223372036854775807 at precision ns: overflow",
	}
	if diff := cmp.Diff(want, seriestest.Lines(&b)); diff != "" {
		t.Error(diff)
	}
}

func TestEveryUnit(t *testing.T) {
	for _, unit := range []time.Duration{time.Nanosecond, time.Microsecond, time.Millisecond, time.Second, time.Minute, time.Hour} {
		var b ingest.Batch
		if err := lp.Read(strings.NewReader("m value=1 -3"), lp.Options{Unit: unit}, &b); err != nil || b.Rows[0].Timestamp != -3*int64(unit) {
			t.Errorf("%v: %v, %v", unit, seriestest.Lines(&b), err)
		}
	}
}

func TestAPointSurvivesOrIsReported(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, p := seriestest.Series(t), seriestest.Precision.Draw(t, "precision")
		if rapid.Bool().Draw(t, "plain names") {
			s.Identity = tsink.Identity{Metric: "a b,c", Labels: tsink.Labels{{Name: "k=", Value: "v, w"}}}
		}
		var out bytes.Buffer
		w := lp.NewWriter(&out, p)
		if err := w.Write(s); err != nil {
			t.Fatal(err)
		}
		reported := errors.Is(w.Flush(), lp.ErrUnwritable)
		var b ingest.Batch
		err := lp.Read(bytes.NewReader(out.Bytes()), lp.Options{Scale: ingest.Scale{Precision: p}}, &b)
		if diff := seriestest.Diff(s, &b); err != nil || len(b.Refused) > 0 || reported != (diff != "") {
			t.Fatalf("%q: reported %v, %s, %v", out.Bytes(), reported, diff, err)
		}
	})
}
