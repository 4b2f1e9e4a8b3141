package registry

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// Select returns the IDs of the series that s matches, saved or not. The
// caller owns the set.
func (r *Registry) Select(s *Selector) (*roaring64.Bitmap, error) {
	v, err := r.pin()
	if err != nil {
		return nil, err
	}
	defer v.unpin()
	var ids *roaring64.Bitmap
	if len(v.files) == 0 || len(v.unsaved.snapshot()) > 0 {
		if ids, err = v.unsaved.selectIDs(s); err != nil {
			return nil, err
		}
	}
	for _, f := range v.files {
		more, err := f.table.Select(s)
		if err != nil {
			return nil, err
		}
		if ids == nil || ids.IsEmpty() {
			ids = more
		} else {
			ids.Or(more)
		}
	}
	return ids, nil
}

// Find returns the ID of a series without waking it. An identity that is not
// canonical is made so first; one that cannot be is ErrInvalid.
func (r *Registry) Find(id Identity) (seriesID uint64, ok bool, err error) {
	if id, err = canonical(id.Metric, id.Labels, make(Labels, 0, 16)); err != nil {
		return 0, false, err
	}
	hash := hashSeries(id.Metric, id.Labels)
	for {
		v, err := r.pin()
		if err != nil {
			return 0, false, err
		}
		if s := r.shardOf(hash).find(uint32(hash), id.Metric, id.Labels); s != nil {
			seriesID = s.id
		} else {
			seriesID, err = v.findStored(id)
		}
		v.unpin()
		// If the view has changed, the series may have been saved and evicted
		// after the pin, and so be in neither place.
		if seriesID != 0 || err != nil || r.view.Load() == v {
			return seriesID, seriesID != 0, err
		}
	}
}

func (v *view) findStored(id Identity) (seriesID uint64, err error) {
	s := exactly(id)
	for _, f := range v.files {
		c := &cursor{table: f.table}
		rows, err := selectRows(c, f.table.rows, s)
		if err != nil {
			return 0, err
		}
		for _, row := range slices.Backward(rows.slice()) {
			cells, _, err := c.row(row)
			if err != nil {
				return 0, err
			}
			if len(cells) == 1+len(id.Labels) {
				seriesID = max(seriesID, f.ids.idOf(row))
				break
			}
		}
	}
	return seriesID, nil
}

// Reader looks up series by ID for one goroutine. It keeps no file open and
// needs no Close.
type Reader struct {
	registry *Registry
	cursors  cursors
	file     int // where the last saved series was

	page       *page // of the last unsaved series
	pageNumber uint64
	pageSerial uint64
}

// NewReader returns a Reader.
func (r *Registry) NewReader() *Reader { return &Reader{registry: r} }

// Entry returns the series with this ID, its labels in buf if that has room.
// The strings may be kept. It is fastest for ascending IDs.
func (x *Reader) Entry(id uint64, buf Labels) (e Entry, ok bool, err error) {
	for {
		// Not pinning the view spares two contended writes a call. The price is
		// a retry if a block must be read from a file that was just replaced.
		v := x.registry.view.Load()
		if v.closed {
			return Entry{}, false, errClosed
		}
		i, row, saved := x.locate(v, id)
		if !saved {
			if s := x.unsaved(v, id); s != nil {
				return s.entry(buf), true, nil
			}
			return Entry{}, false, nil
		}
		e.ID = id
		if err = x.cursors.of(v, i).entry(&e, row, buf); err == nil {
			return e, true, nil
		}
		if x.registry.view.Load() == v {
			return Entry{}, false, err
		}
	}
}

func (x *Reader) locate(v *view, id uint64) (file int, row uint32, ok bool) {
	file = x.file
	for range v.files {
		if file >= len(v.files) {
			file = 0
		}
		if row, ok = v.files[file].ids.rowOf(id); ok {
			x.file = file
			return file, row, true
		}
		file++
	}
	return 0, 0, false
}

func (x *Reader) unsaved(v *view, id uint64) *Series {
	if x.page == nil || x.pageNumber != id/pageLen || x.pageSerial != v.serial {
		x.page, x.pageNumber, x.pageSerial = v.unsaved.pageOf(id), id/pageLen, v.serial
	}
	return x.page.get(id)
}
