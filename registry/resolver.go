package registry

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
)

// maxWrongGuesses in a row make a Resolver stop guessing until the order
// becomes regular again.
const maxWrongGuesses = 4

// Resolver turns labels into active series for one goroutine. It is fastest
// when series come in the order they came in before.
type Resolver struct {
	registry *Registry
	previous *Series
	anchor   *Series    // the last that came in its usual place
	repeats  bool       // previous came twice in a row
	wrong    int        // guesses in a row
	streaks  [32]streak // by position of the label
	scratch  Labels
	stored   storedFinder
}

// NewResolver returns a Resolver. It needs no Close.
func (r *Registry) NewResolver() *Resolver { return &Resolver{registry: r} }

// Resolve returns the active series with this identity, waking it from the
// files or creating it with type typ if need be, and marks it used in epoch.
// The caller compares Type. Labels may come in any order; neither they nor
// their strings are modified or retained. Errors include ErrInvalid and ErrSeriesLimit.
//
// For an active series it takes no lock and allocates nothing.
func (x *Resolver) Resolve(metric string, labels []Label, typ uint8, epoch uint32) (*Series, error) {
	if x.previous != nil && x.wrong < maxWrongGuesses {
		if s := x.guess(metric, labels); s != nil && s.touch(epoch) {
			x.repeats, x.wrong = s == x.previous, 0
			if x.previous != x.anchor && s == x.previous.next.Load() {
				x.link(x.anchor, x.previous) // it was no stray: the order has changed
			}
			x.previous, x.anchor = s, s
			return s, nil
		}
	}
	s, err := x.search(metric, labels, typ, epoch)
	if err != nil {
		return nil, err
	}
	x.learn(s)
	return s, nil
}

// guess tries the series that came next last time. A row may be a stray, such as a late one,
// and one may be missing, so it also goes on from the anchor, and looks one further.
func (x *Resolver) guess(metric string, labels []Label) *Series {
	if x.repeats && x.previous.is(metric, labels) {
		return x.previous
	}
	s := x.anchor.next.Load()
	if s != nil && s.is(metric, labels) {
		return s
	}
	if x.previous != x.anchor {
		if s := x.previous.next.Load(); s != nil && s.is(metric, labels) {
			return s
		}
	}
	if s != nil {
		if s = s.next.Load(); s != nil && s.is(metric, labels) {
			return s
		}
	}
	return nil
}

// link makes s the guess after before. It does so only now and then, so that the edge of a
// batch seldom spoils a good guess.
func (x *Resolver) link(before, s *Series) {
	if rand.Uint32()%4 == 0 {
		before.next.Store(s)
	}
}

func (x *Resolver) search(metric string, labels []Label, typ uint8, epoch uint32) (*Series, error) {
	r := x.registry
	var hash uint64
	plain := len(labels) <= maxLabels && !hasEmptyValue(labels)
	if plain {
		hash = hashSeries(metric, labels)
		if s := r.shardOf(hash).find(uint32(hash), metric, labels); s != nil && s.touch(epoch) {
			return s, nil
		}
	}
	x.scratch = slices.Grow(x.scratch[:0], min(len(labels), maxLabels))
	defer clear(x.scratch[:min(len(labels), maxLabels)])
	id, err := canonical(metric, labels, x.scratch)
	if err != nil {
		return nil, err
	}
	if !plain {
		hash = hashSeries(id.Metric, id.Labels)
		if s := r.shardOf(hash).find(uint32(hash), id.Metric, id.Labels); s != nil && s.touch(epoch) {
			return s, nil
		}
	}
	return x.activate(Entry{Type: typ, Identity: id}, hash, epoch)
}

func hasEmptyValue(labels []Label) bool {
	for i := range labels {
		if labels[i].Value == "" {
			return true
		}
	}
	return false
}

// learn notes that s, which was not guessed, followed the previous series. Irregular input
// seldom writes to shared memory.
func (x *Resolver) learn(s *Series) {
	previous := x.previous
	x.previous, x.repeats = s, s == previous
	if previous == nil || x.repeats {
		x.anchor, x.wrong = s, 0
		return
	}
	switch guess := previous.next.Load(); {
	case guess == s:
		x.anchor, x.wrong = s, 0
		return
	case guess == nil || x.wrong > 1 && rand.Uint32()%8 == 0:
		previous.next.Store(s)
	}
	if x.wrong = min(x.wrong+1, maxWrongGuesses); x.wrong > 2 {
		x.anchor = s
	}
}

