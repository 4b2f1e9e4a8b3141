package tiering

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	iofs "io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/segfmt"
)

// marker is a small object that holds one number of a bucket's identity.
type marker struct{ key, magic string }

var (
	ownerMarker = marker{"owner", "TSOW"}     // in each bucket: the catalog's origin
	coldID      = marker{"cold_id", "TSCI"}   // in a second bucket: a random number
	coldLink    = marker{"cold_link", "TSCL"} // in the first: the coldID of the second
)

// markerValue is a marker as it was read. A damaged one has a version, but is not valid.
type markerValue struct {
	number  uint64
	valid   bool
	version string
}

func (v markerValue) is(number uint64) bool { return v.valid && v.number == number }

func (m marker) encode(number uint64) []byte {
	return binio.Seal(m.magic, version, binary.LittleEndian.AppendUint64(nil, number))
}

func (r *Remote) readMarker(ctx context.Context, b *link, m marker) (markerValue, error) {
	data, found, err := r.load(ctx, b, m.key, "")
	if causedBy(err, iofs.ErrNotExist) {
		return markerValue{}, nil
	} else if err != nil {
		return markerValue{}, err
	}
	body, err := binio.Unseal(b.name(m.key), data, m.magic, version)
	if errors.Is(err, binio.ErrVersion) {
		return markerValue{}, err
	} else if len(body) != 8 {
		return markerValue{version: found}, nil
	}
	return markerValue{number: binary.LittleEndian.Uint64(body), valid: true, version: found}, nil
}

// writeMarker replaces old, unless that has the number already.
func (r *Remote) writeMarker(ctx context.Context, b *link, m marker, old markerValue, number uint64) (err error) {
	if !old.is(number) {
		_, err = r.swap(ctx, b, m.key, m.encode(number), old.version)
	}
	if causedBy(err, ErrConflict) { // perhaps with an attempt whose answer was lost
		if now, readErr := r.readMarker(ctx, b, m); readErr == nil && now.is(number) {
			return nil
		}
	}
	return err
}

// readOwner fails if the bucket serves another catalog than the one with that origin.
func (r *Remote) readOwner(ctx context.Context, b *link, origin uint64) (markerValue, error) {
	owner, err := r.readMarker(ctx, b, ownerMarker)
	if owner.valid && owner.number != origin {
		return owner, fmt.Errorf("%s: %w", b.name(ownerMarker.key), ErrSecondWriter)
	}
	return owner, err
}

func wrongBucket(b *link, why string) error {
	return fmt.Errorf("%w: %s %w: %s", ErrUnavailable, b, ErrWrongBucket, why)
}

const unmounted = "it lacks that bucket's identity; is it mounted, and named rightly?"

// coldMarkers is the identity of the bucket that is given for the cold tier.
type coldMarkers struct{ owner, id, link markerValue }

// checkCold fails unless the bucket given for the cold tier is the catalog's, or may become it.
func (r *Remote) checkCold(ctx context.Context, c *Catalog) (m coldMarkers, err error) {
	cold := r.bucket(Cold)
	if m.link, err = r.readMarker(ctx, r.bucket(Warm), coldLink); err != nil {
		return m, err
	}
	if m.owner, err = r.readOwner(ctx, cold, c.origin); err != nil {
		return m, err
	}
	if m.link.valid || r.hasColdBucket() {
		if m.id, err = r.readMarker(ctx, cold, coldID); err != nil {
			return m, err
		}
	}
	switch {
	case !m.link.valid:
		return m, r.findColdSegment(ctx, c)
	case m.id.is(m.link.number):
		return m, nil
	case !r.hasColdBucket():
		return m, wrongBucket(cold, "the cold tier is in a second bucket, which was not named")
	}
	return m, wrongBucket(cold, unmounted)
}

// findColdSegment recognises a cold tier without a link by its content, if it has any.
func (r *Remote) findColdSegment(ctx context.Context, c *Catalog) error {
	const samples = 4 // so that one lost object does not disown the bucket
	tried := 0
	for i := 0; i < len(c.Segments) && tried < samples; i++ {
		if e := &c.Segments[i]; e.Tier == Cold {
			err := r.readAt(ctx, r.bucket(Cold), e.folder()+"/"+segfmt.ManifestFile, make([]byte, 1), 0)
			if !causedBy(err, iofs.ErrNotExist) {
				return err
			}
			tried++
		}
	}
	if tried > 0 {
		return wrongBucket(r.bucket(Cold), "it lacks the cold segments; is their bucket mounted, and named?")
	}
	return nil
}

// Probe fails unless the cold tier of a catalog is where the Remote looks for it. The catalog
// itself vouches for the first bucket. It makes a few small requests, and writes nothing.
func (r *Remote) Probe(ctx context.Context, c *Catalog) error {
	_, err := r.checkCold(ctx, c)
	return err
}

