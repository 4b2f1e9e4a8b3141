package numeric

import (
	"math/bits"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/bins"
	"github.com/tsink/tsink-go/codec/internal/frame"
)

// A leaf is cut into blocks that decode on their own. Their seeds are the
// anchors: a reader hops from one to the next without touching the residuals.
const (
	minBlockLog = 7
	maxBlockLog = 9

	// group is how many packed residuals share a width.
	group = 32

	orderMask = 3
	hasCentre = 4
)

// leaf describes a column stored as residuals.
type leaf struct {
	id ID // Packed, ZigZagPacked, Varints or Binned
	predictor
	centre   uint64 // subtracted from every residual
	blockLog uint
	size     int        // estimated, in bytes
	code     *bins.Plan // of Binned
}

// allResiduals returns the residuals of all blocks of v.
func (e *Encoder) allResiduals(v []uint64, p predictor, blockLog uint) []uint64 {
	if p.order == level {
		return v
	}
	out := e.take(len(v))[:0]
	for ; len(v) > 0; v = v[min(len(v), 1<<blockLog):] {
		out = p.residuals(out, v[:min(len(v), 1<<blockLog)])
	}
	return out
}

// appendLeaf writes v, given its residuals under l.
func appendLeaf(dst []byte, l *leaf, v, residuals []uint64) []byte {
	id, flags := l.id, l.order
	if id == Varints && l.order == slope {
		id = DeltaOfDelta
	}
	if l.centre == 0 {
		dst = append(dst, header(id, flags))
	} else {
		dst = appendSigned(append(dst, header(id, flags|hasCentre)), l.centre)
	}
	if len(v) > 1<<minBlockLog || l.order == smooth {
		dst = append(dst, byte(l.blockLog|l.shift<<4))
	}
	if l.id == Binned {
		dst = l.code.AppendTable(dst)
	}
	var anchor uint64
	for len(v) > 0 {
		n := min(len(v), 1<<l.blockLog)
		seeds, start := l.seeds(n), 0
		if seeds > 0 {
			dst, anchor = appendSigned(dst, v[0]-anchor), v[0]
		}
		if seeds > 1 {
			dst = appendSigned(dst, v[1]-v[0])
		}
		if v = v[n:]; len(v) > 0 {
			dst, start = frame.Open(dst)
		}
		dst, residuals = l.appendResiduals(dst, residuals[:n-seeds]), residuals[n-seeds:]
		if len(v) > 0 {
			dst = frame.Close(dst, start)
		}
	}
	return dst
}

func (l *leaf) appendResiduals(dst []byte, residuals []uint64) []byte {
	switch l.id {
	case Binned:
		return l.code.Append(dst, residuals, l.centre)
	case Varints:
		for _, r := range residuals {
			dst = appendSigned(dst, r-l.centre)
		}
		return dst
	}
	out := binio.NewBitWriter(dst)
	var fields [group]uint64
	centre, zigzag := l.centre, l.id == ZigZagPacked
	for len(residuals) > 0 {
		n := min(len(residuals), group)
		var all uint64
		for i, r := range residuals[:n] {
			if r -= centre; zigzag {
				r = binio.ZigZag(int64(r))
			}
			fields[i] = r
			all |= r
		}
		width := uint(bits.Len64(all))
		out.Write(uint64(width), 8)
		i := 0
		for ; width <= 16 && i+4 <= n; i += 4 {
			f, w := fields[i:i+4], width%32
			out.Write(((f[3]<<w|f[2])<<w|f[1])<<w|f[0], 4*w)
		}
		for _, field := range fields[i:n] {
			out.Write(field, width)
		}
		residuals = residuals[n:]
	}
	return out.Finish()
}

func appendBools(dst []byte, v []uint64) []byte {
	out := binio.NewBitWriter(append(dst, Bools))
	for _, x := range v {
		out.Write(x, 1)
	}
	return out.Finish()
}
