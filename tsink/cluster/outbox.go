package cluster

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
	"github.com/tsink/tsink-go/tsink/internal/sched"
	"github.com/tsink/tsink-go/wal"
)

const (
	recordHint = 1
	// baseStep is more records than damage can take, for when the clock has gone back.
	baseStep = 1 << 24
)

// outbox holds the writes made at consistency One until their logs have them. Replicas
// remember the last hint they got from each outbox, so forwarding one twice is harmless.
//
// A hint is a record's sequence plus the base of the run that wrote it, which is the time of
// its start. The sequence alone would not do: after damage, or in a folder restored from a
// backup, it is used again, and replicas would take new writes for repeats.
type outbox struct {
	node      *Node
	log       *wal.Log
	id, base  uint64
	forwarded atomic.Uint64
	refused   atomic.Int64
}

func openOutbox(n *Node) (*outbox, error) {
	o := &outbox{node: n, id: newID()}
	data, err := vfs.ReadFile(n.fs, o.statePath())
	if errors.Is(err, fs.ErrNotExist) {
		err = vfs.MkdirAll(n.fs, n.path(outboxName))
	} else if err == nil {
		if data, err = wire.OutboxFile.Unseal(o.statePath(), data); err == nil {
			d := binio.NewDecoder(data)
			o.id, o.base = d.Uint64(), d.Uint64()
			o.forwarded.Store(d.Uint64())
			err = binio.Locate(d.Finish(), o.statePath(), 0)
		}
	}
	if err == nil {
		o.base = max(o.base+baseStep, uint64(max(time.Now().UnixNano(), 0)))
		err = o.save(o.forwarded.Load())
	}
	if err != nil {
		return nil, err
	}
	var report wal.Report
	limit := n.config.OutboxBytes
	o.log, report, err = wal.Open(n.path(outboxName, "log"),
		wal.Options{Owner: o.id, After: o.forwarded.Load(), MaxSize: limit, FileSize: max(4096, min(limit/8, 4<<20)), Salvage: true}, nil)
	if err != nil {
		return nil, err
	}
	for _, loss := range report.Damaged {
		n.log.Error("hinted writes are lost", "file", loss.File, "offset", loss.Offset, "reason", loss.Reason, "kept_as", loss.KeptAs)
	}
	return o, nil
}

func (o *outbox) statePath() string { return o.node.path(outboxName, "state") }

func (o *outbox) save(forwarded uint64) error {
	var body []byte
	for _, n := range [...]uint64{o.id, o.base, forwarded} {
		body = binary.LittleEndian.AppendUint64(body, n)
	}
	return vfs.Replace(o.node.fs, o.statePath(), wire.OutboxFile.Seal(body))
}

func (o *outbox) close() error { return o.log.Close() }

// bytes returns the size of what is waiting.
func (o *outbox) bytes() int64 {
	if o.forwarded.Load() >= o.log.Last() {
		return 0
	}
	return o.log.Stats().Size
}

func (o *outbox) put(shares []*share) error {
	if len(shares) == 0 {
		return nil
	}
	if l := o.node.layout(); l.Leaving == o.node.config.Node {
		return unavailable("%s is leaving the cluster, and takes no hinted writes", l.Leaving)
	}
	record := binary.LittleEndian.AppendUint64(nil, o.base)
	for _, sh := range shares {
		record = sh.job.parts[0].Append(binary.AppendUvarint(record, uint64(sh.shard)))
	}
	seq, err := o.log.Append(recordHint, record)
	if err == nil {
		_, err = o.log.Commit(seq)
	}
	switch {
	case errors.Is(err, wal.ErrFull):
		return fmt.Errorf("%w: the outbox is full at %d bytes", tsink.ErrOverloaded, o.node.config.OutboxBytes)
	case errors.Is(err, wal.ErrClosed):
		return tsink.ErrClosed
	case vfs.IsFull(err):
		return fmt.Errorf("%w: %w", tsink.ErrDiskFull, err)
	}
	return err
}

func (o *outbox) forward() {
	n := o.node
	if err := o.drain(); n.ctx.Err() == nil && !errors.Is(err, tsink.ErrUnavailable) {
		n.log.Warn("forwarding hinted writes", "err", err)
	}
	sched.Sleep(n.ctx, time.Second) // drain may have taken longer than the job's interval
}

// drain forwards records as they come, until something fails.
func (o *outbox) drain() error {
	tail, err := o.log.Tail(o.forwarded.Load())
	if err != nil {
		return err
	}
	defer tail.Close()
	for {
		jobs, last, err := o.gather(tail)
		if err != nil {
			return err
		}
		shards := slices.Collect(maps.Keys(jobs))
		err = parallel.Each(o.node.ctx, len(shards), len(shards), func(ctx context.Context, i int) error {
			return o.deliver(ctx, shards[i], jobs[shards[i]])
		})
		if err == nil {
			err = o.save(last)
		}
		if err != nil {
			return err
		}
		err = errors.Join(o.log.Publish(last), o.log.Trim(last))
		if o.forwarded.Store(last); err != nil {
			return err
		}
	}
}

// gather waits for a record, and takes those behind it too. A shard's parts make one job,
// so that none can overtake another.
func (o *outbox) gather(tail *wal.Tail) (jobs map[int]*job, last uint64, err error) {
	jobs = map[int]*job{}
	record, err := tail.Next(o.node.ctx)
	for size, more := int64(0), true; more && err == nil; record, more, err = tail.TryNext() {
		if record.Type != recordHint {
			return nil, 0, fmt.Errorf("%w: record of type %d in the outbox", tsink.ErrVersion, record.Type)
		}
		d := binio.NewDecoder(slices.Clone(record.Data))
		hint := d.Uint64() + record.Seq
		for d.Len() > 0 && d.Err() == nil {
			shard, part := int(d.Uvarint()%uint64(len(o.node.producers))), wire.ReadPart(&d)
			if part.Outbox, part.Hint = o.id, hint; jobs[shard] == nil {
				jobs[shard] = newJob(wire.Write)
			}
			jobs[shard].parts = append(jobs[shard].parts, part)
		}
		if size += int64(len(record.Data)); d.Err() != nil || size > min(entryBytes, o.node.config.LogBytes/8) {
			return jobs, record.Seq, d.Err()
		}
		last = record.Seq
	}
	return jobs, last, err
}

func (o *outbox) deliver(ctx context.Context, shard int, j *job) error {
	ctx, cancel := o.node.bound(ctx)
	defer cancel()
	o.node.producers[shard].submit(ctx, j)
	if err := j.wait(); err != nil {
		return err
	}
	for _, outcome := range j.outcomes {
		if len(outcome.Refused) > 0 && o.refused.Add(int64(len(outcome.Refused))) <= 1000 {
			o.node.log.Warn("hinted rows were refused", "rows", len(outcome.Refused), "first", outcome.Refused[0].Err)
		}
	}
	return nil
}
