package tenant

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// Kind is a kind of request, with a limit of its own on how many run at once.
type Kind int

// The kinds of requests.
const (
	Ingest Kind = iota
	Query
	Listing
	Delete
	kinds
)

func (k Kind) String() string { return [...]string{"ingest", "query", "listing", "delete"}[k] }

// Limits are those of one tenant. Zero is no limit.
type Limits struct {
	Running     [kinds]int
	Rate, Burst int // in samples; a zero Burst is ten seconds' worth
	Series      int
	Retention   time.Duration
}

// Exceeded is the refusal of a request that is over its tenant's limits.
type Exceeded struct {
	Reason     string
	RetryAfter time.Duration
}

func (e *Exceeded) Error() string { return "over the tenant's limit: " + e.Reason }

// Quota admits a tenant's requests, and counts what they use. It is safe for concurrent use.
type Quota struct {
	now     func() time.Time
	current atomic.Pointer[terms]

	mu   sync.Mutex
	paid time.Time // when the samples so far will have been earned at the rate

	requests, throttled                   [kinds]atomic.Int64
	stored, refused, received, pointsRead atomic.Int64
}

// terms are limits with their gates. A request leaves by the gate at which it entered.
type terms struct {
	Limits
	gates [kinds]*gate
}

type gate struct {
	slots   chan struct{}
	waiting atomic.Int64
}

// NewQuota returns a quota without limits.
func NewQuota(now func() time.Time) *Quota {
	q := &Quota{now: now}
	q.current.Store(new(terms))
	return q
}

// Limits returns those in force.
func (q *Quota) Limits() *Limits { return &q.current.Load().Limits }

// SetLimits puts limits in force for the requests to come.
func (q *Quota) SetLimits(l Limits) {
	q.mu.Lock()
	defer q.mu.Unlock()
	old := q.current.Load()
	next := &terms{l, old.gates}
	for k, n := range l.Running {
		if n == 0 {
			next.gates[k] = nil
		} else if n != old.Running[k] {
			next.gates[k] = &gate{slots: make(chan struct{}, n)}
		}
	}
	if l.Rate != old.Rate || l.Burst != old.Burst {
		q.paid = time.Time{}
	}
	q.current.Store(next)
}

// Enter admits a request, which must then call leave. As many as may run may also wait,
// for up to patience; any more are refused at once.
func (q *Quota) Enter(ctx context.Context, k Kind, patience time.Duration) (leave func(), err error) {
	t := q.current.Load()
	leave = func() {}
	if k == Ingest {
		err = q.checkRate(t)
	}
	if g := t.gates[k]; err == nil && g != nil {
		err, leave = g.enter(ctx, k, patience), func() { <-g.slots }
	}
	if err != nil {
		q.throttled[k].Add(1)
		return nil, err
	}
	q.requests[k].Add(1)
	return leave, nil
}

func (g *gate) enter(ctx context.Context, k Kind, patience time.Duration) error {
	select {
	case g.slots <- struct{}{}:
		return nil
	default:
	}
	defer g.waiting.Add(-1)
	if g.waiting.Add(1) <= int64(cap(g.slots)) {
		select {
		case g.slots <- struct{}{}:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(patience):
		}
	}
	return &Exceeded{fmt.Sprintf("%d %s requests are running already", cap(g.slots), k), time.Second}
}

func earning(samples, rate int) time.Duration {
	return time.Duration(min(float64(samples)/float64(rate), 1e9) * float64(time.Second))
}

// checkRate refuses a tenant that is in debt. Samples are charged once they are known, so
// a refusal needs no look at the body, and no request is too large ever to pass.
func (q *Quota) checkRate(t *terms) error {
	if t.Rate == 0 {
		return nil
	}
	credit := cmp.Or(earning(t.Burst, t.Rate), 10*time.Second)
	q.mu.Lock()
	free := q.paid.Add(-credit)
	q.mu.Unlock()
	if wait := free.Sub(q.now()); wait >= 0 {
		return &Exceeded{fmt.Sprintf("%d samples a second", t.Rate), wait}
	}
	return nil
}

func (q *Quota) charge(offered, stored, refused int) {
	q.stored.Add(int64(stored))
	q.refused.Add(int64(refused))
	if rate := q.Limits().Rate; rate > 0 {
		q.mu.Lock()
		defer q.mu.Unlock()
		if now := q.now(); q.paid.Before(now) {
			q.paid = now
		}
		q.paid = q.paid.Add(earning(offered, rate))
	}
}

// ChargeEvents counts events as samples, in the usage and against the rate.
func (q *Quota) ChargeEvents(stored, refused int) { q.charge(stored+refused, stored, refused) }

// Received counts the bytes of a request's body.
func (q *Quota) Received(bytes int) { q.received.Add(int64(bytes)) }

// Usage is what a tenant has used of one server since it started.
type Usage struct {
	Requests       map[string]int64 `json:"requests"`
	Throttled      map[string]int64 `json:"throttled"`
	SamplesStored  int64            `json:"samples_stored"`
	SamplesRefused int64            `json:"samples_refused"`
	BytesReceived  int64            `json:"bytes_received"`
	PointsRead     int64            `json:"points_read"`
}

// Usage returns the counters.
func (q *Quota) Usage() Usage {
	u := Usage{map[string]int64{}, map[string]int64{}, q.stored.Load(), q.refused.Load(), q.received.Load(), q.pointsRead.Load()}
	for k := range kinds {
		u.Requests[k.String()], u.Throttled[k.String()] = q.requests[k].Load(), q.throttled[k].Load()
	}
	return u
}
