package commit

import (
	"slices"
	"sync/atomic"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
)

// Handle is a series that was named once, so that writes need not look it up.
type Handle struct {
	Committer *Committer
	Identity  *registry.Identity // apart, so that the handles of a batch take few cache lines
	// While stamp is the present round and a type, id is the series and the log has named it.
	stamp atomic.Uint64
	id    atomic.Uint64
}

// binding is a handle to stamp once the log has named its series.
type binding struct {
	handle *Handle
	stamp  uint64
}

func (b *Batch) stamp(k codec.Kind) uint64 { return b.round<<8 | uint64(family(k)) }

// Sample adds a point of a handle's series, or refuses it.
func (b *Batch) Sample(i int, h *Handle, t int64, v *Value) {
	switch {
	case h.Committer != b.committer:
		b.Refuse(i, errs.Invalid("no handle of this store"))
	case !b.plain(t, v) && !b.acceptable(i, h.Identity.Metric, h.Identity.Labels, t, v):
	case h.stamp.Load() == b.stamp(v.Kind):
		b.add(h.id.Load(), t, v)
	default:
		if id := b.bind(i, h, v.Kind); id != 0 {
			b.add(id, t, v)
		}
	}
}

// Column adds points of one series and kind. words, if not nil, are the bits of their values.
func (b *Batch) Column(h *Handle, kind codec.Kind, times []int64, words []uint64, value func(i int) Value) {
	b.points.Points = slices.Grow(b.points.Points, len(times))
	var id uint64
	for i, t := range times {
		if words != nil && id != 0 && b.oldest <= t && t <= b.newest {
			b.points.Points = append(b.points.Points, chunkbuf.Point{Series: id, Time: t, Bits: words[i], Kind: kind})
			continue
		}
		v := value(i)
		if !b.plain(t, &v) && !b.acceptable(i, h.Identity.Metric, h.Identity.Labels, t, &v) {
			continue
		}
		if id == 0 {
			if id = b.bind(i, h, kind); id == 0 {
				continue
			}
		}
		b.add(id, t, &v)
	}
}

// bind returns the ID of a handle's series, or refuses the row and returns 0.
func (b *Batch) bind(row int, h *Handle, k codec.Kind) uint64 {
	if h.stamp.Load() == b.stamp(k) {
		return h.id.Load()
	}
	s := b.resolve(row, h.Identity.Metric, h.Identity.Labels, k)
	if s == nil {
		return 0
	}
	h.id.Store(s.ID())
	b.bound = append(b.bound, binding{handle: h, stamp: b.stamp(k)})
	return s.ID()
}
