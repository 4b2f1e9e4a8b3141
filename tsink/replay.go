package tsink

import (
	"context"
	"errors"
	"fmt"
	iofs "io/fs"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/wal"
)

// replay puts the records of the log back into the buffer.
type replay struct {
	db      *DB
	dir     string
	flushed uint64 // records up to here only name their series
	last    uint64
	gap     bool // records are missing, and with them perhaps the names of series
	stuck   bool // a flush found the disk full

	batch   *chunkbuf.Batch
	helper  *bufferHelper
	types   map[uint64]*[256]Kind // of the series named so far, by ID / 256
	renamed map[uint64]uint64     // where the registry knows a series by another ID
}

// replayLog opens the log in dir and replays it, flushing whenever the buffer is full.
func (db *DB) replayLog(dir string) (*wal.Log, error) {
	start, after := time.Now(), db.flusher.note.LogStart
	r := &replay{
		db: db, dir: dir, flushed: db.buffers.active.Load().base, last: after, batch: new(chunkbuf.Batch), helper: startBufferHelper(),
		types: make(map[uint64]*[256]Kind), renamed: make(map[uint64]uint64),
	}
	o := &db.opts
	logOptions := wal.Options{
		FS: o.fs, Sync: o.sync, Interval: o.syncInterval, FileSize: o.logFileSize, MaxSize: o.logLimit,
		Salvage: o.salvage, ReadOnly: o.readOnly, After: after, Owner: db.file.logID,
	}
	log, report, err := wal.Open(dir, logOptions, r.record)
	if r.helper.stop(); err != nil {
		return nil, err
	}
	db.recovery.logLosses(report, o.logger)
	if err := r.passLostDeletes(log.Last()); err != nil {
		return nil, errors.Join(err, log.Close())
	}
	// A replay may have flushed records that a power cut has since taken from the
	// log. Their sequences must not be given out again.
	if flushed := db.buffers.active.Load().base; log.Last() < flushed {
		if err := log.Close(); err != nil {
			return nil, err
		}
		logOptions.After, db.flusher.note.LogStart = flushed, flushed
		if !o.readOnly {
			if err := db.tree.Commit(compaction.Edit{Note: db.flusher.note.encode()}); err != nil {
				return nil, err
			}
		}
		if log, _, err = wal.Open(dir, logOptions, nil); err != nil {
			return nil, err
		}
	}
	db.recovery.records += report.Records
	db.recovery.took += time.Since(start)
	return log, nil
}

// passLostDeletes moves the store on past the deletes that a repair has found in the bucket
// and the log no longer has. Otherwise they would hide the writes that got their sequences.
func (r *replay) passLostDeletes(logged uint64) error {
	v := r.db.tree.Acquire()
	newest := uint64(0)
	for _, t := range v.Tombstones.All() {
		newest = max(newest, t.Seq)
	}
	logged = max(logged, v.Flushed)
	if v.Release(); newest <= logged || r.db.opts.readOnly {
		return nil
	}
	if err := r.flush(logged); err != nil { // apart, so that the deletes apply to it
		return err
	}
	return r.flush(newest)
}

func (r *replay) record(rec wal.Record) error {
	r.gap, r.last = r.gap || rec.Seq != r.last+1, rec.Seq
	db := r.db
	g := db.buffers.active.Load()
	var err error
	switch {
	case rec.Seq > g.base && rec.Seq-g.base > chunkbuf.MaxSpan/2:
		if err = r.flush(rec.Seq - 1); err != nil {
			return err
		}
		return r.record(rec)
	case rec.Type == record.TypeBatch:
		err = r.points(rec, g)
	case rec.Type == record.TypeDelete:
		err = r.delete(rec, g)
	default:
		return fmt.Errorf("%w: log record %d is of type %d", ErrVersion, rec.Seq, rec.Type)
	}
	if errors.Is(err, ErrInvalid) || isUnplaced(err) {
		if err = binio.Corrupt(r.dir, -1, "record %d: %v", rec.Seq, err); db.opts.salvage {
			db.recovery.lose(Loss{File: r.dir, Offset: -1, FirstSeq: rec.Seq, LastSeq: rec.Seq, Reason: err.Error()})
			r.gap, err = true, nil
		}
	}
	if err != nil || rec.Seq <= r.flushed {
		return err
	}
	g.wrote(db.opts.clock, len(rec.Data))
	// Near a trigger, the batches that are still queued must count.
	if o := &db.opts; g.buf.Bytes()+queuedBytes >= o.flushBytes || o.flushPoints > 0 && g.buf.Points()+queuedPoints >= o.flushPoints {
		r.helper.pending.Wait()
	}
	if db.full(g) && !db.opts.readOnly && !r.stuck {
		if err = r.flush(rec.Seq); vfs.IsFull(err) {
			r.stuck, err = true, nil
		}
	}
	return err
}

