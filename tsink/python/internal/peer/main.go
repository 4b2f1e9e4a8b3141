// Command peer is the Go side of the Python package's tests and benchmark.
//
//	peer write DIR                stores a point of every kind
//	peer check DIR                fails unless DIR holds exactly those
//	peer bench DIR SERIES LENGTH  writes and reads the points on standard input, and prints the times
//	peer read DIR POINTS          reads them again, and prints the time
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"reflect"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink"
)

func main() {
	ctx := context.Background()
	var err error
	switch args := os.Args[1:]; {
	case len(args) == 2 && args[0] == "write":
		err = use(args[1], func(db *tsink.DB) error { return db.Insert(ctx, everyKind()) })
	case len(args) == 2 && args[0] == "check":
		err = use(args[1], func(db *tsink.DB) error { return check(ctx, db) })
	case len(args) == 4 && args[0] == "bench":
		err = bench(ctx, args[1], args[2], args[3])
	case len(args) == 3 && args[0] == "read":
		err = benchRead(ctx, args[1], args[2])
	default:
		err = errors.New("usage: peer write DIR | check DIR | bench DIR SERIES LENGTH | read DIR POINTS")
	}
	if err != nil {
		log.Fatal(err)
	}
}

func use(dir string, body func(*tsink.DB) error) error {
	db, err := tsink.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(body(db), db.Close())
}

// everyKind is EVERY_KIND of tests/samples.py, in the order of a sorted query.
func everyKind() (rows []tsink.Row) {
	add := func(metric string, values ...tsink.Value) {
		for i, v := range values {
			rows = append(rows, tsink.Row{Metric: metric, Labels: tsink.Labels{{Name: "où", Value: "東京"}}, Timestamp: int64(i - 1), Value: v})
		}
	}
	add("bool", tsink.Bool(true), tsink.Bool(false))
	add("bytes", tsink.Bytes([]byte{0, 0xff}), tsink.Bytes(nil))
	add("float64", tsink.Float(0.1), tsink.Float(math.Copysign(0, -1)), tsink.Float(math.Float64frombits(0x7ff8000000000abc)), tsink.Float(math.Inf(1)))
	add("histogram", tsink.Hist(&tsink.Histogram{
		Count: 10, Sum: 18.5, Schema: 1, ZeroThreshold: 0.001, ZeroCount: 1, ResetHint: codec.ResetGauge,
		PositiveSpans: []codec.Span{{Offset: -1, Length: 2}}, PositiveBuckets: []int64{5, -3},
		NegativeSpans: []codec.Span{{Offset: 3, Length: 1}}, NegativeBuckets: []int64{2},
	}), tsink.Hist(&tsink.Histogram{
		Float: true, FloatCount: 4, Sum: 7, Schema: codec.CustomBucketsSchema, CustomValues: []float64{1, 2.5},
		PositiveSpans: []codec.Span{{Length: 2}}, PositiveFloatBuckets: []float64{1.5, 2.5},
	}))
	add("int64", tsink.Int(math.MinInt64), tsink.Int(math.MaxInt64))
	add("string", tsink.String("é\x00z"), tsink.String(""), tsink.String("\xff"))
	add("uint64", tsink.Uint(0), tsink.Uint(math.MaxUint64))
	return rows
}

func check(ctx context.Context, db *tsink.DB) error {
	var rows []tsink.Row
	for s, err := range db.Select(ctx, tsink.Query{Sorted: true}) {
		if err != nil {
			return err
		}
		s = s.Clone()
		for i, t := range s.Timestamps {
			rows = append(rows, tsink.Row{Metric: s.Metric, Labels: s.Labels, Timestamp: t, Value: s.Value(i)})
		}
	}
	if want := everyKind(); !reflect.DeepEqual(rows, want) {
		return fmt.Errorf("the store has\n%v\nand not\n%v", rows, want)
	}
	return nil
}
