package tsink_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

func TestFieldsComeBackAlignedByTime(t *testing.T) {
	s := newStore(t)
	oslo := tsink.Labels{{Name: "city", Value: "oslo"}}
	temp, sky := tsink.Field{Name: "value", Value: tsink.Float(3.5)}, tsink.Field{Name: "sky", Value: tsink.String("grey")}
	result, err := s.InsertMeasurements(ctx, []tsink.Measurement{
		{Name: "air", Tags: oslo, Timestamp: 1, Fields: []tsink.Field{temp, sky}},
		{Name: "air", Tags: oslo, Timestamp: 2, Fields: []tsink.Field{{Name: "value", Value: tsink.Int(4)}, sky}},
		{Name: "air", Tags: oslo, Timestamp: 3, Fields: []tsink.Field{temp}},
		{Name: "air", Timestamp: 1, Fields: []tsink.Field{sky}},
	})
	if !errors.Is(err, tsink.ErrType) || result.Stored != 5 || result.Refused[0].Index != 1 {
		t.Fatalf("%+v, %v", result, err)
	}
	s.inEveryState(func() {
		var got []string
		for table, err := range s.SelectFields(ctx, tsink.Query{Metric: "air", Descending: true, Limit: 2}, "sky", "value") {
			s.must(err)
			got = append(got, fmt.Sprint(table.Tags, table.Timestamps, table.Fields))
		}
		if want := []string{"[] [1] [[grey] [<no value>]]", "[{city oslo}] [3 2] [[<no value> grey] [3.5 <no value>]]"}; !slices.Equal(got, want) {
			t.Fatalf("got %q", got)
		}
	})

	s.fill("long_a", 0, 2, 15_000)
	s.fill("long_b", 0, 3, 10_000)
	rows := 0
	for table, err := range s.SelectFields(ctx, tsink.Query{Metric: "long"}, "a", "b") {
		s.must(err)
		for i, ts := range table.Timestamps {
			if (table.Fields[0][i].Kind() != 0) != (ts%2 == 0) || (table.Fields[1][i].Kind() != 0) != (ts%3 == 0) || table.Continued != (rows > 0) {
				t.Fatalf("at %d: %v, %v", ts, table.Fields[0][i], table.Fields[1][i])
			}
		}
		rows += len(table.Timestamps)
	}
	if rows != 20_000 {
		t.Errorf("%d rows", rows)
	}
}