// isUnplaced reports whether err is a decoder's, which knows no file.
func isUnplaced(err error) bool {
	damage, ok := errors.AsType[*CorruptionError](err)
	return ok && damage.File == ""
}

func (r *replay) flush(last uint64) error {
	if r.db.opts.readOnly || r.stuck {
		return binio.Corrupt(r.dir, -1, "record %d is too far from the last flush", last+1)
	}
	r.helper.pending.Wait()
	g := r.db.buffers.swap(r.db, last)
	g.partial = true
	return r.db.persist(context.Background(), g, false)
}

func (r *replay) name(e registry.Entry) error {
	if k := Kind(e.Type); k < KindFloat || k >= KindHistogram {
		return fmt.Errorf("%w: series %d has type %d", ErrInvalid, e.ID, e.Type)
	}
	// Any later record may use the series, so it counts as used in every epoch of the replay.
	s, err := r.db.registry.Restore(e, firstEpoch)
	if err != nil {
		return err
	}
	if s.ID() != e.ID {
		r.renamed[e.ID] = s.ID()
	}
	if r.types[e.ID/256] == nil {
		r.types[e.ID/256] = new([256]Kind)
	}
	r.types[e.ID/256][e.ID%256] = Kind(s.Type())
	return nil
}

func (r *replay) points(rec wal.Record, g *generation) error {
	if err := record.DecodeBatch(rec.Data, r.name, r.batch); err != nil || rec.Seq <= r.flushed {
		return err
	}
	var page *[256]Kind
	var pageOf uint64
	points, kept := r.batch.Points, 0
	for i := range points {
		p := &points[i]
		if page == nil || pageOf != p.Series/256 {
			page, pageOf = r.types[p.Series/256], p.Series/256
		}
		if page == nil || page[p.Series%256] != family(p.Kind) {
			if ok, err := r.recall(p); err != nil {
				return err
			} else if !ok {
				continue
			}
		}
		if len(r.renamed) > 0 && r.renamed[p.Series] != 0 {
			p.Series = r.renamed[p.Series]
		}
		points[kept], kept = *p, kept+1
	}
	if lost := len(points) - kept; lost > 0 {
		if !r.gap {
			return fmt.Errorf("%w: %d points are of series that the log does not name", ErrInvalid, lost)
		}
		r.db.recovery.lose(Loss{
			File: r.dir, Offset: -1, FirstSeq: rec.Seq, LastSeq: rec.Seq, Points: int64(lost),
			Reason: "the record that named their series is lost",
		})
	}
	r.batch.Points = points[:kept]
	r.batch = r.helper.append(g.buf, rec.Seq, r.batch)
	r.db.recovery.points += int64(kept)
	return nil
}

// recall looks for a series that the log has not named in the registry.
func (r *replay) recall(p *chunkbuf.Point) (bool, error) {
	e, ok, err := r.db.registry.NewReader().Entry(p.Series, nil)
	if !ok || err != nil || Kind(e.Type) != family(p.Kind) {
		return false, err
	}
	return true, r.name(e)
}

func (r *replay) delete(rec wal.Record, g *generation) error {
	d, err := record.DecodeDelete(rec.Data)
	if err != nil || rec.Seq <= r.flushed {
		return err
	}
	for from, to := range r.renamed {
		if d.Series.Contains(from) {
			d.Series.Add(to)
		}
	}
	r.db.buffers.delete(g, &compaction.Tombstone{Series: d.Series, Min: d.Min, Max: d.Max, Seq: rec.Seq}, nil)
	return nil
}

func exists(fs vfs.FS, name string) (bool, error) {
	_, err := fs.Stat(name)
	if errors.Is(err, iofs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}
