package tenant

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tsink/tsink-go/tsink/server/internal/limiter"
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

	mu sync.Mutex // held to change the limits

	requests, throttled                   [kinds]atomic.Int64
	stored, refused, received, pointsRead atomic.Int64
}

// terms are limits with their limiters. A request releases the one that it acquired.
type terms struct {
	Limits
	running [kinds]*limiter.Limiter
	samples *rate.Limiter // nil without a rate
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
	next := &terms{Limits: l, running: old.running, samples: old.samples}
	for k, n := range l.Running {
		if n == 0 {
			next.running[k] = nil
		} else if n != old.Running[k] {
			next.running[k] = limiter.New(n, n)
		}
	}
	if l.Rate == 0 {
		next.samples = nil
	} else if l.Rate != old.Rate || l.Burst != old.Burst {
		next.samples = rate.NewLimiter(rate.Limit(l.Rate), cmp.Or(l.Burst, 10*min(l.Rate, math.MaxInt/10)))
	}
	q.current.Store(next)
}

// Enter admits a request, which must then call leave. As many as may run may also wait,
// for up to timeout; any more are refused at once.
func (q *Quota) Enter(ctx context.Context, k Kind, timeout time.Duration) (leave func(), err error) {
	t := q.current.Load()
	leave = func() {}
	if k == Ingest {
		err = q.checkRate(t)
	}
	if l := t.running[k]; err == nil && l != nil {
		err, leave = l.Acquire(ctx, timeout), l.Release
		if errors.Is(err, limiter.ErrFull) {
			err = &Exceeded{Reason: fmt.Sprintf("%d %s requests are running already", l.Size(), k), RetryAfter: time.Second}
		}
	}
	if err != nil {
		q.throttled[k].Add(1)
		return nil, err
	}
	q.requests[k].Add(1)
	return leave, nil
}

// checkRate refuses a tenant that is in debt. Samples are charged once they are known, so
// a refusal needs no look at the body, and no request is too large ever to pass.
func (q *Quota) checkRate(t *terms) error {
	if t.samples == nil {
		return nil
	}
	debt := -t.samples.TokensAt(q.now())
	if debt < 0 {
		return nil
	}
	wait := time.Duration(min(debt/float64(t.Rate), 1e9) * float64(time.Second))
	return &Exceeded{Reason: fmt.Sprintf("%d samples a second", t.Rate), RetryAfter: wait}
}

func (q *Quota) charge(offered, stored, refused int) {
	q.stored.Add(int64(stored))
	q.refused.Add(int64(refused))
	if samples := q.current.Load().samples; samples != nil {
		// One reservation cannot exceed the burst.
		for now, burst := q.now(), samples.Burst(); offered > 0; offered -= burst {
			samples.ReserveN(now, min(offered, burst))
		}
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
