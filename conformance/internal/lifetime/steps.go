package lifetime

import (
	"errors"
	"slices"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// moves are the steps of a life, and how often each is taken.
var moves = []struct {
	weight int
	take   func(*life)
}{
	{36, func(l *life) {
		if l.scrape(); !l.oneIn(4) {
			l.maintain()
		}
	}},
	{6, (*life).backfill},
	{6, (*life).deleteSome},
	{3, (*life).idle},
	{3, (*life).compact},
	{2, (*life).flush},
	{2, (*life).syncTiers},
	{2, (*life).changeRollups},
	{1, func(l *life) { l.setTenants(l.drawTenants()) }},
	{2, (*life).reconfigure},
	{3, (*life).crash},
	{4, (*life).makeMistake},
	{4, (*life).flipOrHeal},
	{3, (*life).failWork},
	{1, (*life).fillDisk},
	{2, (*life).unmount},
	{2, (*life).failTakeOver},
}

func (l *life) begin() {
	// Days before clocks change and a month ends, or before timestamps turn positive.
	l.now = pick(l, time.Date(2031, 3, 27, 22, 0, 0, 0, time.UTC).Unix(), -3*day) + int64(l.IntN(day))
	l.settings, l.ledger, l.scrapedTo, l.limit.fitted = l.drawSettings(), newLedger(), l.now, map[int64]bool{}
	l.open()
	for range pick(l, 0, 1, 1, 1, 2, 3) {
		l.addRollup()
	}
}

func (l *life) step() {
	total := 0
	for _, m := range moves {
		total += m.weight
	}
	roll := l.IntN(total)
	for _, m := range moves {
		if roll -= m.weight; roll < 0 {
			m.take(l)
			return
		}
	}
}

func matches(q tsink.Query, s *series) bool { return model.Matches(q, s.Identity) }

// work does background work, judges what that has cost, and reports whether it succeeded.
func (l *life) work(name string, do func() error, immediate bool) bool {
	l.note("%s", name)
	err := do()
	l.look(l.db.Stats(), immediate)
	if errors.Is(err, tsink.ErrDiskFull) && l.DiskLimit > 0 && l.db.Health() != nil {
		return false
	}
	return l.succeeded(err)
}

func (l *life) maintain() {
	if l.work("maintain", func() error { return l.db.Maintain(ctx) }, false) {
		l.judgeSpace()
	}
	if len(l.faults) == 0 && l.DiskLimit == 0 {
		l.must(l.db.Health())
	}
}

func (l *life) idle() {
	l.now += pick[int64](l, 40*minute, 7*hour, 26*hour)
	l.maintain()
}

func (l *life) compact() {
	if !l.work("compact", func() error { return l.db.Compact(ctx) }, true) || len(l.faults) > 0 {
		return
	}
	l.judgeSpace()
	for _, s := range l.series {
		// A late point must find the rest of its bucket.
		if i := slices.IndexFunc(s.points, func(p point) bool { return p.raw }); i >= 0 && s.points[i].at+day < l.rawFrom(s) {
			l.fail("Compact has left %s at %d, long past its retention", s.Identity, s.points[i].at)
		}
	}
}

func (l *life) flush() {
	l.note("flush")
	l.succeeded(l.db.Flush(ctx))
}

func (l *life) syncTiers() {
	if l.WarmAfter > 0 {
		l.work("sync tiers", func() error { return l.db.SyncTiers(ctx) }, false)
	}
}

func (l *life) addRollup() {
	p := pick(l, policies...)
	if slices.ContainsFunc(l.rollups, func(r *rollup) bool { return r.name == p.name }) {
		return
	}
	l.note("add rollup %s", p.name)
	l.must(l.db.AddRollup(ctx, tsink.Rollup{Name: p.name, Selector: p.selector, Resolution: seconds(p.step), Retention: seconds(p.retention), Funcs: p.funcs}))
	r := &rollup{policy: p, waitingSince: never, complete: l.cutTo == always.first, stored: map[bucketKey]int64{}, mayLack: map[*series]int64{}}
	l.rollups = append(l.rollups, r)
	for _, s := range l.series {
		r.mayLack[s] = always.first
		for i := range s.points {
			if point := &s.points[i]; !point.raw {
				l.noteCut(point.at + 1)
			} else if p.covers(s) {
				point.counted |= p.bit
			}
		}
	}
}

func (l *life) changeRollups() {
	if len(l.rollups) < 2 || l.oneIn(3) {
		l.addRollup()
		return
	}
	r := pick(l, l.rollups...)
	l.note("drop rollup %s", r.name)
	l.must(l.db.DropRollup(ctx, r.name))
	l.rollups = slices.DeleteFunc(l.rollups, func(o *rollup) bool { return o == r })
	for _, s := range l.series {
		for i := range s.points {
			s.points[i].counted &^= r.bit
		}
	}
}

func (l *life) setTenants(keep map[string]int64) {
	l.note("tenants %v", keep)
	durations := map[string]time.Duration{}
	for tenant, age := range keep {
		durations[tenant] = seconds(age)
	}
	l.Tenants = keep
	l.must(l.db.SetRetentionByLabel("tenant", durations))
}

// reconfigure restarts the store with other retentions, for good.
func (l *life) reconfigure() {
	l.close()
	other := l.drawSettings()
	l.Retention, l.DevRetention, l.InexactDeletes, l.ChunkPoints = other.Retention, other.DevRetention, other.InexactDeletes, other.ChunkPoints
	if l.WarmAfter == 0 {
		l.DiskLimit = other.DiskLimit
	}
	l.open()
}

// crash cuts the power at some operation of the background work, or after it.
func (l *life) crash() {
	mode, seed, left := vfs.CrashMode(l.IntN(3)), uint64(l.IntN(1000)), l.IntN(pick(l, 10, 60, 300))
	compacts := l.oneIn(4)
	l.note("crash (%s) at operation %d, compacting %t", mode, left, compacts)
	var crashed *vfs.Mem
	l.disk.SetHook(func(op vfs.Op) error {
		if op.Mutates() {
			if left--; left == -1 {
				crashed = l.disk.Crash(mode, seed)
				l.seen["a crash amid background work"]++
			}
		}
		return nil
	})
	if compacts {
		_ = l.db.Compact(ctx) // no one is left to hear of a failure
	} else {
		_ = l.db.Maintain(ctx)
	}
	if crashed == nil {
		crashed = l.disk.Crash(mode, seed)
	}
	stats := l.db.Stats()
	l.abandon()
	l.disk = crashed
	l.look(stats, compacts)
	l.open()
}

// makeMistake runs the store with a wrong clock or setting for less than the grace, and corrects it.
func (l *life) makeMistake() {
	right, offset := l.settings, int64(0)
	switch l.IntN(6) {
	case 0, 1:
		offset = pick[int64](l, 3650*day, 30*day, 3*day, -365*day, -2*day)
	case 2:
		l.setTenants(map[string]int64{"a": minute, "b": minute, "": hour})
	default:
		l.close()
		if l.WarmAfter == 0 && l.oneIn(2) {
			l.DiskLimit = pick[int64](l, 500, 20<<10)
		} else {
			l.Retention, l.DevRetention = 6*minute, pick(l, 6*minute, l.DevRetention)
		}
		l.open()
	}
	l.now += offset
	l.note("a mistake; the clock is off by %d", offset)
	l.seen["a mistake"]++
	for range 2 {
		l.maintain()
		l.audit()
		l.now += 40 * minute
	}
	restart := offset == 0 || l.oneIn(2)
	if restart {
		l.close()
	}
	l.settings, l.now = right, l.now-offset
	if l.forgetActivity(); restart {
		l.open()
	}
	l.maintain()
}
