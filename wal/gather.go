package wal

import (
	"runtime"
	"time"
)

// A yield can hand the processor to a busy goroutine for a whole time slice.
// After one gathering that slow, the next restRounds syncs do without.
const (
	slowGather = time.Millisecond
	restRounds = 256
)

// gatherer is what the leaders of successive group commits remember.
type gatherer struct {
	writers uint64 // records served by the last sync or appended during it
	rest    int
}

// gather lets the writers that the last sync released append again before the
// next one starts. Otherwise they settle into two groups that take turns, and
// each sync serves half of them. It only yields, for as long as that brings in
// records, so a lone writer never waits. The caller holds mu and the turn.
func (l *Log) gather() {
	g := &l.gatherer
	if g.rest > 0 {
		g.rest--
		return
	}
	start := time.Now()
	for seen := uint64(0); seen != l.Last() && l.Last() < l.synced+g.writers; {
		seen = l.Last()
		l.mu.Unlock()
		runtime.Gosched()
		l.mu.Lock()
		if time.Since(start) > slowGather {
			g.rest = restRounds
			return
		}
	}
}
