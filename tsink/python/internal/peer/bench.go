package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// bench does with the column API what benchmark.py does with NumPy. Standard input has the
// timestamps that the series share, and then the values of each.
func bench(ctx context.Context, dir, count string) error {
	series, err := strconv.Atoi(count)
	if err != nil {
		return err
	}
	input, err := io.ReadAll(os.Stdin)
	if err != nil {
		return err
	}
	n := len(input) / 8 / (series + 1)
	times, values := make([]int64, n), make([]float64, n*series)
	if _, err := binary.Decode(input, binary.NativeEndian, times); err != nil {
		return err
	}
	if _, err := binary.Decode(input[8*n:], binary.NativeEndian, values); err != nil {
		return err
	}

	write := func(db *tsink.DB) error {
		for i := range series {
			h, err := db.Handle("walk", tsink.Labels{{Name: "id", Value: fmt.Sprintf("%06d", i)}})
			if err != nil {
				return err
			}
			if _, err := h.AppendColumn(ctx, tsink.Column{Timestamps: times, Floats: values[i*n:][:n]}); err != nil {
				return err
			}
		}
		return nil
	}
	read := func(keep bool) func(*tsink.DB) error {
		return func(db *tsink.DB) error {
			var kept []*tsink.Series
			points := 0
			for piece, err := range db.Select(ctx, tsink.Query{Metric: "walk", Sorted: true}) {
				if err != nil {
					return err
				}
				if points += piece.Len(); keep {
					kept = append(kept, piece.Clone())
				}
			}
			if points != len(values) {
				return fmt.Errorf("read %d points of %d, and kept %d pieces", points, len(values), len(kept))
			}
			return nil
		}
	}

	seconds := map[string]float64{}
	for _, step := range []struct {
		name string
		run  func(*tsink.DB) error
	}{{"write", write}, {"read", read(true)}, {"stream", read(false)}} {
		start := time.Now()
		if err := use(dir, step.run); err != nil {
			return err
		}
		seconds[step.name] = time.Since(start).Seconds()
	}
	return json.NewEncoder(os.Stdout).Encode(seconds)
}
