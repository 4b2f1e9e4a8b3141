// Package text fuzzes the parsers of what users type and import.
package text

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/fuzz/internal/bound"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/graphite"
	"github.com/tsink/tsink-go/tsink/ingest/jsonl"
	"github.com/tsink/tsink-go/tsink/ingest/lp"
	"github.com/tsink/tsink-go/tsink/ingest/promjson"
	"github.com/tsink/tsink-go/tsink/ingest/statsd"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// fuzzReader fuzzes a format. A reader may refuse lines or give up, but each point
// that it gives has a value.
func fuzzReader(f *testing.F, read func(data []byte, sink ingest.Sink) error, then func(*testing.T, []tsink.Row), seeds ...string) {
	for _, seed := range seeds {
		var b ingest.Batch
		if err := read([]byte(seed), &b); err != nil || len(b.Rows) == 0 {
			f.Fatalf("the seed %q gives no point: %v, %v", seed, err, b.Refused)
		}
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var b ingest.Batch
		bound.Run(t, bound.Decoder, len(data), func() { _ = read(data, &b) })
		for _, row := range b.Rows {
			if row.Value.Kind() == 0 {
				t.Fatalf("%+v has no value", row)
			}
		}
		if then != nil {
			then(t, b.Rows)
		}
	})
}

func readJSONLines(data []byte, sink ingest.Sink) error {
	return jsonl.Read(bytes.NewReader(data), jsonl.Options{}, sink)
}

// survivesExport checks that what was read is written, and read again, bit for bit.
func survivesExport(t *testing.T, rows []tsink.Row) {
	for _, row := range rows[:min(len(rows), 8)] {
		id, err := registry.NewIdentity(row.Metric, row.Labels)
		if err != nil {
			continue // no store would take it
		}
		series := tsink.Series{Identity: id}
		series.Add(row.Timestamp, row.Value)
		var line bytes.Buffer
		var again ingest.Batch
		w := jsonl.NewWriter(&line, tsink.Nanosecond)
		if err := errors.Join(w.Write(&series), w.Flush(), readJSONLines(line.Bytes(), &again)); err != nil || len(again.Rows) != 1 {
			t.Fatalf("%+v is exported as %s, which gives %v, %v", row, &line, err, again.Refused)
		}
		got := again.Rows[0]
		if gotID, _ := registry.NewIdentity(got.Metric, got.Labels); gotID.Compare(id) != 0 || got.Timestamp != row.Timestamp || got.Value != row.Value {
			t.Fatalf("%+v is exported as %s, which gives %+v", row, &line, got)
		}
	}
}

func FuzzJSONLines(f *testing.F) {
	var histogram bytes.Buffer
	series := tsink.Series{Identity: tsink.Identity{Metric: "latency"}}
	series.Add(1, tsink.Hist(&tsink.Histogram{Count: 1, ZeroCount: 1, CustomValues: []float64{0.5}}))
	w := jsonl.NewWriter(&histogram, tsink.Nanosecond)
	if err := errors.Join(w.Write(&series), w.Flush()); err != nil {
		f.Fatal(err)
	}
	fuzzReader(f, readJSONLines, survivesExport, histogram.String(),
		`{"metric":{"__name__":"up","job":"n\u00e9"},"values":[1,-0.5e3,"NaN",null],"timestamps":[1,2.5,3,4]}`,
		`{"metric":{"__name__":"n"},"type":"uint64","values":[18446744073709551615],"timestamps":[-1]}`+"\n{",
		`{"metric":{"__name__":"s"},"type":"string","values":["a\n\ud83d\ude00"],"timestamps":[1]}`,
		`{"metric":{"__name__":"b"},"type":"bytes","values":["AP8="],"timestamps":[1]}`)
}

func FuzzCSV(f *testing.F) {
	fuzzReader(f, func(data []byte, sink ingest.Sink) error {
		layout, err := csv.Infer(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }, csv.Options{Name: "file"})
		if err != nil {
			return err
		}
		return layout.Read(ingest.Scale{}, sink)
	}, survivesExport,
		"time,host,cpu\n2024-01-01T00:00:00Z,a,1.5\n2024-01-01T00:01:00+01:00,\"b,\"\"c\",\n",
		"\ufeffReport\n\nDatum;Zeit;Temp (°C)\r\n13.02.2024;10:00;1.234,5\r\n14.02.2024;10:30;-2,0\r\n",
		"timestamp\tprice\tok\n1700000000\t$1,200.50\ttrue\n1700000060\t$3.00\tfalse\n",
		"year,month,day,value\n2024,2,29,1\n2024,3,1,NA\n")
}

