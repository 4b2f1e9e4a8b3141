package access

import (
	"sync"
	"time"
)

// Kept is how many decisions a Log holds.
const Kept = 256

// Decision is the outcome of one request. It holds nothing of a URL or of credentials.
type Decision struct {
	Sequence  uint64    `json:"sequence"`
	Time      time.Time `json:"time"`
	Principal string    `json:"principal,omitempty"`
	Address   string    `json:"address"`
	Route     string    `json:"route"`
	Action    string    `json:"action"`
	Resource  string    `json:"resource"`
	Tenant    string    `json:"tenant,omitempty"`
	Allowed   bool      `json:"allowed"`
	Reason    string    `json:"reason,omitempty"`
}

// Log holds the latest decisions. The zero value is ready.
type Log struct {
	mu   sync.Mutex
	ring [Kept]Decision
	n    uint64
}

// Add numbers a decision and keeps it.
func (l *Log) Add(d Decision) {
	l.mu.Lock()
	defer l.mu.Unlock()
	d.Sequence = l.n + 1
	l.ring[l.n%Kept] = d
	l.n++
}

// Latest returns the decisions, oldest first.
func (l *Log) Latest() []Decision {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := make([]Decision, 0, Kept)
	for i := l.n - min(l.n, Kept); i < l.n; i++ {
		all = append(all, l.ring[i%Kept])
	}
	return all
}