// Probe fails unless both buckets answer and are this writer's. It makes a few small
// requests, and gives a cold bucket that is new its identity.
func (w *Writer) Probe(ctx context.Context) error {
	if err := w.Check(ctx); err != nil {
		return err
	}
	if err := w.markFirst(ctx); err != nil {
		return err
	}
	return w.markCold(ctx)
}

// checkWithoutCatalog fails unless a first bucket that has no catalog may be given one:
// this writer has never had a bucket, or this is the one, and only the catalog is lost.
func (w *Writer) checkWithoutCatalog(ctx context.Context) error {
	if _, err := w.opts.FS.Stat(filepath.Join(w.opts.Dir, StateFile)); errors.Is(err, iofs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	first := w.remote.bucket(Warm)
	if owner, err := w.remote.readMarker(ctx, first, ownerMarker); err != nil {
		return err
	} else if !owner.valid {
		return wrongBucket(first, unmounted)
	}
	return w.remote.checkRoles(ctx)
}

// checkRoles fails if a first bucket that has no catalog is really a cold one.
func (r *Remote) checkRoles(ctx context.Context) error {
	first := r.bucket(Warm)
	if r.hasColdBucket() {
		if _, _, err := r.load(ctx, r.bucket(Cold), catalogKey, ""); err == nil {
			return wrongBucket(first, "the catalog is in the cold bucket; are the two swapped?")
		} else if !causedBy(err, iofs.ErrNotExist) {
			return err
		}
	}
	id, err := r.readMarker(ctx, first, coldID)
	if err != nil || !id.valid {
		return err
	}
	link, err := r.readMarker(ctx, first, coldLink)
	if err == nil && !link.valid {
		return wrongBucket(first, "it is a cold bucket")
	}
	return err
}

// markFirst makes sure that the first bucket serves this catalog alone, as Sweep removes
// what that does not name. After an error the catalog may be unknown.
func (w *Writer) markFirst(ctx context.Context) error {
	r, first, known := w.remote, w.remote.bucket(Warm), w.catalog
	owner, err := r.readOwner(ctx, first, known.origin)
	if err == nil && !owner.valid {
		if err = w.Check(ctx); err == nil && w.catalog.token != known.token {
			err = &requestError{"read " + first.name(catalogKey), ErrConflict}
		}
	}
	if err != nil {
		return err
	}
	return w.mark(ctx, first, owner)
}

// markCold is markFirst for the cold tier. The link comes last, as it makes the identity binding.
func (w *Writer) markCold(ctx context.Context) error {
	r := w.remote
	m, err := r.checkCold(ctx, w.catalog)
	if err != nil || !r.hasColdBucket() {
		return err
	}
	if !m.link.valid { // an absent first bucket has no link either
		if err := w.stillMounted(ctx, Warm); err != nil {
			return err
		}
	}
	if err := w.mark(ctx, r.bucket(Cold), m.owner); err != nil {
		return err
	}
	return r.linkCold(ctx, m)
}

func (r *Remote) linkCold(ctx context.Context, m coldMarkers) error {
	id := m.id.number
	if !m.id.valid {
		id = rand.Uint64()
	}
	if err := r.writeMarker(ctx, r.bucket(Cold), coldID, m.id, id); err != nil {
		return err
	}
	return r.writeMarker(ctx, r.bucket(Warm), coldLink, m.link, id)
}

// mark writes the owner if that is missing, and tests once that the bucket honours conditional writes.
func (w *Writer) mark(ctx context.Context, b *link, owner markerValue) error {
	r, origin := w.remote, w.catalog.origin
	if err := r.writeMarker(ctx, b, ownerMarker, owner, origin); err != nil || slices.Contains(w.conditional, b) {
		return err
	}
	for _, wrong := range []string{"", "00000000000000000000000000000000"} {
		if _, err := r.swap(ctx, b, ownerMarker.key, ownerMarker.encode(origin), wrong); err == nil {
			_ = r.delete(ctx, b, ownerMarker.key) // a mount that has just gone looks the same, and must not keep it
			return fmt.Errorf("%w: %s ignores conditional writes, so it could not keep a second writer out", ErrUnavailable, b)
		} else if !causedBy(err, ErrConflict) {
			return err
		}
	}
	w.conditional = append(w.conditional, b)
	return nil
}

// stillMounted is the check before each write to a bucket that was marked earlier in the call.
func (w *Writer) stillMounted(ctx context.Context, t Tier) error {
	b := w.remote.bucket(t)
	owner, err := w.remote.readOwner(ctx, b, w.catalog.origin)
	if err == nil && !owner.valid {
		return wrongBucket(b, unmounted)
	}
	return err
}
