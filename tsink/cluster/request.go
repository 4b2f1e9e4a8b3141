package cluster

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// Consistency says when a write returns.
type Consistency string

// The levels.
const (
	// One returns once the rows are synced in this node's outbox. They are ordered, visible
	// and checked for type and age only when they reach the log. A delete is never hinted.
	One Consistency = "one"
	// Quorum returns once the log has synced the rows on a quorum, and an owner has applied them.
	Quorum Consistency = "quorum"
	// All returns once every owner has applied them.
	All Consistency = "all"
)

func (c Consistency) check() error {
	if c != "" && c != One && c != Quorum && c != All {
		return fmt.Errorf("%w: the consistency %.20q is not one, quorum or all", tsink.ErrInvalid, string(c))
	}
	return nil
}

// Request holds the choices of one request. Its zero value is the default.
type Request struct {
	Consistency Consistency
	// Key makes a write or delete count once within Config.KeyWindow, however often it is
	// sent with this key and the same content, and to whichever node.
	Key string
	// Eventual lets reads skip the wait for recent writes.
	Eventual bool
	// AllowPartial lets reads leave out shards that are unavailable; see Missing.
	AllowPartial bool
}

// session is a request under way. Its reads share one wait for recent writes.
type session struct {
	Request
	mu      sync.Mutex
	floors  map[int]wire.Position
	missing map[int]error
}

type sessionKey struct{}

// WithRequest returns a context under which a Node's methods follow r. Use it for one
// request: its reads see the writes from before the first of them, and its own.
func WithRequest(ctx context.Context, r Request) context.Context {
	return context.WithValue(ctx, sessionKey{}, &session{Request: r})
}

// Missing says which shards the reads under ctx have left out, in whole or in part, and why.
func Missing(ctx context.Context) (reasons []error) {
	s := sessionOf(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, shard := range slices.Sorted(maps.Keys(s.missing)) {
		reasons = append(reasons, s.missing[shard])
	}
	return reasons
}

func sessionOf(ctx context.Context) *session {
	if s, ok := ctx.Value(sessionKey{}).(*session); ok {
		return s
	}
	return &session{}
}

// allowMissing returns nil if the answer may go without a shard that failed with err.
func (s *session) allowMissing(shard int, err error) error {
	if !s.AllowPartial {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.missing == nil {
		s.missing = map[int]error{}
	}
	s.missing[shard] = err
	return nil
}

func (s *session) floor(shard int) (at wire.Position, known bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at, known = s.floors[shard]
	return at, known
}

// raise records a position that is at or past every write acknowledged so far.
func (s *session) raise(shard int, at wire.Position) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.floors == nil {
		s.floors = map[int]wire.Position{}
	}
	if at.Compare(s.floors[shard]) >= 0 {
		s.floors[shard] = at
	}
}

// unavailableError is a tsink.ErrUnavailable in words of its own.
type unavailableError string

func (e unavailableError) Error() string { return string(e) }
func (unavailableError) Unwrap() error   { return tsink.ErrUnavailable }

func unavailable(format string, args ...any) error {
	return unavailableError(fmt.Sprintf(format, args...))
}
