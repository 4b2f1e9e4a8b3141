// Package runner is the inside of a measured process. A runner binary describes one
// Engine and calls Main, which does one Job and prints its Result. The timing code is
// here, so it is the same for every engine.
package runner

import (
	"time"

	"github.com/tsink/tsink-go/benchmarks/workload"
)

// Engine is a storage library under test.
type Engine struct {
	// Open opens or creates the store in dir. The set is what will be, or was, written.
	Open func(dir string, set *workload.Set, c Config) (Store, error)
	// Disposable lists folders in a store that hold no data once it is flushed and
	// closed. They are removed, untimed, so they count for neither size nor opening.
	Disposable []string
	// Exact makes any difference in what is read back an error, not a note.
	Exact bool
	// Codec is the engine's chunk encoding, or nil.
	Codec Codec
}

// Goal says what a trial values most, for engines that have settings to match.
type Goal int

// The goals.
const (
	Speed Goal = iota
	Memory
	Size
)

// Config is what a job asks of a store.
type Config struct {
	Goal Goal
	// Durable syncs each write. Otherwise the log is on and left to the system.
	Durable bool
	// BufferBytes, if not zero, replaces the size at which a store flushes.
	BufferBytes int64
	// Watch asks a Watcher to follow its background work.
	Watch bool
}

// Store is an open store.
type Store interface {
	// Writer returns a function for one goroutine, which writes and commits a batch.
	// It is called before the clock starts: it may call Names, but may not show a series
	// to the engine.
	Writer(byHandle bool) func([]workload.Point) error
	// Encode returns once every point written is compressed and can be queried.
	Encode() error
	// Flush puts every point into the engine's long-term files, unless Close does.
	Flush() error
	// Compact merges as far as the engine can.
	Compact() error
	// Read decodes the answer to q on the calling goroutine. It gives visit the
	// Identity.Key of each piece if named is set.
	Read(q workload.Query, named bool, visit Visit) error
	Close() error
}

// Visit receives a piece of a series. The slices are valid during the call.
type Visit func(key uint64, times []int64, values []float64)

// ParallelScanner is a Store that can read everything on all cores.
type ParallelScanner interface {
	ScanParallel(visit Visit) error
}

// Idler is a Store with work on a timer that would have run had the points arrived in
// real time. Idle does that work, untimed, before a kill.
type Idler interface {
	Idle()
}

// Watcher is a Store that can tell of its background work.
type Watcher interface {
	// Background returns when each kind of work ran, and counters to report.
	Background() (map[string][]Span, map[string]float64)
}

// Span is a stretch of time.
type Span struct{ Start, End time.Time }

// Codec compresses chunks of points.
type Codec interface {
	// ChunkPoints is the size of the engine's full chunks.
	ChunkPoints() int
	// Encode appends all that Decode needs but the number of points.
	Encode(dst []byte, times []int64, values []float64) []byte
	// Decode returns the n points of a chunk, valid until the next call.
	Decode(src []byte, n int) ([]int64, []float64, error)
}

// Names returns a function for one goroutine that gives the name of a series in an
// engine's own type, valid until the next call unless NamesKept. The convert function
// may reuse old.
//
// The names of a small set are converted once, as an application would keep them. For
// a large set that table would rival the engine's memory, and differ between engines,
// so each is converted when it is needed.
func Names[T any](set *workload.Set, convert func(id workload.Identity, old T) T) func(series int) T {
	if NamesKept(set) {
		table := make([]T, set.Series)
		for i := range table {
			table[i] = convert(set.Identity(i, nil).Clone(), table[i])
		}
		return func(series int) T { return table[series] }
	}
	var id workload.Identity
	var name T
	return func(series int) T {
		id = set.Identity(series, id.Labels)
		name = convert(id, name)
		return name
	}
}

// NamesKept reports whether the results of Names stay valid.
func NamesKept(set *workload.Set) bool { return set.Series <= 50000 }
