package runner

import (
	"errors"

	"github.com/tsink/tsink-go/benchmarks/workload"
)

type chunk struct {
	key     uint64
	times   []int64
	values  []float64
	encoded []byte
}

// codec measures an engine's chunk encoding alone: no index, and no sharing between
// series.
func codec(r *Run) error {
	c := r.Engine.Codec
	if c == nil {
		return errors.New("the engine has no codec to measure")
	}
	var chunks []chunk
	var points, bytes float64
	for series := range r.Set.Series {
		key := r.Set.Identity(series, nil).Key()
		times, values := r.Set.Column(series, nil, nil)
		for from := 0; from < len(times); from += c.ChunkPoints() {
			to := min(from+c.ChunkPoints(), len(times))
			chunks = append(chunks, chunk{key, times[from:to], values[from:to], c.Encode(nil, times[from:to], values[from:to])})
		}
	}
	checker := r.Set.NewChecker(workload.Everything())
	for _, ch := range chunks {
		times, values, err := c.Decode(ch.encoded, len(ch.times))
		if err != nil {
			return err
		}
		checker.Add(ch.key, times, values)
		points, bytes = points+float64(len(ch.times)), bytes+float64(len(ch.encoded))
	}
	if err := r.judge(r.Workload.Name, checker.Verdict()); err != nil {
		return err
	}

	var buf []byte
	encode, err := r.Time("encode", func() error {
		for _, ch := range chunks {
			buf = c.Encode(buf[:0], ch.times, ch.values)
		}
		return nil
	})
	if err != nil {
		return err
	}
	decode, err := r.Time("decode", func() error {
		for _, ch := range chunks {
			if _, _, err := c.Decode(ch.encoded, len(ch.times)); err != nil {
				return err
			}
		}
		return nil
	})
	r.Metrics["bits"], r.Metrics["encode"], r.Metrics["decode"] = 8*bytes/points, encode/points, decode/points
	return err
}
