package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const (
	key = "layout"
	// A request to a leader that has just died is never answered.
	timeout = 2 * time.Second
)

// ErrForeign means that the bucket describes another cluster than this node's folder.
var ErrForeign = errors.New("this folder belongs to another cluster")

// Store reads and changes the layout. The versions it gives only ever rise, whatever a
// lagging replica of the bucket says.
type Store struct {
	js      jetstream.JetStream
	bucket  string
	file    string
	changed func()
	current atomic.Pointer[Layout]
	kv      atomic.Pointer[jetstream.KeyValue]
	saving  sync.Mutex
	pinned  atomic.Bool
}

// Read returns the copy in file, or nil if there is none.
func Read(file string) (*Layout, error) {
	data, err := vfs.ReadFile(vfs.OS(), file)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	l, err := parse(file, data)
	if errors.Is(err, tsink.ErrCorrupt) {
		err = fmt.Errorf("%w; remove the file to have it fetched from the cluster", err)
	}
	return l, err
}

// NewStore starts from what Read found in file. It calls changed after each new version.
func NewStore(js jetstream.JetStream, bucket, file string, known *Layout, changed func()) *Store {
	s := &Store{js: js, bucket: bucket, file: file, changed: changed}
	s.current.Store(known)
	return s
}

// Current returns the newest version known, or nil before the first.
func (s *Store) Current() *Layout { return s.current.Load() }

// Pin keeps the store to the present cluster, once a node has shaped itself to that.
func (s *Store) Pin() { s.pinned.Store(true) }

// Refresh reads the bucket once, and puts this node's copy back if the bucket has lost it.
func (s *Store) Refresh(ctx context.Context) error {
	return s.try(ctx, nil, func(*Layout) error { return nil })
}

// Update commits what change does to a copy of the newest version, or of first if there is
// none yet. It retries until ctx ends; an error of change ends it at once.
func (s *Store) Update(ctx context.Context, first *Layout, change func(*Layout) error) error {
	for {
		var refusal error
		err := s.try(ctx, first, func(l *Layout) error {
			if refusal = change(l); refusal == nil {
				_, refusal = l.encode()
			}
			return refusal
		})
		if err == nil || refusal != nil || errors.Is(err, ErrForeign) || errors.Is(err, tsink.ErrVersion) {
			return err
		}
		if !sched.Sleep(ctx, 20*time.Millisecond+rand.N(200*time.Millisecond)) {
			return fmt.Errorf("%w: the cluster's shared state has no quorum (%v)", tsink.ErrUnavailable, err) //nolint:errorlint // not the caller's time-out
		}
	}
}

func (s *Store) try(ctx context.Context, first *Layout, change func(*Layout) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if l := s.Current(); l != nil {
		first = l
	}
	kv, err := s.open(ctx, first)
	if err != nil {
		return err
	}
	var revision uint64
	var stored []byte
	if entry, err := kv.Get(ctx, key); err == nil {
		revision, stored = entry.Revision(), entry.Value()
		if err := s.adopt(stored); err != nil {
			return err
		}
	} else if !errors.Is(err, jetstream.ErrKeyNotFound) {
		s.kv.Store(nil)
		return err
	}
	if l := s.Current(); l != nil {
		first = l
	} else if first == nil {
		return jetstream.ErrKeyNotFound
	}
	before, _ := first.encode() // it was checked when it was made
	next, err := parse(s.bucket, before)
	if err != nil {
		return err
	}
	if err := change(next); err != nil {
		return err
	}
	data, _ := next.encode()
	if !bytes.Equal(data, before) {
		next.Version++
		data, _ = next.encode()
	} else if first.sealed != nil {
		data = first.sealed // with any keys of a newer release
	}
	if bytes.Equal(data, stored) {
		return nil
	}
	// If the read was stale, the revision is refused.
	if _, err := kv.Update(ctx, key, data, revision); err != nil {
		return err
	}
	return s.adopt(data)
}

func (s *Store) open(ctx context.Context, l *Layout) (jetstream.KeyValue, error) {
	if kv := s.kv.Load(); kv != nil {
		return *kv, nil
	}
	kv, err := s.js.KeyValue(ctx, s.bucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) && l != nil {
		kv, err = s.js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: s.bucket, Replicas: l.StreamReplicas, Storage: jetstream.FileStorage})
	}
	if err == nil {
		s.kv.Store(&kv)
	}
	return kv, err
}

// adopt takes a newer version. It is on disk before anything acts on it.
func (s *Store) adopt(data []byte) error {
	l, err := parse(s.bucket, data)
	if err != nil {
		return err
	}
	s.saving.Lock()
	defer s.saving.Unlock()
	if old := s.Current(); old != nil {
		// One without a ring holds no data, and gives way.
		if other := old.ID != l.ID; other && len(old.Ring) > 0 && len(l.Ring) > 0 {
			return fmt.Errorf("%w: %s has %s, and the peers have %s", ErrForeign, s.file, old.ID, l.ID)
		} else if other && len(old.Ring) > 0 || !other && l.Version <= old.Version {
			return nil
		}
	}
	if err := vfs.Replace(vfs.OS(), s.file, data); err != nil {
		return err
	}
	if s.pinned.Load() && l.ID != s.Current().ID {
		return fmt.Errorf("%w: it was founded anew; restart this node", ErrForeign)
	}
	s.current.Store(l)
	s.changed()
	return nil
}
