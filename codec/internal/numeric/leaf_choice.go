package numeric

import (
	"math"
	"math/bits"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/bins"
)

// short is the length up to which a column gets no sampling and no tables.
const short = 40

func varintSize(v uint64) int { return (bits.Len64(binio.ZigZag(int64(v))|1)*9 + 64) / 64 }

func centreSize(centre uint64) int {
	if centre == 0 {
		return 0
	}
	return varintSize(centre)
}

func packedSize(n int, all uint64) int { return 1 + (n*bits.Len64(all)+7)/8 }

// seedSize estimates the bytes that the seeds of v take.
func seedSize(v []uint64, p predictor, blockLog uint) (size int) {
	var anchor uint64
	for i := 0; i < len(v) && p.order != level; i += 1 << blockLog {
		size, anchor = size+varintSize(v[i]-anchor), v[i]
		if p.order == slope && i+1 < len(v) {
			size += varintSize(v[i+1] - v[i])
		}
	}
	return size
}

// price sets the id, centre and size of l to the cheapest of the codecs that
// need no table. middle is a typical residual.
func (l *leaf) price(residuals []uint64, middle uint64) {
	lowest := int64(math.MaxInt64)
	for _, r := range residuals {
		lowest = min(lowest, int64(r))
	}
	packed, zigzag := centreSize(uint64(lowest)), centreSize(middle)
	plain := 0 // Packed with no centre
	for rest := residuals; len(rest) > 0; {
		n := min(len(rest), group)
		var all, above, around uint64
		for _, r := range rest[:n] {
			all |= r
			above |= r - uint64(lowest)
			around |= binio.ZigZag(int64(r - middle))
		}
		plain += packedSize(n, all)
		packed += packedSize(n, above)
		zigzag += packedSize(n, around)
		rest = rest[n:]
	}
	l.id, l.centre, l.size = Packed, 0, plain
	l.consider(ZigZagPacked, middle, zigzag)
	l.consider(Packed, uint64(lowest), packed)
	varints := centreSize(middle) + len(residuals)
	for i := 0; i < len(residuals) && varints < l.size; i++ {
		varints += varintSize(residuals[i]-middle) - 1
	}
	l.consider(Varints, middle, varints)
}

func (l *leaf) consider(id ID, centre uint64, size int) {
	if size < l.size {
		l.id, l.centre, l.size = id, centre, size
	}
}

// shortLeaf writes a column of two to short values.
func (e *Encoder) shortLeaf(dst []byte, v []uint64) []byte {
	// The spread of each order says which one is worth pricing.
	lo0, hi0 := int64(v[0]), int64(v[0])
	lo1, hi1 := int64(v[1]-v[0]), int64(v[1]-v[0])
	last := lo1
	var bends uint64
	for i := 1; i < len(v); i++ {
		d := int64(v[i] - v[i-1])
		lo0, hi0 = min(lo0, int64(v[i])), max(hi0, int64(v[i]))
		lo1, hi1 = min(lo1, d), max(hi1, d)
		bends, last = bends|binio.ZigZag(d-last), d
	}
	if lo0 == 0 && hi0 == 1 {
		return appendBools(dst, v)
	}
	width0, width1 := bits.Len64(uint64(hi0-lo0)), bits.Len64(uint64(hi1-lo1))
	flat := leaf{blockLog: minBlockLog, size: math.MaxInt}
	if width0 <= width1 {
		flat.price(v, typical(v))
	}
	if width0 >= width1 {
		l := leaf{blockLog: minBlockLog, predictor: predictor{order: delta}}
		if bits.Len64(bends) < width1 {
			l.order = slope
		}
		residuals := l.residuals(e.take(len(v))[:0], v)
		if l.price(residuals, typical(residuals)); l.size+seedSize(v, l.predictor, minBlockLog) < flat.size {
			return appendLeaf(dst, &l, v, residuals)
		}
	}
	return appendLeaf(dst, &flat, v, v)
}

// typical returns the median of three of v, or 0 if that is about as close.
func typical(v []uint64) uint64 {
	if len(v) < 3 {
		return 0
	}
	a, b, c := int64(v[0]), int64(v[len(v)/2]), int64(v[len(v)-1])
	lo, hi := min(a, b, c), max(a, b, c)
	if lo <= 0 && hi >= 0 {
		return 0
	}
	return uint64(a + b + c - lo - hi)
}

// median returns the median of an even sample of v.
func median(v []uint64) uint64 {
	var buf [31]int64
	sample := buf[:min(len(buf), (len(v)/2)|1)]
	for i := range sample {
		sample[i] = int64(v[(2*i+1)*len(v)/(2*len(sample))])
	}
	slices.Sort(sample)
	return uint64(sample[len(sample)/2])
}

