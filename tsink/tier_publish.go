package tsink

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
)

const catalogName = "the bucket's catalog"

// catalogNote is the engine's part of the catalog: what a node needs to go on from it.
type catalogNote struct {
	Store       uint64    `json:"store,string"`
	Precision   Precision `json:"precision"`
	Flushed     uint64    `json:"flushed"`
	NextSegment uint64    `json:"next_segment"`
	NextSeries  uint64    `json:"next_series"`
}

func decodeCatalogNote(c *tiering.Catalog) (n catalogNote, err error) {
	if err := json.Unmarshal(c.Note, &n); err != nil || n.Precision > Second {
		return n, binio.Corrupt(catalogName, -1, "the engine's state is malformed")
	}
	return n, nil
}

// encodedTombstones saves an idle round the work of encoding them again.
type encodedTombstones struct {
	list []*compaction.Tombstone
	data []byte
}

func (e *encodedTombstones) of(list []*compaction.Tombstone) []byte {
	if e.data == nil || !slices.Equal(e.list, list) {
		e.list, e.data = list, compaction.EncodeTombstones(list)
	}
	return e.data
}

// publish commits the catalog, and then the list of segments, which drops the local
// copies of those that have moved. It reports whether a backlog is left.
func (m *mover) publish(ctx context.Context) (more bool, err error) {
	db := m.db
	catalog, err := db.tiers.writer.Catalog(ctx)
	if err != nil {
		return false, err
	}
	m.hold()
	state, version, err := m.state(catalog)
	if err != nil {
		return false, err
	}
	defer version.Release()
	moved, more, err := db.tiers.writer.Publish(ctx, state)
	if len(moved) > 0 {
		edit := compaction.Edit{Tiers: make(map[uint64]uint8)}
		for id, tier := range moved {
			edit.Tiers[id] = uint8(tier)
		}
		if commitErr := db.tree.Commit(edit); commitErr != nil {
			return false, errors.Join(err, commitErr)
		}
		db.tiers.moves.Add(int64(len(moved)))
	}
	return more, err
}

// state describes the store for the catalog. The caller must release the version.
func (m *mover) state(last *tiering.Catalog) (state tiering.State, _ *compaction.Version, err error) {
	db := m.db
	// Not a whole view, which would keep flushed buffers in memory during the uploads.
	db.buffers.mu.Lock()
	v, pending := db.tree.Acquire(), db.buffers.deletes.All()
	db.buffers.mu.Unlock()

	state.Mirror = db.opts.tiering.Mirror
	mirrored := state.Mirror
	listed := make(map[uint64]bool) // among them moves that a crash cut short
	for i := range last.Segments {
		listed[last.Segments[i].ID], mirrored = true, mirrored || last.Segments[i].Tier == tiering.Hot
	}
	var published []*compaction.Segment
	for _, s := range v.Segments {
		seg := tiering.Segment{Segment: s.Segment, In: tierOf(s.Tier), To: m.plan(s).To}
		if mirrored || seg.To != tiering.Hot {
			if seg.Series, err = s.IDs(); err != nil && s.Damage() == nil {
				v.Release()
				return state, nil, err
			}
		}
		state.Segments = append(state.Segments, seg)
		if mirrored || seg.To != tiering.Hot || listed[s.ID] {
			published = append(published, s)
		}
	}
	// Deletes go out before they are flushed, which may be hours away.
	pending = slices.DeleteFunc(slices.Clone(pending), func(t *compaction.Tombstone) bool { return t.Seq <= v.Flushed })
	tombstones := slices.DeleteFunc(slices.Concat(v.Tombstones.All(), pending), func(t *compaction.Tombstone) bool {
		return !slices.ContainsFunc(published, t.Touches)
	})
	slices.SortStableFunc(tombstones, func(a, b *compaction.Tombstone) int { return cmp.Compare(a.Seq, b.Seq) })
	state.Tombstones = db.tiers.encoded.of(tombstones)
	state.Note, _ = json.Marshal(catalogNote{db.file.id, db.file.precision, v.Flushed, db.tree.NextID(), db.registry.NextID()}) // numbers only
	return state, v, nil
}

// remoteSegments returns the segments in buckets that the store or a reader holds.
func (db *DB) remoteSegments() (held []tiering.Entry) {
	for _, s := range db.tree.Held() {
		if s.Tier != 0 {
			held = append(held, tiering.Entry{Manifest: s.Manifest, Tier: tierOf(s.Tier)})
		}
	}
	return held
}
