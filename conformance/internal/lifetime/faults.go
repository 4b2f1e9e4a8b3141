package lifetime

import (
	"bytes"
	"errors"
	"math"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink"
)

// damage is one file with a flipped bit.
type damage struct {
	name           string
	sound, flipped []byte
}

// undo mends the file wherever it is by now, so that what the store has kept can be judged.
func (d *damage) undo(l *life, disk *vfs.Mem) {
	if d == nil {
		return
	}
	for _, file := range l.files(disk, "/") {
		if path.Base(file) != path.Base(d.name) {
			continue
		}
		data, err := vfs.ReadFile(disk, file)
		if l.must(err); bytes.Equal(data, d.flipped) {
			l.must(vfs.WriteFile(disk, file, d.sound))
		}
	}
}

func (l *life) files(disk *vfs.Mem, dir string) (paths []string) {
	names, _ := disk.List(dir) // a missing folder has none
	for _, name := range names {
		name = path.Join(dir, name)
		info, err := disk.Stat(name)
		if l.must(err); info.Dir {
			paths = append(paths, l.files(disk, name)...)
		} else if info.Size > 0 {
			paths = append(paths, name)
		}
	}
	return paths
}

func isSetAside(file string) bool {
	return strings.Contains(file, "/quarantine/") || strings.HasSuffix(file, ".torn")
}

// kill ends the process, so that no work at Close reads the segments first.
func (l *life) kill() {
	left := l.disk.Crash(vfs.KeepAll, 0)
	l.abandon()
	l.disk = left
}

// flipOrHeal flips a bit in a segment of raw points or of a rollup, or in any object of a bucket.
// The store then lives with it for some steps.
func (l *life) flipOrHeal() {
	if l.damage != nil {
		l.heal()
		return
	}
	l.scrape()
	l.flush()
	place := pick(l, storeDir+"/lane_numeric/L0", storeDir+"/lane_numeric", storeDir+"/rollups", rig.BucketsDir)
	victims := slices.DeleteFunc(l.files(l.disk, place), func(file string) bool {
		_, err := l.disk.Stat(path.Join(path.Dir(file), "chunks"))
		return err != nil && place != rig.BucketsDir || isSetAside(file)
	})
	if len(victims) == 0 {
		return
	}
	l.kill()
	d := &damage{name: pick(l, victims[len(victims)-1], pick(l, victims...))}
	if chunks := path.Join(path.Dir(d.name), "chunks"); l.oneIn(2) && slices.Contains(victims, chunks) {
		d.name = chunks
	}
	sound, err := vfs.ReadFile(l.disk, d.name)
	l.must(err)
	d.sound, d.flipped = slices.Clone(sound), slices.Clone(sound)
	bit := l.IntN(8 * len(sound))
	d.flipped[bit/8] ^= 1 << (bit % 8)
	l.must(vfs.WriteFile(l.disk, d.name, d.flipped))
	l.note("flip bit %d of %s", bit, d.name)
	l.seen["a flipped bit in "+place]++
	if l.damage, l.faults = d, []error{tsink.ErrCorrupt}; l.WarmAfter > 0 {
		l.faults = append(l.faults, tsink.ErrUnavailable) // a bucket may give the right bytes later
	}
	l.open()
}

// heal puts the file back as from a backup, or has Repair salvage it. What that reports as lost is
// then deleted, in whole days, and all else must be as it was.
func (l *life) heal() {
	if l.damage == nil {
		return
	}
	l.kill()
	if l.oneIn(2) {
		l.note("restore the damaged file")
		l.damage.undo(l, l.disk)
		l.damage, l.faults = nil, nil
		l.open()
		return
	}
	// Without a retention, so that nothing else is lost before the next look.
	report, err := tsink.Repair(ctx, storeDir, l.keepingAll(l.disk)...)
	l.note("repair: %v, lost %v", report.Actions, report.Lost)
	l.must(err)
	l.damage.undo(l, l.disk) // an object that the store has given up, or only mirrors
	l.damage, l.faults = nil, nil
	l.open()
	for _, loss := range report.Lost {
		l.seen["a loss reported by Repair"]++
		q := tsink.Query{Matchers: []tsink.Matcher{{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: ".+"}}}
		q.Metric, q.Range = loss.Series.Metric, l.rangeOf(l.spanOf(tsink.Inclusive(loss.From, loss.To)).whole(day))
		_, err := l.db.Delete(ctx, q)
		l.must(err)
		l.forget(q, l.spanOf(q.Range))
	}
	// A rollup that was repaired reads everything again, like a late write.
	for _, s := range l.series {
		if len(report.Lost) > 0 && l.cutTo > always.first {
			s.disturb(span{first: always.first, last: l.cutTo})
		}
	}
}

