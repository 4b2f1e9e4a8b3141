package manifest

import (
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/segfmt"
)

// Work counts one kind of work, and the segments that it wrote.
type Work struct {
	Runs, Errors, Nanoseconds       atomic.Int64
	Segments, Chunks, Points, Bytes atomic.Int64
}

// Ran counts a run that has just ended.
func (w *Work) Ran(start time.Time, err error) {
	w.Runs.Add(1)
	w.Nanoseconds.Add(int64(time.Since(start)))
	if err != nil {
		w.Errors.Add(1)
	}
}

// Wrote counts segments.
func (w *Work) Wrote(segments []segfmt.Manifest) {
	for i := range segments {
		m := &segments[i]
		w.Segments.Add(1)
		w.Chunks.Add(m.Chunks)
		w.Points.Add(m.Points)
		w.Bytes.Add(m.Bytes())
	}
}
