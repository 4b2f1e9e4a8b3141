package codec_test

import (
	"fmt"
	"testing"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/codec/internal/shapes"
)

// workload is columns to encode and decode.
type workload struct {
	name    string
	columns func(*testing.B) []codec.Column
}

func workloads() (all []workload) {
	for _, c := range []struct {
		set  string
		size int
	}{{"host-metrics", 2048}, {"host-metrics", 300}, {"host-metrics", 20}, {"nab", 2048}, {"nab", 20}, {"nyc-weather", 2048}, {"ett", 2048}, {"alp", 2048}} {
		all = append(all, workload{fmt.Sprintf("real/%s-%d", c.set, c.size), func(b *testing.B) (columns []codec.Column) {
			chunks, _ := realChunks(b, c.set, c.size)
			for _, chunk := range chunks {
				columns = append(columns, chunk.column())
			}
			return columns
		}})
	}
	for _, s := range shapes.Values {
		all = append(all, workload{"shape/" + s.Name, func(*testing.B) (columns []codec.Column) {
			// Many columns, so that the branch predictor cannot learn them.
			for seed := range uint64(32) {
				columns = append(columns, codec.Column{Kind: shapeColumn(s, 1).Kind, Bits: s.Make(seed, 2048)})
			}
			return columns
		}})
	}
	return append(all,
		workload{"blobs/histograms", func(*testing.B) []codec.Column { return []codec.Column{latencies(2048)} }},
		workload{"blobs/strings", func(*testing.B) []codec.Column {
			c := codec.Column{Kind: codec.String}
			for _, v := range shapes.Values[1].Make(1, 2048) {
				c.Blobs = append(c.Blobs, fmt.Append(nil, "/api/v1/items/", v%1000))
			}
			return []codec.Column{c}
		}})
}

// measure runs op on each column of each workload, and its payload at level.
func measure(b *testing.B, level codec.Level, op func(c codec.Column, payload []byte)) {
	for _, w := range workloads() {
		b.Run(w.name, func(b *testing.B) {
			columns, e := w.columns(b), codec.Encoder{Level: level}
			payloads, values, size := make([][]byte, len(columns)), 0, 0
			for i, c := range columns {
				payloads[i] = e.Values(nil, c)
				values, size = values+c.Len(), size+len(payloads[i])
			}
			for b.Loop() {
				for i, c := range columns {
					op(c, payloads[i])
				}
			}
			round := float64(b.Elapsed().Nanoseconds()) / float64(b.N)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(round/float64(values), "ns/value")
			b.ReportMetric(round/float64(len(columns)), "ns/chunk")
			b.ReportMetric(float64(size)*8/float64(values), "bits/value")
		})
	}
}

func BenchmarkEncode(b *testing.B) {
	for _, name := range []string{"fast", "default", "best"} {
		b.Run(name, func(b *testing.B) {
			e, buf := codec.Encoder{Level: levels[name]}, []byte(nil)
			measure(b, e.Level, func(c codec.Column, _ []byte) { buf = e.Values(buf[:0], c) })
		})
	}
}

func benchmarkDecode(b *testing.B, width int) {
	var d codec.Decoder
	var got codec.Column
	measure(b, codec.Default, func(c codec.Column, payload []byte) {
		// The length of the payload scatters the ranges over the blocks.
		n := min(width, c.Len())
		from := len(payload) * 7919 % (c.Len() - n + 1)
		got.Reset(c.Kind)
		must(0, d.Values(&got, payload, c.Len(), from, from+n))
	})
}

func BenchmarkDecode(b *testing.B) { benchmarkDecode(b, codec.MaxPoints) }
func BenchmarkSeek60(b *testing.B) { benchmarkDecode(b, 60) }

func BenchmarkSummarize(b *testing.B) {
	var buf []byte
	measure(b, codec.Fast, func(c codec.Column, _ []byte) { buf = codec.AppendStats(buf[:0], c.Kind, codec.Summarize(c)) })
}

func BenchmarkTimes(b *testing.B) {
	for _, s := range shapes.Times {
		e, d := codec.Encoder{Level: codec.Fast}, codec.Decoder{}
		ts := asTimes(s.Make(1, 2048))
		payload, got := e.Times(nil, ts), []int64(nil)
		for _, op := range []struct {
			name string
			run  func()
		}{
			{"encode", func() { payload = e.Times(payload[:0], ts) }},
			{"decode", func() { got = must(d.Times(got[:0], payload, len(ts))) }},
			{"seek60", func() { got, _, _ = d.TimesBetween(got[:0], payload, len(ts), ts[1100], ts[1159]) }},
		} {
			b.Run(s.Name+"/"+op.name, func(b *testing.B) {
				for b.Loop() {
					op.run()
				}
				b.ReportMetric(float64(len(payload))*8/float64(len(ts)), "bits/value")
			})
		}
	}
}