// activate wakes or creates the series e, with a new ID if e has none.
func (x *Resolver) activate(e Entry, hash uint64, epoch uint32) (*Series, error) {
	r := x.registry
	sh := r.shardOf(hash)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	// While a shard is locked, nothing is evicted and the view stays.
	if s := sh.find(uint32(hash), e.Metric, e.Labels); s != nil {
		s.touch(epoch)
		return s, nil
	}
	v := r.view.Load()
	if v.closed {
		return nil, errClosed
	}
	woken := false
	if r.idle.Load() > 0 {
		stored, ok, err := x.stored.find(v, hash, e.Identity)
		if err != nil {
			return nil, err
		}
		if woken = ok; woken {
			e.ID, e.Type = stored.ID, stored.Type
		}
	}
	s, bytes := x.newSeries(e, hash, epoch)
	if woken {
		r.idle.Add(-1)
	} else if err := r.admit(v, s); err != nil {
		return nil, err
	}
	r.activeBytes.Add(bytes + sh.insert(s))
	active := r.active.Add(1)
	if in := r.interner.Load(); active > int64(len(in.sets)) && len(in.sets) < maxInternerSets {
		r.interner.CompareAndSwap(in, newInterner(min(8*len(in.sets), maxInternerSets)))
	}
	return s, nil
}

func (x *Resolver) newSeries(e Entry, hash uint64, epoch uint32) (s *Series, heapBytes int64) {
	s = allocSeries(1 + len(e.Labels))
	s.id, s.typ, s.hash = e.ID, e.Type, uint32(hash)
	s.state.Store(uint64(epoch))
	var neighbours []*pair
	if x.previous != nil {
		neighbours = x.previous.pairs
	}
	in := x.registry.interner.Load()
	for i := range s.pairs {
		l := Label{Value: e.Metric}
		if i > 0 {
			l = e.Labels[i-1]
		}
		if i < len(neighbours) && neighbours[i].is(l) {
			s.pairs[i] = neighbours[i]
			continue
		}
		p, fresh := x.streaks[i%len(x.streaks)].intern(in, l)
		if s.pairs[i] = p; fresh {
			heapBytes += p.heapBytes()
		}
	}
	return s, heapBytes + s.heapBytes()
}

// admit makes a new series known, giving it an ID if it has none.
func (r *Registry) admit(v *view, s *Series) error {
	u := v.unsaved
	u.mu.Lock()
	defer u.mu.Unlock()
	next := r.nextID.Load()
	switch total := v.stored + len(u.list); {
	case s.id != 0:
		if u.pages[s.id/pageLen].get(s.id) != nil || v.holds(s.id) {
			return invalid("ID %d of %.200s belongs to another series", s.id, s.Identity(nil))
		}
	case r.options.Limit > 0 && total >= r.options.Limit:
		return fmt.Errorf("%w: %.200s would be series %d of at most %d", ErrSeriesLimit, s.Identity(nil), total+1, r.options.Limit)
	case next == math.MaxUint64:
		return fmt.Errorf("%w: no IDs are left", ErrSeriesLimit)
	default:
		if a := r.options.Admitter; a != nil {
			if err := a.AdmitNew(next, total); err != nil {
				return fmt.Errorf("%.200s: %w", s.Identity(nil), err)
			}
		}
		s.id = next
	}
	r.reserve(s.id)
	u.add(s)
	return nil
}

// Restore makes e active under its own ID, whatever Options.Limit says, for the
// replay of a log. If the identity is already known, under any ID, it returns
// that series. An ID that belongs to another identity is ErrInvalid.
func (r *Registry) Restore(e Entry, epoch uint32) (*Series, error) {
	if e.ID == 0 || e.ID == math.MaxUint64 {
		return nil, invalid("%d is not a series ID", e.ID)
	}
	r.restoreMu.Lock()
	defer r.restoreMu.Unlock()
	x := &r.restorer
	x.scratch = slices.Grow(x.scratch[:0], min(len(e.Labels), maxLabels))
	defer clear(x.scratch[:min(len(e.Labels), maxLabels)])
	var err error
	if e.Identity, err = canonical(e.Metric, e.Labels, x.scratch); err != nil {
		return nil, err
	}
	s, err := x.activate(e, hashSeries(e.Metric, e.Labels), epoch)
	if err != nil {
		return nil, err
	}
	x.learn(s)
	r.reserve(e.ID) // even an ID that lost to another was handed out once
	return s, nil
}

// reserve keeps id and all below it from being handed out.
func (r *Registry) reserve(id uint64) {
	for next := r.nextID.Load(); next <= id && !r.nextID.CompareAndSwap(next, id+1); {
		next = r.nextID.Load()
	}
}
