package ingest_test

import (
	"errors"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/seriestest"
)

func TestDecimalTimesConvertExactly(t *testing.T) {
	ns, s := ingest.Scale{}, ingest.Scale{Precision: tsink.Second}
	floor := ingest.Scale{Precision: tsink.Second, Truncate: true}
	for _, c := range []struct {
		scale  ingest.Scale
		millis string
		want   int64
		err    error
	}{
		{ns, "1700000000000.000001", 1700000000000000001, nil},
		{ns, "-0.5", -500000, nil},
		{ns, "1.7e12", 1700000000000000000, nil},
		{ns, "17E-1", 1700000, nil},
		{ns, "-9223372036854.775808", math.MinInt64, nil},
		{ns, "9223372036854.775808", 0, tsink.ErrOverflow},
		{ns, "1e100", 0, tsink.ErrOverflow},
		{ns, "0.0000001", 0, ingest.ErrTooFine},
		{s, "9223372036854775807000", math.MaxInt64, nil},
		{s, "1500", 0, ingest.ErrTooFine},
		{floor, "1500", 1, nil},
		{floor, "-1", -1, nil},
	} {
		if got, err := c.scale.Parse([]byte(c.millis), time.Millisecond); got != c.want || !errors.Is(err, c.err) {
			t.Errorf("%+v of %s = %d, %v; want %d, %v", c.scale, c.millis, got, err, c.want, c.err)
		}
	}
	for _, bad := range []string{"", "-", ".", "1e", "0x10", "1_0", "NaN", "1.2.3", "1e999999999"} {
		if got, err := ns.Parse([]byte(bad), time.Second); err == nil {
			t.Errorf("%q was read as %d", bad, got)
		}
	}
}

func TestEveryTimestampSurvivesEveryUnit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		scale := ingest.Scale{Precision: seriestest.Precision.Draw(t, "precision")}
		unit, want := seriestest.Precision.Draw(t, "unit").Duration(), rapid.Int64().Draw(t, "time")
		text := scale.Append(nil, want, unit)
		if got, err := scale.Parse(text, unit); got != want || err != nil {
			t.Fatalf("%s reads as %d, %v", text, got, err)
		}
	})
}
