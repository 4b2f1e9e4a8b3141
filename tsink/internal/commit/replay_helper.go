package commit

import (
	"sync"

	"github.com/tsink/tsink-go/chunkbuf"
)

// The most that a bufferHelper holds back, and about what that takes in a buffer.
const (
	queueDepth, queuedBatchPoints = 16, 16384
	queuedPoints                  = queueDepth * queuedBatchPoints
	queuedBytes                   = 64 * queuedPoints
)

// bufferHelper puts replayed batches into the buffer on a second core, while the first reads
// on. The buffer takes batches in any order.
type bufferHelper struct {
	queue   chan bufferTask
	spare   chan *chunkbuf.Batch
	pending sync.WaitGroup
}

type bufferTask struct {
	buf   *chunkbuf.Buffer
	seq   uint64
	batch *chunkbuf.Batch
}

func startBufferHelper() *bufferHelper {
	h := &bufferHelper{queue: make(chan bufferTask, queueDepth), spare: make(chan *chunkbuf.Batch, queueDepth)}
	for range queueDepth {
		h.spare <- new(chunkbuf.Batch)
	}
	go func() {
		for task := range h.queue {
			task.buf.Append(task.seq, task.batch)
			h.spare <- task.batch
			h.pending.Done()
		}
	}()
	return h
}

// append takes batch over, and returns one to fill next. The caller does the work itself if the
// helper is behind, or the batch too small to hand over or too large to let wait.
func (h *bufferHelper) append(buf *chunkbuf.Buffer, seq uint64, batch *chunkbuf.Batch) *chunkbuf.Batch {
	if n := len(batch.Points); n >= 512 && n <= queuedBatchPoints && len(batch.Blobs) == 0 {
		select {
		case next := <-h.spare:
			h.pending.Add(1)
			h.queue <- bufferTask{buf, seq, batch}
			return next
		default:
		}
	}
	buf.Append(seq, batch)
	return batch
}

func (h *bufferHelper) stop() {
	close(h.queue)
	h.pending.Wait()
}
