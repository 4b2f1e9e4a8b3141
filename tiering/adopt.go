package tiering

import (
	"context"
	"errors"
	"slices"
)

// Adopt gives the buckets this writer's identity in place of ones that are lost or
// replaced. It refuses buckets that are swapped, or another writer's.
//
// held are the segments that the caller reads from buckets. Before anything is written,
// accept is given those that lack an object: it must give them up durably, or object.
// Call Publish afterwards. After an error the call may be made again.
func (w *Writer) Adopt(ctx context.Context, held []Entry, accept func(missing []Entry) error) error {
	r := w.remote
	clear(w.verified)
	c, err := r.Catalog(ctx, nil)
	if errors.Is(err, ErrNoCatalog) {
		c, err = &Catalog{origin: w.opts.ID}, r.checkRoles(ctx)
	} else if err == nil {
		err = w.checkWriter(c)
	}
	if err != nil {
		return err
	}
	stored, err := r.storedKeys(ctx)
	if err != nil {
		return err
	}
	owners := make(map[*link]markerValue)
	for _, b := range r.links() {
		// The origin is lost with the catalog, so the segments have to show whose bucket it is.
		ours := c.Generation == 0 && slices.ContainsFunc(held, func(e Entry) bool { return r.bucket(e.Tier) == b && stored.has(e) })
		if owners[b], err = r.readOwner(ctx, b, c.origin); err != nil && (!ours || !errors.Is(err, ErrSecondWriter)) {
			return err
		}
	}
	if err := accept(slices.DeleteFunc(slices.Clone(held), stored.has)); err != nil {
		return err
	}
	w.catalog = nil
	for b, owner := range owners {
		if err := r.writeMarker(ctx, b, ownerMarker, owner, c.origin); err != nil {
			return err
		}
	}
	// A catalog that went on naming them would pass for a finished move or mirror.
	next := *c
	next.Segments = slices.DeleteFunc(slices.Clone(c.Segments), func(e Entry) bool { return !stored.has(e) })
	if len(next.Segments) < len(c.Segments) {
		w.catalog = c
		if err := w.commit(ctx, next); err != nil {
			return err
		}
	}
	return r.relinkCold(ctx)
}

func (r *Remote) relinkCold(ctx context.Context) (err error) {
	if !r.hasColdBucket() {
		return r.delete(ctx, r.bucket(Warm), coldLink.key)
	}
	var m coldMarkers
	if m.link, err = r.readMarker(ctx, r.bucket(Warm), coldLink); err != nil {
		return err
	}
	if m.id, err = r.readMarker(ctx, r.bucket(Cold), coldID); err != nil {
		return err
	}
	return r.linkCold(ctx, m)
}

// Missing returns the segments of which the buckets lack an object.
func (r *Remote) Missing(ctx context.Context, segments []Entry) ([]Entry, error) {
	stored, err := r.storedKeys(ctx)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(segments), stored.has), nil
}

type keySet map[string]bool

func (r *Remote) storedKeys(ctx context.Context) (keySet, error) {
	stored := make(keySet)
	for t := range tierCount {
		keys, err := r.list(ctx, r.bucket(t), t.String()+"/")
		if err != nil {
			return nil, err
		}
		for _, key := range keys {
			stored[key] = true
		}
	}
	return stored, nil
}

func (s keySet) has(e Entry) bool {
	folder := e.folder()
	for _, f := range objectsOf(&e.Manifest) {
		if !s[folder+"/"+f.Name] {
			return false
		}
	}
	return true
}
