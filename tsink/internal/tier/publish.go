package tier

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
)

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
	t := m.Tiers
	catalog, err := t.writer.Catalog(ctx)
	if err != nil {
		return false, err
	}
	m.reserve()
	state, version, err := m.state(catalog)
	if err != nil {
		return false, err
	}
	defer version.Release()
	moved, more, err := t.writer.Publish(ctx, state)
	if len(moved) > 0 {
		edit := compaction.Edit{Tiers: make(map[uint64]uint8)}
		for id, tier := range moved {
			edit.Tiers[id] = uint8(tier)
		}
		if commitErr := t.Manifest.Tree().Commit(edit); commitErr != nil {
			return false, errors.Join(err, commitErr)
		}
		t.Moves.Add(int64(len(moved)))
	}
	return more, err
}

// state describes the store for the catalog. The caller must release the version.
func (m *mover) state(last *tiering.Catalog) (state tiering.State, _ *compaction.Version, err error) {
	t := m.Tiers
	// Not a whole view, which would keep flushed buffers in memory during the uploads.
	pending := t.Table.Deletes() // first, so that a flush in between leaves none out
	v := t.Manifest.Current()

	state.Mirror = t.options.Mirror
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
	state.Tombstones = t.encoded.of(tombstones)
	state.Note, _ = json.Marshal(catalogState{ // numbers only
		Store: t.Manifest.File().ID, Precision: t.Config.Unit, Flushed: v.Flushed, NextSegment: t.Manifest.Tree().NextID(), NextSeries: t.Index.NextID(),
	})
	return state, v, nil
}

// remoteSegments returns the segments in buckets that the store or a reader holds.
func (t *Tiers) remoteSegments() (held []tiering.Entry) {
	for _, s := range t.Manifest.Tree().Held() {
		if s.Tier != 0 {
			held = append(held, tiering.Entry{Manifest: s.Manifest, Tier: tierOf(s.Tier)})
		}
	}
	return held
}
