package lifetime

// toll counts the points, or the buckets of one rollup, that expiry by age has met in one step.
type toll struct {
	of int
	// Of those taken: the ones that had been past their retention for the grace, and the others.
	ripe, early int
	// due are past their retention, and still there.
	due int
}

func (l *life) count(t *toll, dueSince int64) {
	if l.now-min(dueSince, l.now) >= l.Grace {
		t.ripe++
	} else {
		t.early++
	}
}

// judgeGrace fails if far over a quarter has gone at once; the margin is for the engine's
// estimates. An expiry that has waited may also take what fell due meanwhile, unless the clock has
// leapt. waitingSince is since when a large share has been due, or never. It reports whether all
// that is due may go.
func (l *life) judgeGrace(o occasion, what string, t toll, waitingSince *int64) (over bool) {
	waited := t.ripe*8 > t.of || l.now-min(*waitingSince, l.now) >= l.Grace
	over = o.immediate || waited && l.now-l.maintained <= 2*l.Grace
	if !over && t.early >= 20 && t.early*2 > t.of {
		l.fail("%d of %d %s have expired for good without a grace", t.early, t.of, what)
	}
	if *waitingSince = min(*waitingSince, l.now); t.due*8 <= t.of {
		*waitingSince = never
	}
	return over
}

// limitState says whether a disk limit is still so new that it must wait.
type limitState struct {
	bytes, since int64
	settled      bool
	fitted       map[int64]bool
}

func (s *limitState) use(bytes, now int64) {
	if bytes != s.bytes {
		s.bytes, s.since, s.settled = bytes, now, s.fitted[bytes]
	}
}

// observe notes that the store has had a size, or has been asked not to wait.
func (s *limitState) observe(size, now, grace int64, immediate bool) {
	s.since = min(s.since, now)
	if s.settled = s.settled || immediate || size <= s.bytes || now-s.since >= grace; s.settled {
		s.fitted[s.bytes] = true
	}
}
