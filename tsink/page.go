package tsink

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// Page is a part of a query's answer, which the caller may keep.
type Page struct {
	// Series that go on from the page before are marked Continued.
	Series []*Series
	// Next is the cursor of the following page, and empty after the last.
	Next string
}

// Page returns up to size points of what Select would stream, from a cursor on; the first
// page has an empty one. A cursor is plain text that names a series and a time, so it
// holds nothing open and outlives compaction and restarts. Each page sees the store as it
// is then.
func (db *DB) Page(ctx context.Context, q Query, cursor string, size int) (page Page, err error) {
	if size <= 0 {
		return page, fmt.Errorf("%w: a page needs a positive size", ErrInvalid)
	}
	at, err := decodeCursor(cursor, db.fingerprint(q))
	if err != nil {
		return page, err
	}
	err = db.read(ctx, q, func(s *scan.Snapshot) error {
		order, err := orderFrom(ctx, s, at)
		if err != nil {
			return err
		}
		p := pager{at: at, left: size}
		err = s.Visit(ctx, order, p.read)
		page.Series = p.series
		if errors.Is(err, errs.ErrStopped) {
			page.Next = p.at.encode(db.fingerprint(q))
		}
		return err
	})
	if err != nil {
		return Page{}, err
	}
	return page, nil
}

// position is the last point of a page.
type position struct {
	registry.Entry
	time  int64
	taken int // of the series so far
}

type pager struct {
	at     position
	left   int
	series []*Series
}

// read adds the series at hand. It reads one point too many, to know whether more follow.
func (p *pager) read(c *scan.Cursor) error {
	q, taken := &c.Snapshot.Request, 0
	if c.ID == p.at.ID {
		switch taken = p.at.taken; {
		case q.Descending && p.at.time > math.MinInt64:
			c.Last = min(c.Last, p.at.time-1)
		case !q.Descending && p.at.time < math.MaxInt64:
			c.First = max(c.First, p.at.time+1)
		default:
			return nil
		}
	}
	limit := min(p.left, math.MaxInt-1) + 1
	if q.Limit > 0 {
		if limit = min(limit, q.Limit-taken); limit <= 0 {
			return nil
		}
	}
	return c.Read(limit, pieces(func(piece *Series) error {
		n := min(piece.Len(), p.left)
		if n > 0 {
			kept := piece.Clone()
			kept.truncate(n)
			kept.Continued, p.left, taken = taken > 0, p.left-n, taken+n
			p.series = append(p.series, kept)
			p.at = position{registry.Entry{ID: c.ID, Identity: kept.Identity}, kept.Timestamps[n-1], taken}
		}
		if n < piece.Len() {
			return errs.ErrStopped
		}
		return c.Snapshot.Charge(16*n + piece.blobBytes())
	}))
}

// orderFrom returns the query's order from a position's series on.
func orderFrom(ctx context.Context, s *scan.Snapshot, at position) (iter.Seq[uint64], error) {
	if !s.Sorted {
		s.IDs.RemoveRange(0, at.ID)
		return roaring64.Values(s.IDs), nil
	}
	entries, err := s.SortedEntries(ctx)
	var ids []uint64
	for _, e := range entries {
		if at.ID == 0 || e.Compare(at.Identity) >= 0 {
			ids = append(ids, e.ID)
		}
	}
	return slices.Values(ids), err
}

// fingerprint tells a cursor of this store and query from others.
func (db *DB) fingerprint(q Query) uint32 {
	return binio.Checksum(fmt.Appendf(nil, "%d %q %v %d %t %t", db.manifest.File().ID, fmt.Sprint(q.matchers()), q.Range, q.Limit, q.Descending, q.Sorted))
}

const cursorVersion = 1

func (p position) encode(fingerprint uint32) string {
	b := binary.AppendUvarint([]byte{cursorVersion}, p.ID)
	b = binary.AppendUvarint(binary.AppendVarint(b, p.time), uint64(p.taken))
	b = binary.AppendUvarint(binio.AppendString(b, p.Metric), uint64(len(p.Labels)))
	for _, l := range p.Labels {
		b = binio.AppendString(binio.AppendString(b, l.Name), l.Value)
	}
	return base64.RawURLEncoding.EncodeToString(binary.LittleEndian.AppendUint32(b, binio.UpdateChecksum(fingerprint, b)))
}

func decodeCursor(cursor string, fingerprint uint32) (p position, err error) {
	if cursor == "" {
		return p, nil
	}
	b, err := base64.RawURLEncoding.DecodeString(cursor)
	d := binio.NewDecoder(b)
	version := d.Byte()
	p.ID, p.time, p.taken, p.Metric = d.Uvarint(), d.Varint(), int(min(d.Uvarint(), math.MaxInt)), d.Text()
	for n := d.Count(2); n > 0; n-- {
		p.Labels = append(p.Labels, Label{Name: d.Text(), Value: d.Text()})
	}
	sum := binio.UpdateChecksum(fingerprint, b[:min(d.Offset(), len(b))])
	if d.Uint32() != sum || err != nil || d.Finish() != nil || version != cursorVersion {
		return p, fmt.Errorf("%w: the cursor is not one of this store and query", ErrInvalid)
	}
	return p, nil
}
