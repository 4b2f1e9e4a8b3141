package events

import "github.com/tsink/tsink-go/tsink/events/internal/index"

// Indexes is a set of kinds of index. A kind that does not suit a field is left out.
type Indexes uint16

// The kinds of index.
const (
	EnumBitmap  = Indexes(index.Bitmap)      // for each value, the zones that hold it
	ZoneMinMax  = Indexes(index.MinMax)      // the least and the greatest value of each zone
	SegmentXOR  = Indexes(index.SegmentXOR)  // whether a segment may hold a value
	ZoneXOR     = Indexes(index.ZoneXOR)     // whether a zone may hold a value
	RangeFilter = Indexes(index.RangeFilter) // which parts of its range a zone's numbers occupy
	Calendar    = Indexes(index.Calendar)    // for each day and hour, the zones that hold it
	ZoneTime    = Indexes(index.ZoneTime)    // the spans of time that a zone covers
)

// String names the kinds as a Step does.
func (x Indexes) String() string { return index.Kinds(x).String() }

// DefaultPolicy picks indexes by the type of a field.
func DefaultPolicy(_ string, f Field) Indexes {
	switch f.Type {
	case Enum, Bool:
		return EnumBitmap
	case String:
		return ZoneMinMax | SegmentXOR | ZoneXOR
	case Int:
		return ZoneMinMax | ZoneXOR | RangeFilter
	case Float:
		return ZoneMinMax | RangeFilter
	}
	return ZoneMinMax | Calendar | ZoneTime
}
