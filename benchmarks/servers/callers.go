package servers

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// With returns the command with more arguments.
func (c Command) With(args ...string) Command {
	return func(dir, addr string) []string { return append(c(dir, addr), args...) }
}

// As returns the same server for a caller with a token and a tenant.
func (s *Server) As(token, tenant string) *Server {
	return &Server{s.ctx, s.url, &http.Client{Transport: caller{s.client.Transport, token, tenant}}}
}

// Apart returns the same server for a caller with so many connections of its own.
func (s *Server) Apart(connections int) *Server {
	return &Server{s.ctx, s.url, &http.Client{Transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: connections}}}
}

type caller struct {
	http.RoundTripper
	token, tenant string
}

func (c caller) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+c.token)
	r.Header.Set("X-Tsink-Tenant", c.tenant)
	return c.RoundTripper.RoundTrip(r)
}

// Post returns the answer to a request without a body.
func (s *Server) Post(path string) ([]byte, error) { return s.do(http.MethodPost, path, nil) }

// Costs returns the share of throughput that each of some ways of writing loses against the
// plain one. Both get each slice of the load, in changing order, so that whatever disturbs the
// machine meets both. The ways take turns, and must lead to one store.
func Costs(l *Load, plain *Server, ways ...*Server) ([]float64, error) {
	shares := make([][]float64, len(ways))
	for at := range len(l.requests[len(l.requests)-1]) {
		slice, way := &Load{}, at%len(ways)
		for _, requests := range l.requests {
			slice.requests = append(slice.requests, requests[min(at, len(requests)):min(at+1, len(requests))])
		}
		var took [2]float64
		for i := range took {
			side, start := (i+at/len(ways))%2, time.Now()
			if err := [...]*Server{plain, ways[way]}[side].Write(slice); err != nil {
				return nil, err
			}
			took[side] = time.Since(start).Seconds()
		}
		shares[way] = append(shares[way], 1-took[0]/took[1])
	}
	costs := make([]float64, len(ways))
	for i := range costs {
		costs[i] = Quantile(shares[i], 0.5)
	}
	return costs, nil
}

// Quantile sorts values. It is 0 of none.
func Quantile(values []float64, q float64) float64 {
	if slices.Sort(values); len(values) == 0 {
		return 0
	}
	return values[int(q*float64(len(values)))]
}

// refusal is an answer that is no success.
type refusal struct {
	status int
	error
}

// Flood writes without pause from several connections, heeding no Retry-After, until during
// has returned and a request was refused. It returns the seconds that each 429 took.
func (s *Server) Flood(l *Load, connections int, during func() error) (refusals []float64, err error) {
	const patience = time.Minute
	var mu sync.Mutex
	var done atomic.Bool
	var flooders sync.WaitGroup
	faults, began := make([]error, connections+1), time.Now()
	for i := range connections {
		flooders.Go(func() {
			for n, refused := 0, false; !refused || !done.Load(); n++ {
				start := time.Now()
				_, err := s.do(http.MethodPost, "/api/v1/write", l.requests[0][n%len(l.requests[0])])
				if r, ok := errors.AsType[refusal](err); ok && r.status == http.StatusTooManyRequests {
					took := time.Since(start).Seconds()
					mu.Lock()
					refusals, refused = append(refusals, took), true
					mu.Unlock()
				} else if err != nil || !refused && time.Since(began) > patience {
					faults[i] = errors.Join(err, fmt.Errorf("flooder %d got no 429 for request %d", i, n))
					return
				}
			}
		})
	}
	faults[connections] = during()
	done.Store(true)
	flooders.Wait()
	return refusals, errors.Join(faults...)
}
