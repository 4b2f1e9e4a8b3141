package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"
	"unsafe"

	"github.com/tsink/tsink-go/tsink"
)

// bench does with the column API what benchmark.py does with NumPy. Standard input has the
// timestamps of each series, and then the values of each.
func bench(ctx context.Context, dir, count, length string) error {
	series, err := strconv.Atoi(count)
	if err != nil {
		return err
	}
	n, err := strconv.Atoi(length)
	if err != nil {
		return err
	}
	// Read in place: the garbage of a copy would be memory that the steps get without a page fault.
	times, values := make([]int64, n*series), make([]float64, n*series)
	for _, array := range []unsafe.Pointer{unsafe.Pointer(unsafe.SliceData(times)), unsafe.Pointer(unsafe.SliceData(values))} {
		if _, err := io.ReadFull(os.Stdin, unsafe.Slice((*byte)(array), 8*n*series)); err != nil {
			return err
		}
	}

	write := func(db *tsink.DB) error {
		for i := range series {
			h, err := db.Handle("walk", tsink.Labels{{Name: "id", Value: fmt.Sprintf("%06d", i)}})
			if err != nil {
				return err
			}
			if _, err := h.AppendColumn(ctx, tsink.Column{Timestamps: times[i*n:][:n], Floats: values[i*n:][:n]}); err != nil {
				return err
			}
		}
		return nil
	}
	return measure(dir, step{"write", write}, step{"read", read(ctx, len(values), true)}, step{"stream", read(ctx, len(values), false)})
}

// benchRead reads what bench wrote, with no memory left over from the writing.
func benchRead(ctx context.Context, dir, count string) error {
	points, err := strconv.Atoi(count)
	if err != nil {
		return err
	}
	return measure(dir, step{"read, new process", read(ctx, points, true)})
}

func read(ctx context.Context, want int, keep bool) func(*tsink.DB) error {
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
		if points != want {
			return fmt.Errorf("read %d points of %d, and kept %d pieces", points, want, len(kept))
		}
		return nil
	}
}

type step struct {
	name string
	run  func(*tsink.DB) error
}

// measure prints the seconds that each step takes, from opening the store to closing it.
func measure(dir string, steps ...step) error {
	seconds := map[string]float64{}
	for _, s := range steps {
		start := time.Now()
		if err := use(dir, s.run); err != nil {
			return err
		}
		seconds[s.name] = time.Since(start).Seconds()
	}
	return json.NewEncoder(os.Stdout).Encode(seconds)
}
