package tsink

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// BufferOptions configure a BufferedWriter. A zero field takes its default.
type BufferOptions struct {
	MaxRows  int           // rows at which a batch is written at once; 4,096
	MaxDelay time.Duration // longest that a row waits for others; 10 ms
	MaxBytes int           // memory of waiting rows at which Write blocks; 16 MiB
}

// BufferedWriter joins the rows of many small producers into batches, and tells each
// producer what became of its own. It is safe for concurrent use.
type BufferedWriter struct {
	store Store
	opts  BufferOptions
	wake  chan struct{}
	done  chan struct{}

	mu      sync.Mutex
	open    *bufferedBatch // nil while nothing waits
	writing *bufferedBatch
	bytes   int // of both
	closed  bool
}

type bufferedBatch struct {
	rows   []Row
	labels Labels
	bytes  int
	due    time.Time

	done   chan struct{}
	result Result
	err    error
}

// Receipt stands for the rows of one Write.
type Receipt struct {
	batch    *bufferedBatch
	from, to int
}

// NewBufferedWriter starts a writer. Close it before the store.
func NewBufferedWriter(store Store, o BufferOptions) *BufferedWriter {
	o.MaxRows, o.MaxDelay, o.MaxBytes = cmp.Or(o.MaxRows, 4096), cmp.Or(o.MaxDelay, 10*time.Millisecond), cmp.Or(o.MaxBytes, 16<<20)
	w := &BufferedWriter{store: store, opts: o, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go w.run()
	return w
}

// Write copies rows into the next batch, which holds them all. It blocks only while the
// buffer is full. An error means that they were not taken.
func (w *BufferedWriter) Write(ctx context.Context, rows ...Row) (Receipt, error) {
	size := 0
	for i := range rows {
		size += 80 + len(rows[i].Metric) + len(rows[i].Value.raw.Blob)
		for _, l := range rows[i].Labels {
			size += 32 + len(l.Name) + len(l.Value)
		}
	}
	w.mu.Lock()
	for !w.closed && w.bytes > 0 && w.bytes+size > w.opts.MaxBytes {
		oldest := cmp.Or(w.writing, w.open)
		w.makeDue()
		w.mu.Unlock()
		select {
		case <-oldest.done:
		case <-ctx.Done():
			return Receipt{}, ctx.Err()
		}
		w.mu.Lock()
	}
	defer w.mu.Unlock()
	if w.closed {
		return Receipt{}, ErrClosed
	}
	if w.open == nil {
		w.open = &bufferedBatch{due: time.Now().Add(w.opts.MaxDelay), done: make(chan struct{})}
		w.signal()
	}
	b, from := w.open, len(w.open.rows)
	for _, r := range rows {
		b.labels = append(b.labels, r.Labels...)
		r.Labels = slices.Clip(b.labels[len(b.labels)-len(r.Labels):])
		b.rows = append(b.rows, r)
	}
	b.bytes, w.bytes = b.bytes+size, w.bytes+size
	if len(b.rows) >= w.opts.MaxRows {
		w.makeDue()
	}
	return Receipt{b, from, len(b.rows)}, nil
}

// Wait returns the outcome of the rows, as InsertWithResult would. Giving up does not take them back.
func (r Receipt) Wait(ctx context.Context) (Result, error) {
	if r.batch == nil {
		return Result{}, ErrInvalid
	}
	select {
	case <-r.batch.done:
	case <-ctx.Done():
		return Result{}, ctx.Err()
	}
	all := r.batch.result
	if r.batch.err != nil {
		return Result{}, r.batch.err
	}
	result := Result{Durable: all.Durable, Sequence: all.Sequence}
	i, _ := slices.BinarySearchFunc(all.Refused, r.from, func(f Refusal, row int) int { return f.Index - row })
	for ; i < len(all.Refused) && all.Refused[i].Index < r.to; i++ {
		result.Refused = append(result.Refused, Refusal{all.Refused[i].Index - r.from, all.Refused[i].Err})
	}
	result.Stored = r.to - r.from - len(result.Refused)
	if len(result.Refused) > 0 {
		return result, &RefusedError{result.Stored, result.Refused}
	}
	return result, nil
}

// Flush returns once all rows taken so far have an outcome. Its error is that of a whole
// batch; refusals are in the receipts.
func (w *BufferedWriter) Flush(ctx context.Context) (err error) {
	w.mu.Lock()
	batches := []*bufferedBatch{w.writing, w.open}
	w.makeDue()
	w.mu.Unlock()
	for _, b := range batches {
		if b != nil {
			_, batchErr := Receipt{batch: b}.Wait(ctx)
			err = errors.Join(err, batchErr)
		}
	}
	return err
}

// Close writes what is waiting, like Flush, and stops the writer.
func (w *BufferedWriter) Close() error {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	err := w.Flush(context.Background())
	w.signal()
	<-w.done
	return err
}

func (w *BufferedWriter) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// makeDue makes the open batch due. The caller holds the lock.
func (w *BufferedWriter) makeDue() {
	if w.open != nil && !w.open.due.IsZero() {
		w.open.due = time.Time{}
		w.signal()
	}
}

func (w *BufferedWriter) run() {
	defer close(w.done)
	for {
		var due <-chan time.Time
		w.mu.Lock()
		b, closed := w.open, w.closed
		if b != nil && b.due.After(time.Now()) {
			due, b = time.After(time.Until(b.due)), nil
		} else {
			w.open, w.writing = nil, b
		}
		w.mu.Unlock()
		switch {
		case b != nil:
			w.write(b)
		case closed && due == nil:
			return
		default:
			select {
			case <-w.wake:
			case <-due:
			}
		}
	}
}

func (w *BufferedWriter) write(b *bufferedBatch) {
	b.result, b.err = w.store.InsertWithResult(context.Background(), b.rows)
	if _, partly := errors.AsType[*RefusedError](b.err); partly {
		b.err = nil
	}
	w.mu.Lock()
	w.bytes, w.writing, b.rows, b.labels = w.bytes-b.bytes, nil, nil, nil
	w.mu.Unlock()
	close(b.done)
}
