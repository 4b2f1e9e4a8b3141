package numeric

import (
	"github.com/tsink/tsink-go/codec/internal/frame"
	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// majority finds the value that makes up over half of its votes, if one does.
type majority struct {
	value uint64
	lead  int
}

func (m *majority) vote(v uint64) {
	if m.lead == 0 {
		m.value = v
	}
	change := -1
	if v == m.value {
		change = 1
	}
	m.lead += change
}

// votingStride is odd, to miss even periods.
func votingStride(n int) int { return min(n/6, n/48+3) | 1 }

// commonStep guesses the most frequent difference between neighbours.
func commonStep(v []uint64) uint64 {
	var m majority
	for i, stride := 1, votingStride(len(v)); i < len(v); i += stride {
		m.vote(v[i] - v[i-1])
	}
	return m.value
}

// trySparse appends v as Runs or Patched if it mostly advances by step. It may
// append nothing. Unless it reports the choice decided, a dense encoding could
// be shorter.
func (e *Encoder) trySparse(dst []byte, v []uint64, step uint64, float bool, depth nesting) (out []byte, decided bool) {
	n := len(v)
	if depth >= maxNesting || n < 8 {
		return dst, false
	}
	breaks := kernel.Breaks(v, step)
	if step != 0 && breaks > n/2 {
		if changes := kernel.Breaks(v, 0); changes < breaks {
			step, breaks = 0, changes
		}
	}
	// A dense code spends a bit on every value; a break costs a few more.
	sure, worthTrying := n/4, min(n/2+n*e.effort.margin/70, n-n/32)
	if n <= short {
		sure, worthTrying = n/10, n/5
	} else if e.effort.margin == 0 {
		sure = worthTrying
	}
	if breaks > worthTrying {
		return dst, false
	}
	// A lone spike breaks a run twice but takes only one patch.
	var base majority
	for i, stride := 0, votingStride(n); i < n; i += stride {
		base.vote(v[i] - uint64(i)*step)
	}
	if spikes := countOff(v, base.value, step, breaks); spikes < breaks {
		return e.appendSpikes(dst, v, base.value, step, spikes, float, depth), spikes <= sure
	}
	return e.appendRuns(dst, v, step, breaks+1, float, depth), breaks <= sure
}

// countOff counts the values off a line, giving up at limit.
func countOff(v []uint64, want, step uint64, limit int) (count int) {
	for len(v) > 0 && count < limit {
		n := min(len(v), 64)
		for _, x := range v[:n] {
			if x != want {
				count++
			}
			want += step
		}
		v = v[n:]
	}
	return count
}

// appendRuns appends v, which minus i*step at index i consists of count runs.
func (e *Encoder) appendRuns(dst []byte, v []uint64, step uint64, count int, float bool, depth nesting) []byte {
	defer e.release(e.used)
	ends, values := e.take(count), e.take(count)
	run := 0
	for i := 1; run < count-1; i++ {
		ends[run] = uint64(i)
		if v[i]-v[i-1] != step {
			run++
		}
	}
	ends[run] = uint64(len(v))
	for i, end := range ends {
		values[i] = v[end-1] - (end-1)*step
	}
	if step == 0 {
		dst = append(dst, header(Runs, 0))
	} else {
		dst = appendSigned(append(dst, header(Runs, 1)), step)
	}
	// The last end is the length of the column.
	dst = e.appendPositions(dst, ends[:count-1], depth)
	return e.column(dst, values, float, depth+1)
}

// appendSpikes appends v as a line and the count values that are off it.
func (e *Encoder) appendSpikes(dst []byte, v []uint64, first, step uint64, count int, float bool, depth nesting) []byte {
	defer e.release(e.used)
	positions, values := e.take(count), e.take(count)
	for i, found, want := 0, 0, first; found < count; i, want = i+1, want+step {
		positions[found], values[found] = uint64(i), v[i]-want
		if v[i] != want {
			found++
		}
	}
	mode := patchAdd
	if float {
		mode = patchReplace
		kernel.MulAdd(values, 1, first)
	}
	dst = e.appendPatches(dst, mode, positions, values, depth)
	if step == 0 {
		return appendConstant(dst, first, float)
	}
	return appendLine(dst, first, step)
}

// appendPatches starts a Patched node; the column under the patches comes next.
// Only floats are ever replaced.
func (e *Encoder) appendPatches(dst []byte, mode int, positions, values []uint64, depth nesting) []byte {
	dst = e.appendPositions(append(dst, header(Patched, mode)), positions, depth)
	return e.part(dst, values, mode == patchReplace, depth+1)
}

// appendPositions appends ascending indexes, after their count.
func (e *Encoder) appendPositions(dst []byte, positions []uint64, depth nesting) []byte {
	if dst = appendCount(dst, len(positions)); len(positions) == 1 {
		return appendCount(dst, int(positions[0]))
	}
	was := e.seekable
	e.seekable = true
	dst, start := frame.Open(dst)
	dst = frame.Close(e.integers(dst, positions, depth+1), start)
	e.seekable = was
	return dst
}
