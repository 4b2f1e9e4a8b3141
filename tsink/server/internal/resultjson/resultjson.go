// Package resultjson writes the result of a query as the Prometheus API does. It
// appends bytes itself, because reflection would take longer than most queries.
package resultjson

import (
	"encoding/json"
	"io"
	"math"
	"strconv"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
)

const flushBytes = 64 << 10

// Write writes a whole successful answer, a part at a time.
func Write(w io.Writer, v parser.Value, warnings, infos []string) error {
	e := encoder{w: w, b: make([]byte, 0, 4<<10)}
	e.raw(`{"status":"success","data":{"resultType":"` + string(v.Type()) + `","result":[`)
	switch v := v.(type) {
	case promql.Scalar:
		e.b = AppendFloat(append(AppendTime(e.b, v.T), ','), v.V)
	case promql.String:
		e.b = append(AppendTime(e.b, v.T), ',')
		e.text(v.V)
	case promql.Vector:
		e.each(len(v), func(i int) { e.sample(&v[i]) })
	case promql.Matrix:
		e.each(len(v), func(i int) { e.series(&v[i]) })
	}
	e.raw("]}")
	e.list(`,"warnings":[`, len(warnings), func(i int) { e.text(warnings[i]) })
	e.list(`,"infos":[`, len(infos), func(i int) { e.text(infos[i]) })
	e.raw("}")
	e.flush()
	return e.err
}

type encoder struct {
	w   io.Writer
	b   []byte
	err error
}

func (e *encoder) raw(s string) { e.b = append(e.b, s...) }

func (e *encoder) flush() {
	if e.err == nil {
		_, e.err = e.w.Write(e.b)
	}
	e.b = e.b[:0]
}

func (e *encoder) each(n int, item func(int)) {
	for i := 0; i < n && e.err == nil; i++ {
		if i > 0 {
			e.raw(",")
		}
		if item(i); len(e.b) >= flushBytes {
			e.flush()
		}
	}
}

// list writes a member that is left out when it is empty.
func (e *encoder) list(opening string, n int, item func(int)) {
	if n > 0 {
		e.raw(opening)
		e.each(n, item)
		e.raw("]")
	}
}

func (e *encoder) text(s string) {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			quoted, _ := json.Marshal(s) // a string cannot fail
			e.b = append(e.b, quoted...)
			return
		}
	}
	e.b = append(append(append(e.b, '"'), s...), '"')
}

func (e *encoder) metric(set labels.Labels) {
	e.raw(`{"metric":{`)
	separator := ""
	set.Range(func(l labels.Label) {
		e.raw(separator)
		e.text(l.Name)
		e.raw(":")
		e.text(l.Value)
		separator = ","
	})
	e.raw("}")
}

func (e *encoder) sample(s *promql.Sample) {
	if e.metric(s.Metric); s.H == nil {
		e.raw(`,"value":`)
		e.float(s.T, s.F)
	} else {
		e.raw(`,"histogram":`)
		e.histogram(s.T, s.H)
	}
	e.raw("}")
}

func (e *encoder) series(s *promql.Series) {
	e.metric(s.Metric)
	e.list(`,"values":[`, len(s.Floats), func(i int) { e.float(s.Floats[i].T, s.Floats[i].F) })
	e.list(`,"histograms":[`, len(s.Histograms), func(i int) { e.histogram(s.Histograms[i].T, s.Histograms[i].H) })
	e.raw("}")
}

func (e *encoder) float(t int64, f float64) {
	e.b = append(AppendFloat(append(AppendTime(append(e.b, '['), t), ','), f), ']')
}

func (e *encoder) histogram(t int64, h *histogram.FloatHistogram) {
	e.b = append(AppendTime(append(e.b, '['), t), `,{"count":`...)
	e.b = append(AppendFloat(e.b, h.Count), `,"sum":`...)
	e.b = AppendFloat(e.b, h.Sum)
	var buckets []histogram.Bucket[float64]
	for it := h.AllBucketIterator(); it.Next(); {
		if b := it.At(); b.Count != 0 {
			buckets = append(buckets, b)
		}
	}
	e.list(`,"buckets":[`, len(buckets), func(i int) {
		b := buckets[i]
		e.b = append(e.b, '[', boundaryRule(b))
		for _, f := range [...]float64{b.Lower, b.Upper, b.Count} {
			e.b = AppendFloat(append(e.b, ','), f)
		}
		e.raw("]")
	})
	e.raw("}]")
}

// boundaryRule is the API's code for which ends of a bucket belong to it.
func boundaryRule(b histogram.Bucket[float64]) byte {
	switch {
	case b.LowerInclusive && b.UpperInclusive:
		return '3'
	case b.LowerInclusive:
		return '1'
	case b.UpperInclusive:
		return '0'
	}
	return '2'
}

// AppendTime appends milliseconds as a number of seconds.
func AppendTime(b []byte, ms int64) []byte {
	n := uint64(ms)
	if ms < 0 {
		b, n = append(b, '-'), -n
	}
	b = strconv.AppendUint(b, n/1000, 10)
	if f := n % 1000; f != 0 {
		b = append(b, '.', byte('0'+f/100), byte('0'+f/10%10), byte('0'+f%10))
	}
	return b
}

// AppendFloat appends f in quotes, since JSON has no NaN or infinity.
func AppendFloat(b []byte, f float64) []byte {
	format := byte('f')
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
		format = 'e'
	}
	return append(strconv.AppendFloat(append(b, '"'), f, format, -1, 64), '"')
}
