package lifetime

import (
	"maps"
	"math"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

// occasion is a step in which the store may have expired something.
type occasion struct {
	// immediate is set where the grace does not apply.
	immediate bool
	// The most that the store, and its rollups, can have taken on disk meanwhile.
	peak, rollupPeak int64
}

// look finds out what the store has given up for good, and judges that. It opens a copy
// of the disk without any retention, as someone would who has corrected a mistake.
func (l *life) look(after tsink.Stats, immediate bool) {
	rolled := after.Rollup.Bytes - l.before.Rollup.Bytes
	o := occasion{
		immediate:  immediate || l.Grace == 0,
		peak:       l.before.DiskBytes + after.Flush.Bytes - l.before.Flush.Bytes + int64(after.Log.Bytes-l.before.Log.Bytes) + rolled,
		rollupPeak: l.before.Rollup.DiskBytes + rolled,
	}
	l.limit.observe(l.before.DiskBytes, l.now, l.Grace, o.immediate)

	disk := l.disk.Crash(vfs.KeepAll, 0)
	l.damage.undo(l, disk)
	db, err := tsink.Open(storeDir, append(l.keepingAll(disk), tsink.ReadOnly())...)
	l.must(err)
	defer db.Close()
	left, err := rig.Select(db, tsink.Query{})
	l.must(err)
	l.judgePoints(o, left, db.Stats())
	h, err := l.readHistory(db, func(_ *series, p point) bool { return p.raw })
	l.must(err)
	for _, r := range l.rollups {
		l.judgeBuckets(o, r, h[r])
	}
	l.before, l.maintained = after, l.now
}

func (l *life) judgePoints(o occasion, left model.Store, stats tsink.Stats) {
	var (
		byAge        toll
		due          []*point // and kept
		aged, bySize int
		lastLost     = int64(math.MinInt64) // to the disk limit
		kept         = span{first: never, last: math.MinInt64}
		oldest       = int64(never) // of the flushed ones that are kept
	)
	for _, s := range l.series {
		got, from := left.Points(s.Identity), l.rawFrom(s)
		l.noteCut(min(from, l.newest+1))
		for i := range s.points {
			p := &s.points[i]
			if !p.raw {
				continue
			}
			byAge.of++
			switch {
			case len(got) > 0 && got[0].Timestamp == p.at*l.unit():
				got, kept = got[1:], span{first: min(kept.first, p.at), last: max(kept.last, p.at)}
				if p.flushed {
					oldest = min(oldest, p.at)
				}
				if p.flushed = p.flushed || stats.Memory.BufferPoints == 0; p.at < from {
					p.dueSince, due = min(p.dueSince, l.now), append(due, p)
				} else {
					p.dueSince, p.released = never, false
				}
			case p.at < from && p.released:
				p.raw, aged = false, aged+1
			case p.at < from:
				p.raw, aged = false, aged+1
				l.count(&byAge, p.dueSince)
			case l.DiskLimit == 0:
				l.fail("%s at %d is lost, inside its retention", s.Identity, p.at)
			default:
				p.raw, bySize, lastLost = false, bySize+1, max(lastLost, p.at)
			}
		}
	}
	l.must(model.Compare(l.store(func(_ *series, p point) bool { return p.raw }), left))
	if aged > 0 {
		l.note("%d of %d points have expired", aged, byAge.of)
		l.seen["points expired by age"]++
	}
	byAge.due = len(due)
	bySizeToo := l.DiskLimit > 0 && l.limit.settled && o.peak*2 >= l.DiskLimit // the limit may have taken them
	if l.judgeGrace(occasion{immediate: o.immediate || bySizeToo}, "points", byAge, &l.waitingSince) || len(l.faults) > 0 && len(due)*2 <= byAge.of {
		for _, p := range due {
			p.released = true
		}
	}
	if l.DiskLimit > 0 && o.peak*2 >= l.DiskLimit && kept.first != never {
		l.noteCut(kept.first)
	}
	if bySize == 0 {
		return
	}
	l.note("the disk limit has taken %d of %d points, up to %d", bySize, byAge.of, lastLost)
	l.seen["points expired by size"]++
	l.noteCut(lastLost + hour)
	switch segments := stats.DiskBytes - stats.Rollup.DiskBytes - stats.Log.Size; {
	case o.peak*2 < l.DiskLimit:
		l.fail("the disk limit has taken points from a store of %d bytes at most", o.peak)
	case oldest <= lastLost:
		l.fail("the disk limit has taken a point at %d, and kept one at %d", lastLost, oldest)
	case aged == 0 && (kept.last <= lastLost || segments < l.DiskLimit/16):
		l.fail("the disk limit has not spared the newest points: %d bytes are left, in %v", segments, kept)
	case !l.limit.settled && bySize*2 > byAge.of:
		l.fail("a new disk limit has taken %d of %d points without a grace", bySize, byAge.of)
	}
}

// noteCut records that raw points before a time may be gone, and with them part of a bucket.
func (l *life) noteCut(before int64) {
	for _, r := range l.rollups {
		if before > always.first {
			l.cutTo = max(l.cutTo, span{last: before}.whole(r.step).last)
		}
	}
}

// judgeBuckets judges the buckets of one rollup that have lost raw points.
func (l *life) judgeBuckets(o occasion, r *rollup, bySeries map[*series][]bucket) {
	crowded := l.DiskLimit > 0 && o.rollupPeak*3 > l.DiskLimit
	var byAge toll
	firstKept, lastLost, stored := int64(never), int64(math.MinInt64), maps.Clone(r.stored)
	clear(r.stored)
	for _, s := range l.series {
		from := l.keptFrom(s, r.retention)
		byAge.of += len(r.buckets(s, func(*series, point) bool { return true }))
		for _, b := range bySeries[s] {
			key := bucketKey{s, b.first}
			dueSince, seen := stored[key]
			if b.shown {
				if b.first < from {
					byAge.due++
				}
				if r.stored[key], firstKept = never, min(firstKept, b.first); b.first < from && seen {
					r.stored[key] = min(dueSince, l.now)
				} else if b.first < from {
					r.stored[key] = min(b.points[0].at+r.retention, l.now)
				}
				continue
			}
			switch {
			case !seen && (b.first < r.mayLack[s] || b.first < from):
			case b.first < from:
				l.count(&byAge, dueSince)
				l.seen["buckets expired by age"]++
			case crowded:
				lastLost = max(lastLost, b.first)
				l.seen["buckets expired by size"]++
			default:
				l.fail("rollup %s lacks %s at %d, with %d of %d points expired", r.name, s.Identity, b.first, b.hidden, b.count)
			}
			for i := range b.points {
				b.points[i].counted &^= r.bit
			}
		}
		r.mayLack[s] = max(r.mayLack[s], min(from, l.newest+r.step))
	}
	if !crowded {
		l.judgeGrace(o, "buckets of rollup "+r.name, byAge, &r.waitingSince)
		return
	}
	if lastLost >= firstKept {
		l.fail("the disk limit has taken a bucket of rollup %s at %d, and kept one at %d", r.name, lastLost, firstKept)
	}
	for _, s := range l.series {
		r.mayLack[s] = max(r.mayLack[s], min(firstKept, l.newest))
	}
}

// judgeSpace checks a store whose background work has just succeeded.
func (l *life) judgeSpace() {
	stats := l.db.Stats()
	waits := !stats.Retention.PendingUntil.IsZero()
	if waits {
		l.seen["an expiry in its grace"]++
	}
	if waits && (l.Grace == 0 || stats.Retention.PendingUntil.Unix() > l.now+l.Grace) {
		l.fail("an expiry waits until %v", stats.Retention.PendingUntil)
	}
	if l.DiskLimit == 0 || waits || l.db.Health() != nil {
		return
	}
	used, err := vfs.DiskUsage(l.disk, storeDir)
	l.must(err)
	// The engine does not count its lists of segments and tombstones, which shows under so small a limit.
	const lists = 6 << 10
	if used -= l.setAside(); used > l.DiskLimit+lists {
		l.fail("the folder holds %d bytes, over its limit, and the store calls itself healthy", used)
	}
}

// setAside returns the size of the damaged files that were kept for a person to look at.
func (l *life) setAside() (n int64) {
	for _, file := range l.files(l.disk, storeDir) {
		if info, err := l.disk.Stat(file); err == nil && isSetAside(file) {
			n += info.Size
		}
	}
	return n
}
