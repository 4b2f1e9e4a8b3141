package commit

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
	"github.com/tsink/tsink-go/wal"
)

// replay puts the records of the log back into the memtable.
type replay struct {
	Parts
	flusher *Flusher
	report  *recovery.Report
	dir     string
	flushed uint64 // records up to here only name their series
	last    uint64
	gap     bool // records are missing, and with them perhaps the names of series
	stuck   bool // a flush found the disk full

	batch   *chunkbuf.Batch
	helper  *bufferHelper
	types   map[uint64]*[256]codec.Kind // of the series named so far, by ID / 256
	renamed map[uint64]uint64           // where the index knows a series by another ID
}

// replayLog opens the log in dir and replays it, flushing whenever the buffer is full.
func replayLog(dir string, f *Flusher, report *recovery.Report) (*wal.Log, error) {
	c, start, after := f.Config, time.Now(), f.Manifest.State().LogStart
	r := &replay{
		Parts: f.Parts, flusher: f, report: report, dir: dir, flushed: f.Table.Active().Base, last: after,
		batch: new(chunkbuf.Batch), helper: startBufferHelper(), types: make(map[uint64]*[256]codec.Kind), renamed: make(map[uint64]uint64),
	}
	options := wal.Options{
		FS: c.FS, Sync: c.Sync, Interval: c.SyncInterval, FileSize: c.LogFileSize, MaxSize: c.LogLimit,
		Salvage: c.Salvage, ReadOnly: c.ReadOnly, After: after, Owner: f.Manifest.File().LogID,
	}
	log, found, err := wal.Open(dir, options, r.record)
	r.helper.stop()
	if err != nil {
		return nil, err
	}
	r.reportLosses(found)
	if err := r.passLostDeletes(log.Last()); err != nil {
		return nil, errors.Join(err, log.Close())
	}
	// A replay may have flushed records that a power cut has since taken from the
	// log. Their sequences must not be given out again.
	if flushed := f.Table.Active().Base; log.Last() < flushed {
		err := log.Close()
		f.Manifest.Amend(func(s *manifest.State) { s.LogStart = flushed })
		options.After = flushed
		if err == nil && !c.ReadOnly {
			err = f.Manifest.Save()
		}
		if err == nil {
			log, _, err = wal.Open(dir, options, nil)
		}
		if err != nil {
			return nil, err
		}
	}
	report.Records += found.Records
	report.Took += time.Since(start)
	return log, nil
}

func (r *replay) reportLosses(found wal.Report) {
	convert := func(l wal.Loss) recovery.Loss {
		return recovery.Loss{File: l.File, Offset: l.Offset, FirstSeq: l.FirstSeq, LastSeq: l.LastSeq, KeptAs: l.KeptAs, Reason: l.Reason}
	}
	for _, l := range found.Torn {
		r.report.Torn = append(r.report.Torn, convert(l))
		r.Config.Logger.Warn("the log ends in an unfinished write", "detail", convert(l).String())
	}
	for _, l := range found.Damaged {
		r.report.Lose(convert(l))
		r.Config.Logger.Error("salvage skipped part of the log", "detail", convert(l).String())
	}
}

// passLostDeletes moves the store on past the deletes that a repair has found in the bucket
// and the log no longer has. Otherwise they would hide the writes that got their sequences.
func (r *replay) passLostDeletes(logged uint64) error {
	v := r.Manifest.Current()
	newest := uint64(0)
	for _, t := range v.Tombstones.All() {
		newest = max(newest, t.Seq)
	}
	logged = max(logged, v.Flushed)
	v.Release()
	if newest <= logged || r.Config.ReadOnly {
		return nil
	}
	if err := r.flush(logged); err != nil { // apart, so that the deletes apply to it
		return err
	}
	return r.flush(newest)
}

