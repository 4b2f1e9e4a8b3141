package rollup

import (
	"math"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
)

type field uint8

const (
	fieldCount field = iota // or its complement where it is inexact; has the ID and labels of the raw series
	fieldNaNs               // or -1 where a bucket holds histograms, which only its raw points can tell about
	fieldSum
	fieldSumHigh
	fieldMin
	fieldMax
	fieldFirst
	fieldLast
	fieldFirstTime // from the start of the bucket
	fieldLastTime
	fieldIncrease
	fieldIncreaseHigh
	fieldMoment
	numFields

	fieldShift = 56
)

// A column set is the buckets, or the checkpoints, which have the same fields under other numbers.
type columnSet = field

const buckets, checkpoints columnSet = 0, 16

func (f field) of(series uint64) uint64 { return uint64(f)<<fieldShift | series }

// fieldsFor appends the fields that hold what is needed of a series of one kind.
func fieldsFor(dst []field, kind codec.Kind, needs aggregate.Needs) []field {
	add := func(need aggregate.Needs, f field, high field) {
		if needs&need != 0 {
			dst = append(dst, f)
			if high != 0 && kind != codec.Float {
				dst = append(dst, high)
			}
		}
	}
	dst = append(dst, fieldCount)
	if kind == codec.Float {
		dst = append(dst, fieldNaNs)
	}
	add(aggregate.NeedSum, fieldSum, fieldSumHigh)
	add(aggregate.NeedMin, fieldMin, 0)
	add(aggregate.NeedMax, fieldMax, 0)
	for f := fieldFirst; f <= fieldLastTime; f++ {
		add(aggregate.NeedEnds, f, 0)
	}
	add(aggregate.NeedIncrease, fieldIncrease, fieldIncreaseHigh)
	add(aggregate.NeedMoment, fieldMoment, 0)
	return dst
}

// kind returns the kind in which a field of a series is stored.
func (f field) kind(series codec.Kind) codec.Kind {
	switch f {
	case fieldMin, fieldMax, fieldFirst, fieldLast:
		return series
	case fieldMoment:
		return codec.Float
	case fieldSum, fieldIncrease:
		if series == codec.Float {
			return codec.Float
		}
	}
	return codec.Int
}

func (f field) get(start int64, s *aggregate.State) uint64 {
	switch f {
	case fieldCount:
		if s.Inexact {
			return ^uint64(s.Count)
		}
		return uint64(s.Count)
	case fieldNaNs:
		if s.Blobs {
			return math.MaxUint64
		}
		return uint64(s.NaNs)
	case fieldSum:
		return s.Sum().Lo
	case fieldSumHigh:
		return s.Sum().Hi
	case fieldMin:
		return s.Min.Lo
	case fieldMax:
		return s.Max.Lo
	case fieldFirst:
		return s.First.Lo
	case fieldLast:
		return s.Last.Lo
	case fieldFirstTime:
		return uint64(s.FirstTime - start)
	case fieldLastTime:
		return uint64(s.LastTime - start)
	case fieldIncrease:
		return s.Increase().Lo
	case fieldIncreaseHigh:
		return s.Increase().Hi
	}
	return math.Float64bits(s.M2)
}

// set is the inverse of get. A high half follows its low half.
func (f field) set(s *aggregate.State, v uint64) {
	switch f {
	case fieldCount:
		if s.Count, s.Inexact = int64(v), int64(v) < 0; s.Inexact {
			s.Count = ^s.Count
		}
	case fieldNaNs:
		s.NaNs, s.Blobs = max(int64(v), 0), int64(v) < 0
	case fieldSum:
		s.SetSum(aggregate.Number{Lo: v})
	case fieldSumHigh:
		s.SetSum(aggregate.Number{Hi: v, Lo: s.Sum().Lo})
	case fieldMin:
		s.Min = aggregate.NumberOf(s.Kind, v)
	case fieldMax:
		s.Max = aggregate.NumberOf(s.Kind, v)
	case fieldFirst:
		s.First = aggregate.NumberOf(s.Kind, v)
	case fieldLast:
		s.Last = aggregate.NumberOf(s.Kind, v)
	case fieldFirstTime:
		s.FirstTime = s.Start + int64(v)
	case fieldLastTime:
		s.LastTime = s.Start + int64(v)
	case fieldIncrease:
		s.SetIncrease(aggregate.Number{Lo: v})
	case fieldIncreaseHigh:
		s.SetIncrease(aggregate.Number{Hi: v, Lo: s.Increase().Lo})
	default:
		s.M2 = math.Float64frombits(v)
	}
}

// rawOf returns the raw series that a stored one belongs to, and whether it has its labels.
func rawOf(id uint64) (series uint64, labelled bool) {
	return id & (1<<fieldShift - 1), id>>fieldShift == 0
}

// rawSeries returns the raw series among stored ones.
func rawSeries(stored *roaring64.Bitmap) *roaring64.Bitmap {
	raw := roaring64.New()
	for it := stored.Iterator(); it.HasNext() && it.PeekNext()>>fieldShift == 0; {
		raw.Add(it.Next())
	}
	return raw
}

// columnsOf returns all fields of some raw series.
func columnsOf(raw *roaring64.Bitmap, sets ...columnSet) *roaring64.Bitmap {
	stored, ids := roaring64.New(), raw.ToArray()
	column := make([]uint64, len(ids))
	for _, set := range sets {
		for f := range numFields {
			for i, id := range ids {
				column[i] = (set + f).of(id)
			}
			stored.AddMany(column)
		}
	}
	stored.RunOptimize()
	return stored
}
