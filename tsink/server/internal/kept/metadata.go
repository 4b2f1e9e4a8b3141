package kept

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"sync"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

const (
	metadataKind = "metadata"
	// refreshAfter has metadata that is still being sent outlive the store's retention.
	refreshAfter    = time.Hour
	maxMetadataSize = 16 << 10
)

// Metadata keeps the latest type, help and unit of each metric family.
type Metadata struct {
	store tsink.Store
	limit int

	mu      sync.Mutex
	written map[uint64]written // by the hash of the family: the texts could take gigabytes
	loaded  time.Time
}

type written struct {
	hash uint64
	at   time.Time
}

var seed = maphash.MakeSeed()

// NewMetadata returns the metadata in store, which takes up to limit families.
func NewMetadata(store tsink.Store, limit int) *Metadata {
	return &Metadata{store: store, limit: limit}
}

// Put stores those of all that are new, and returns how many it had to refuse.
func (m *Metadata) Put(ctx context.Context, all []prom.Metadata, now time.Time) (refused int, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	// Loading again forgets the families that have expired.
	if now.Sub(m.loaded) > refreshAfter {
		if err := m.load(ctx, now); err != nil {
			return 0, err
		}
	}
	// Senders that disagree overwrite one point a minute, however often they send.
	t, err := m.store.Precision().Timestamp(now.Truncate(time.Minute))
	if err != nil {
		return 0, err
	}
	var rows []tsink.Row
	for _, e := range all {
		e.Type = cmp.Or(e.Type, "unknown")
		family, hash := maphash.String(seed, e.Family), maphash.Comparable(seed, e)
		known, ok := m.written[family]
		if ok && known.hash == hash && now.Sub(known.at) < refreshAfter {
			continue
		}
		if !ok && len(m.written) >= m.limit || e.Family == "" || len(e.Family)+len(e.Help)+len(e.Unit) > maxMetadataSize {
			refused++
			continue
		}
		m.written[family] = written{hash, now}
		data := binio.AppendString(binio.AppendString(binio.AppendString([]byte{recordVersion}, e.Type), e.Help), e.Unit)
		rows = append(rows, hiddenRow(metadataKind, e.Family, nil, t, data))
	}
	if len(rows) == 0 {
		return refused, nil
	}
	refusals, err := Insert(ctx, m.store, rows)
	if err != nil {
		m.loaded = time.Time{} // written now holds what the store does not
	}
	return refused + len(refusals), err
}

func (m *Metadata) load(ctx context.Context, now time.Time) error {
	all := map[uint64]written{}
	err := m.each(ctx, "", func(e prom.Metadata, at time.Time) {
		all[maphash.String(seed, e.Family)] = written{maphash.Comparable(seed, e), at}
	})
	if err == nil {
		m.written, m.loaded = all, now
	}
	return err
}

// List returns the metadata of one family, or if that is empty of all, sorted.
func (m *Metadata) List(ctx context.Context, family string) (all []prom.Metadata, err error) {
	err = m.each(ctx, family, func(e prom.Metadata, _ time.Time) { all = append(all, e) })
	return all, err
}

func (m *Metadata) each(ctx context.Context, family string, visit func(e prom.Metadata, at time.Time)) error {
	for s, err := range m.store.Select(ctx, about(metadataKind, tsink.Query{Metric: family, Limit: 1, Descending: true, Sorted: true})) {
		if err != nil {
			return err
		}
		d := binio.NewDecoder(s.Value(0).Bytes())
		if d.Byte() != recordVersion {
			continue
		}
		e := prom.Metadata{Family: s.Labels.Get(ownerLabel), Type: d.Text(), Help: d.Text(), Unit: d.Text()}
		if err := d.Err(); err != nil {
			return fmt.Errorf("metadata of %s: %w", e.Family, err)
		}
		visit(e, m.store.Precision().Time(s.Timestamps[0]))
	}
	return nil
}