// fillDisk leaves the disk without room for a scrape and the work after it.
func (l *life) fillDisk() {
	if l.DiskLimit > 0 || l.damage != nil {
		return
	}
	l.note("the disk is full")
	used, err := vfs.DiskUsage(l.disk, "/")
	l.must(err)
	l.disk.SetCapacity(used + l.db.Stats().ReserveBytes + int64(l.IntN(3000)))
	l.faults = []error{tsink.ErrDiskFull, tsink.ErrUnavailable} // the buckets are on it too
	l.now += 3 * hour
	batch := l.samples(l.series, span{first: l.now - 3*hour, last: l.now}, 2*minute)
	if !l.insert(batch) {
		l.seen["a write refused on a full disk"]++
		if !errors.Is(l.db.Health(), tsink.ErrDiskFull) {
			l.fail("a write is refused, and Health says %v", l.db.Health())
		}
	}
	l.succeeded(l.db.Maintain(ctx))
	l.disk.SetCapacity(0)
	l.faults = nil
	l.work("there is room again", func() error { return errors.Join(l.db.Maintain(ctx), l.db.Flush(ctx)) }, true)
}

// failWork fails one operation of the background work, which is then tried again.
func (l *life) failWork() {
	if l.damage != nil {
		return
	}
	l.scrape()
	left := l.IntN(pick(l, 30, 100, 300))
	l.disk.SetHook(func(op vfs.Op) error {
		if !op.Mutates() {
			return nil
		} else if left--; left != -1 {
			return nil
		}
		l.note("an I/O error at %s", op)
		l.seen["an I/O error"]++
		return syscall.EIO
	})
	l.faults = []error{syscall.EIO, tsink.ErrUnavailable, tsink.ErrDiskFull}
	l.succeeded(l.db.Maintain(ctx))
	l.disk.SetHook(nil)
	l.faults = nil
	l.maintain()
}

// unmount leaves an empty mount point where a bucket in use was, while points are due to move.
func (l *life) unmount() {
	dir, tiers := warmDir, l.db.Stats().Tier
	used := tiers.Warm.Segments > 0
	if l.ColdApart && l.oneIn(2) {
		dir, used = coldDir, tiers.Cold.Segments > 0
	}
	if !used || l.damage != nil {
		return
	}
	l.note("unmount %s", dir)
	l.seen["an unmounted bucket"]++
	restart := l.oneIn(2)
	if restart {
		l.kill()
	}
	l.must(l.disk.Rename(dir, "/unmounted"))
	l.must(l.disk.Mkdir(dir))
	if restart {
		l.open()
	}
	l.faults = []error{tsink.ErrUnavailable, tiering.ErrWrongBucket}
	l.scrape()
	l.now += l.WarmAfter
	l.succeeded(l.db.Maintain(ctx))
	l.succeeded(l.db.SyncTiers(ctx))
	if stray := l.files(l.disk, dir); len(stray) > 0 {
		l.fail("the store has written into the empty mount point: %v", stray)
	}
	l.must(vfs.RemoveAll(l.disk, dir))
	l.must(l.disk.Rename("/unmounted", dir))
	l.must(l.disk.SyncDir(rig.BucketsDir))
	l.must(l.disk.SyncDir("/"))
	l.faults = nil
	l.look(l.db.Stats(), false)
	l.syncTiers()
	l.maintain()
}

// failTakeOver has another node try to take the bucket over, with a disk that fails on the way.
func (l *life) failTakeOver() {
	if l.WarmAfter == 0 || l.damage != nil {
		return
	}
	l.syncTiers()
	const dir = "/usurper"
	failAt, left := math.MaxInt, 0
	try := func(disk *vfs.Mem) error {
		left = failAt
		disk.SetHook(func(op vfs.Op) error {
			if op.Mutates() && strings.HasPrefix(filepath.ToSlash(op.Path), dir) {
				if left--; left < 0 {
					return syscall.EIO
				}
			}
			return nil
		})
		defer disk.SetHook(nil)
		return tsink.TakeOver(ctx, dir, l.options(disk, l.clock)...)
	}
	l.must(try(l.disk.Crash(vfs.KeepAll, 0)))
	operations := failAt - left
	failAt = operations - 1 - l.IntN(pick(l, operations, min(operations, 12))) // the commit is near the end
	if try(l.disk.Crash(vfs.KeepAll, 0)) == nil {
		return
	}
	l.note("a take-over fails at its operation %d: %v", failAt, try(l.disk))
	l.seen["a failed take-over"]++
	l.must(vfs.RemoveAll(l.disk, dir))
	l.must(l.disk.SyncDir("/"))
	l.scrape()
	l.syncTiers()
}