// forecast is what a sample says about the orders level, delta and slope.
type forecast struct {
	centre [smooth]uint64
	cost   [smooth]int // of a value, in bins.Units
	best   int
}

// forecast samples a column of at least three values.
func (e *Encoder) forecast(v []uint64) (f forecast) {
	defer e.release(e.used)
	n := min(e.effort.samples, len(v)-2)
	values, deltas, slopes := e.take(n), e.take(n), e.take(n)
	stride := (len(v) - 2) / n
	for i := range values {
		// A wandering offset keeps periodic data from fooling the sample.
		at := i*(len(v)-2)/n + int(uint32(i)*0x9e3779b1>>16)*stride>>16
		values[i], deltas[i], slopes[i] = v[at+2], v[at+2]-v[at+1], v[at+2]-2*v[at+1]+v[at]
	}
	for order, sample := range [...][]uint64{values, deltas, slopes} {
		if order != slope {
			f.centre[order] = median(sample)
		}
		if f.cost[order] = bins.Estimate(sample, f.centre[order]); f.cost[order] < f.cost[f.best] {
			f.best = order
		}
	}
	return f
}

// size returns about how many bytes n values take.
func (f *forecast) size(n int) int { return f.cost[f.best] * (n/8 + 1) / bins.Unit }

// leaf writes a column of over short values as the leaf that is smallest among
// those the forecast leaves in the race.
func (e *Encoder) leaf(dst []byte, v []uint64, f *forecast) []byte {
	defer e.release(e.used)
	if e.codes[0] == nil {
		e.codes = [2]*bins.Plan{new(bins.Plan), new(bins.Plan)}
	}
	// The heavier the values, the less an anchor weighs beside them.
	blockLog := uint(maxBlockLog)
	if cost := f.cost[f.best]; e.seekable || cost > 24*bins.Unit {
		blockLog = minBlockLog
	} else if cost > 3*bins.Unit {
		blockLog--
	}
	best, bestResiduals := leaf{size: math.MaxInt}, v
	try := func(p predictor, centre uint64) bool {
		used := e.used
		residuals := e.allResiduals(v, p, blockLog)
		l := e.planLeaf(v, residuals, leaf{predictor: p, blockLog: blockLog, centre: centre})
		if l.size >= best.size {
			e.release(used)
			return false
		}
		best, bestResiduals = l, residuals
		e.codes[0], e.codes[1] = e.codes[1], e.codes[0]
		return true
	}
	for order, cost := range f.cost {
		if order == f.best || cost < f.cost[f.best]+e.effort.tolerance {
			try(predictor{order: order}, f.centre[order])
		}
	}
	// Noise shows as second differences that cost clearly more than the first.
	if e.effort.smoothing && f.cost[slope] > f.cost[delta]+bins.Unit/3 && f.cost[delta] > 2*bins.Unit {
		shift, step := uint(1), uint(1)
		if best.order == level {
			shift, step = 4, ^uint(0)
		}
		for shift >= 1 && shift <= maxShift && try(predictor{smooth, shift}, 0) {
			shift += step
		}
	}
	if (len(v)+7)/8 <= best.size && !slices.ContainsFunc(v, func(x uint64) bool { return x > 1 }) {
		return appendBools(dst, v)
	}
	start := len(dst)
	dst = appendLeaf(dst, &best, v, bestResiduals)
	if e.effort.zstd && !e.seekable && best.size > 64 {
		dst = e.tryZstd(dst, start, v, f)
	}
	return dst
}

// planLeaf completes l, whose centre is a typical residual, with a codec.
func (e *Encoder) planLeaf(v, residuals []uint64, l leaf) leaf {
	middle := l.centre
	l.code = e.codes[0]
	size, ok := l.code.Fit(residuals, middle)
	size += centreSize(middle)
	if ok && len(v) > 200 && !nearPacking(residuals, middle, size) {
		l.id, l.size = Binned, size
	} else if l.price(residuals, middle); ok {
		// Packing decodes faster, so it wins a near tie.
		l.consider(Binned, middle, size+size/64+4)
	}
	l.size += seedSize(v, l.predictor, l.blockLog)
	return l
}

// nearPacking reports whether a few groups suggest that packing could come
// close to size.
func nearPacking(residuals []uint64, middle uint64, size int) bool {
	const groups = 4
	total := 0
	for i := range groups {
		var l leaf
		at := (2*i + 1) * (len(residuals) - group) / (2 * groups)
		l.price(residuals[at:at+group], middle)
		total += l.size - centreSize(l.centre)
	}
	return total*(len(residuals)/group)/groups < size+size/10
}