func (r *replay) record(rec wal.Record) error {
	r.gap, r.last = r.gap || rec.Seq != r.last+1, rec.Seq
	c, g := r.Config, r.Table.Active()
	var err error
	switch {
	case rec.Seq > g.Base && rec.Seq-g.Base > chunkbuf.MaxSpan/2:
		if err = r.flush(rec.Seq - 1); err != nil {
			return err
		}
		return r.record(rec)
	case rec.Type == record.TypeBatch:
		err = r.points(rec, g)
	case rec.Type == record.TypeDelete:
		err = r.delete(rec)
	default:
		return fmt.Errorf("%w: log record %d is of type %d", binio.ErrVersion, rec.Seq, rec.Type)
	}
	if errors.Is(err, errs.ErrInvalid) || isUnplaced(err) {
		err = binio.Corrupt(r.dir, -1, "record %d: %v", rec.Seq, err)
		if c.Salvage {
			r.report.Lose(recovery.Loss{File: r.dir, Offset: -1, FirstSeq: rec.Seq, LastSeq: rec.Seq, Reason: err.Error()})
			r.gap, err = true, nil
		}
	}
	if err != nil || rec.Seq <= r.flushed {
		return err
	}
	r.Table.Logged(len(rec.Data))
	// Near a trigger, the batches that are still queued must count.
	if g.Buffer.Bytes()+queuedBytes >= c.FlushBytes || c.FlushPoints > 0 && g.Buffer.Points()+queuedPoints >= c.FlushPoints {
		r.helper.pending.Wait()
	}
	if r.flusher.full(g) && !c.ReadOnly && !r.stuck {
		if err = r.flush(rec.Seq); vfs.IsFull(err) {
			r.stuck, err = true, nil
		}
	}
	return err
}

// isUnplaced reports whether err is a decoder's, which knows no file.
func isUnplaced(err error) bool {
	damage, ok := errors.AsType[*binio.CorruptionError](err)
	return ok && damage.File == ""
}

func (r *replay) flush(last uint64) error {
	if r.Config.ReadOnly || r.stuck {
		return binio.Corrupt(r.dir, -1, "record %d is too far from the last flush", last+1)
	}
	r.helper.pending.Wait()
	return r.flusher.persist(context.Background(), r.Table.Rotate(last, true), false)
}

func (r *replay) name(e registry.Entry) error {
	if k := codec.Kind(e.Type); k < codec.Float || k >= codec.Hist {
		return errs.Invalid("series %d has type %d", e.ID, e.Type)
	}
	// Any later record may use the series, so it counts as used in every epoch of the replay.
	s, err := r.Index.Restore(e, memtable.FirstEpoch)
	if err != nil {
		return err
	}
	if s.ID() != e.ID {
		r.renamed[e.ID] = s.ID()
	}
	if r.types[e.ID/256] == nil {
		r.types[e.ID/256] = new([256]codec.Kind)
	}
	r.types[e.ID/256][e.ID%256] = codec.Kind(s.Type())
	return nil
}

func (r *replay) points(rec wal.Record, g *memtable.Generation) error {
	if err := record.DecodeBatch(rec.Data, r.name, r.batch); err != nil || rec.Seq <= r.flushed {
		return err
	}
	var page *[256]codec.Kind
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
			return errs.Invalid("%d points are of series that the log does not name", lost)
		}
		r.report.Lose(recovery.Loss{
			File: r.dir, Offset: -1, FirstSeq: rec.Seq, LastSeq: rec.Seq, Points: int64(lost),
			Reason: "the record that named their series is lost",
		})
	}
	r.batch.Points = points[:kept]
	r.batch = r.helper.append(g.Buffer, rec.Seq, r.batch)
	r.report.Points += int64(kept)
	return nil
}

// recall looks for a series that the log has not named in the index.
func (r *replay) recall(p *chunkbuf.Point) (bool, error) {
	e, ok, err := r.Index.NewReader().Entry(p.Series, nil)
	if !ok || err != nil || codec.Kind(e.Type) != family(p.Kind) {
		return false, err
	}
	return true, r.name(e)
}

func (r *replay) delete(rec wal.Record) error {
	d, err := record.DecodeDelete(rec.Data)
	if err != nil || rec.Seq <= r.flushed {
		return err
	}
	for from, to := range r.renamed {
		if d.Series.Contains(from) {
			d.Series.Add(to)
		}
	}
	r.Table.ReplayDelete(&compaction.Tombstone{Series: d.Series, Min: d.Min, Max: d.Max, Seq: rec.Seq})
	return nil
}
