package tier

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

const catalogName = "the bucket's catalog"

// catalogState is the engine's part of the catalog: what a node needs to go on from it.
type catalogState struct {
	Store       uint64        `json:"store,string"`
	Precision   timebase.Unit `json:"precision"`
	Flushed     uint64        `json:"flushed"`
	NextSegment uint64        `json:"next_segment"`
	NextSeries  uint64        `json:"next_series"`
}

func decodeCatalogState(c *tiering.Catalog) (n catalogState, err error) {
	if err := json.Unmarshal(c.Note, &n); err != nil || n.Precision > timebase.Second {
		return n, binio.Corrupt(catalogName, -1, "the engine's state is malformed")
	}
	return n, nil
}

// ownState returns the state in a catalog that must be this store's.
func (t *Tiers) ownState(c *tiering.Catalog) (catalogState, error) {
	n, err := decodeCatalogState(c)
	if err == nil && n.Store != t.Manifest.File().ID {
		err = fmt.Errorf("%w: its catalog is that of another store", tiering.ErrSecondWriter)
	}
	return n, err
}

// storeFileFor returns the store file for a new node of a catalog's store.
func storeFileFor(c *tiering.Catalog, cfg *config.Config) (manifest.StoreFile, error) {
	n, err := decodeCatalogState(c)
	file := manifest.StoreFile{Unit: n.Precision, ID: n.Store, LogID: manifest.RandomID()}
	return file, cmp.Or(err, file.CheckUnit(cfg))
}

// catalogEdit returns the edit that adds a catalog's tombstones, and those of its segments that v lacks.
func catalogEdit(c *tiering.Catalog, n catalogState, v *compaction.Version) (e compaction.Edit, err error) {
	e = compaction.Edit{Flushed: n.Flushed, NextID: n.NextSegment, Tiers: make(map[uint64]uint8), Series: make(map[uint64]*roaring64.Bitmap)}
	have := make(map[uint64]bool)
	for _, s := range v.Segments {
		have[s.ID] = true
	}
	for _, entry := range c.Segments {
		e.Tiers[entry.ID], e.Series[entry.ID] = uint8(entry.Tier), entry.Series
		if !have[entry.ID] {
			e.Add = append(e.Add, entry.Manifest)
		}
	}
	e.Tombstones, err = compaction.DecodeTombstones(catalogName, c.Tombstones)
	return e, err
}

// relist gives a list of segments that was lost, and made anew from the disk, the segments in the
// bucket. Without them the next catalog would give them all up.
func (t *Tiers) relist(report *recovery.Report) error {
	lost := func(advice string) error {
		return binio.Corrupt(filepath.Join(t.Config.Dir, manifest.ListFileName), -1, "the list of the segments in the bucket is lost%s", advice)
	}
	if tiered, err := t.Config.Exists(filepath.Join(t.Config.Dir, tiering.StateFile)); !tiered {
		return err
	} else if !t.Config.Repair {
		return lost("")
	} else if t.remote == nil {
		return lost("; " + errNoBucket.Error())
	}
	c, err := t.remote.Catalog(context.Background(), nil)
	if err != nil {
		return err
	}
	n, err := t.ownState(c)
	if err != nil {
		return err
	}
	v := t.Manifest.Current()
	defer v.Release()
	remote := *c
	remote.Segments = slices.DeleteFunc(slices.Clone(c.Segments), func(e tiering.Entry) bool { return e.Tier == tiering.Hot })
	edit, err := catalogEdit(&remote, n, v)
	if err != nil {
		return err
	}
	t.Manifest.Amend(func(s *manifest.State) { s.LogStart, s.NextSeries = max(s.LogStart, n.Flushed), n.NextSeries })
	report.Did("listed %d segments from the bucket's catalog", len(edit.Add))
	return t.Manifest.Tree().Commit(edit)
}