func FuzzLineProtocol(f *testing.F) {
	fuzzReader(f, func(data []byte, sink ingest.Sink) error { return lp.Read(bytes.NewReader(data), lp.Options{}, sink) }, survivesExport,
		"cpu,host=a\\ b value=1.5,n=2i,u=3u,ok=t,s=\"x\\\"y\" 1700000000\n# comment\nbad line\nmem free=1\n")
}

func FuzzPrometheusJSON(f *testing.F) {
	fuzzReader(f, func(data []byte, sink ingest.Sink) error {
		return promjson.Read(bytes.NewReader(data), promjson.Options{Metric: "result"}, sink)
	}, survivesExport,
		`{"status":"success","data":{"resultType":"matrix","result":[{"metric":{"__name__":"up"},"values":[[1.5,"1"],[2,"+Inf"]]}]}}`,
		`[{"metric":{},"value":[1,"2"]}]`)
}

func FuzzGraphite(f *testing.F) {
	fuzzReader(f, func(data []byte, sink ingest.Sink) error { return graphite.Read(data, graphite.Options{}, sink) }, survivesExport,
		"servers.a.cpu 1.5 1700000000\ndisk.used;host=a;dc=x 7 -1\n")
}

func FuzzStatsD(f *testing.F) {
	fuzzReader(f, func(data []byte, sink ingest.Sink) error {
		a := statsd.NewAggregator(statsd.Options{})
		a.Add(data, func(error) {})
		return a.Flush(1, sink)
	}, nil, "hits:1|c|@0.1|#env:prod\nload:+3|g\nlatency:12|ms\nusers:u1|s\n")
}

// Compression and encodings stream, so reading a little takes little.
func FuzzCompressedText(f *testing.F) {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	if _, err := w.Write([]byte("\xff\xfea\x00,\x00\n\x00")); errors.Join(err, w.Close()) != nil {
		f.Fatal(err)
	}
	f.Add(zipped.Bytes())
	f.Add([]byte("\x28\xb5\x2f\xfd\x20\x02\x11\x00\x00a\n"))
	f.Add([]byte("caf\xe9\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		const zstdWindow = 160 << 20 // that of `zstd --long`, which a file may ask for
		bound.Run(t, bound.Decoder+zstdWindow, len(data), func() {
			plain, _, err := text.Decompress(bytes.NewReader(data))
			if err != nil {
				return
			}
			defer plain.Close()
			if utf8, _, err := text.Decode(io.LimitReader(plain, 1<<20), ""); err == nil {
				_ = text.Each(utf8, 1<<16, func(int, []byte) error { return nil })
			}
		})
	})
}

func FuzzSelector(f *testing.F) {
	for _, seed := range []string{`cpu`, `{}`, `cpu{host=~"web-(a|b).*",env!='dev',}`, "{\"é.x\", \"a b\"!~`\\d+`}"} {
		f.Add(seed, "web-a1")
	}
	f.Fuzz(func(t *testing.T, selector, value string) {
		var matchers []tsink.Matcher
		bound.Run(t, bound.Store, len(selector), func() { matchers, _ = tsink.ParseSelector(selector) })
		id, err := registry.NewIdentity("cpu", tsink.Labels{{Name: "host", Value: value}})
		if err != nil {
			return
		}
		if s, err := registry.Compile(matchers); err == nil {
			s.Matches(id)
		}
		// The text of a series selects it.
		own, err := tsink.ParseSelector(id.String())
		if err != nil {
			t.Fatalf("%s: %v", id, err)
		}
		if s, err := registry.Compile(own); err != nil || !s.Matches(id) {
			t.Errorf("%s does not select itself: %v", id, err)
		}
	})
}

func FuzzPageCursor(f *testing.F) {
	ctx := context.Background()
	db, err := tsink.Open("store", tsink.InMemory(), tsink.WithManualMaintenance())
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { db.Close() })
	labels := tsink.Labels{{Name: "host", Value: strings.Repeat("a", 9)}}
	err = db.Insert(ctx, []tsink.Row{{Metric: "a", Labels: labels, Timestamp: 1, Value: tsink.Int(1)}, {Metric: "b", Value: tsink.Int(2)}})
	page, pageErr := db.Page(ctx, tsink.Query{}, "", 1)
	if err := errors.Join(err, pageErr); err != nil {
		f.Fatal(err)
	}
	f.Add(page.Next) // it is parsed before its checksum is tested
	f.Fuzz(func(t *testing.T, cursor string) {
		bound.Run(t, bound.Decoder, len(cursor), func() {
			if _, err := db.Page(ctx, tsink.Query{}, cursor, 1); err != nil && !errors.Is(err, tsink.ErrInvalid) {
				t.Errorf("got %v, want ErrInvalid", err)
			}
		})
	})
}
